"""A Pyomo model that is built once, stays loaded in HiGHS, and is solved again with new parameters."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from pyomo.contrib.solver.solvers.highs import Highs

from app.core.arrays import Floats
from app.core.errors import SolveError


class KeptModel:
    """Pyomo's HiGHS interface without its `solve`.

    That method redirects the whole process's output and starts threads on every call, which costs more
    than our programmes take to solve and would swallow the service's log. Not thread-safe.
    """

    def __init__(self, model: Any) -> None:
        self._model, self._interface = model, Highs()
        self._interface.set_instance(model)
        self._highs = self._interface._solver_model
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._parameters: dict[str, list[Any]] = {}
        self._columns: dict[str, list[int]] = {}
        self._solution = np.empty(0)

    def solve_with(self, parameters: Mapping[str, Floats | float], limit_s: float) -> float:
        """Set the mutable parameters of these names, solve, and return the least cost."""
        for name, values in parameters.items():
            if not np.isfinite(values).all():
                raise SolveError(f"the programme's {name} is not a finite number")
            if name not in self._parameters:
                self._parameters[name] = list(self._model.component(name).values())
            for parameter, value in zip(self._parameters[name], np.atleast_1d(values).tolist(), strict=True):
                parameter._value = value  # `set_value` would check domains and units, at ten times the cost
        self._interface.update_parameters()
        highs = self._highs
        highs.clearSolver()  # a warm start would let earlier solves choose among equal optima
        highs.setOptionValue("time_limit", highs.getRunTime() + limit_s)  # its clock adds up all solves
        highs.run()
        status = highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolveError(f"HiGHS stopped with: {highs.modelStatusToString(status).lower()}")
        self._solution = np.array(highs.getSolution().col_value)
        return float(highs.getObjectiveValue())

    def solution(self, name: str) -> Floats:
        """Return the last solve's values of the indexed variable `name`."""
        if name not in self._columns:
            column_of = self._interface._pyomo_var_to_solver_var_map
            variables = self._model.component(name).values()
            self._columns[name] = [column_of[id(variable)] for variable in variables]
        return self._solution[self._columns[name]]
