"""A linear Pyomo model that is built and compiled once, and solved again with new parameters.

Pyomo's own persistent interface evaluates and passes each parameter by itself, which takes twice as long as
HiGHS needs to solve our programmes. It also redirects the process's output, and so the service's log.
"""

from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from app.core.arrays import Floats
from app.core.errors import SolveError
from app.planning.solve_times import timed

Basis = highspy.HighsBasis
Parameters = dict[str, Floats | float]


class KeptModel:
    """Every coefficient and bound of `model` must be a constant or a bare mutable parameter. Not thread-safe.

    All those numbers lie in one vector, so that a solve only copies the new parameters in and gathers it.
    """

    def __init__(self, model: Any) -> None:
        parameters, self._parameter_places = _lay_out(model, pyo.Param)
        variables, self._variable_places = _lay_out(model, pyo.Var)
        numbers = [float(parameter.value) for parameter in parameters]
        for parameter in parameters:
            parameter.value = 1.0  # so that none hides in a constant term by being zero
        place_of = {id(parameter): place for place, parameter in enumerate(parameters)}
        column_of = {id(variable): column for column, variable in enumerate(variables)}

        def place(number: Any, default: float = 0.0) -> int:
            if id(number) in place_of:
                return place_of[id(number)]
            if not pyo.is_constant(number):
                raise TypeError(f"{number} is neither a constant nor a bare parameter")
            numbers.append(default if number is None else float(pyo.value(number)))
            return len(numbers) - 1

        def terms(expression: Any) -> dict[int, int]:
            linear = generate_standard_repn(expression, compute_values=False, quadratic=False)
            if not linear.is_linear() or pyo.value(linear.constant) != 0:
                raise TypeError(f"{expression} is not a sum of variables with coefficients")
            pairs = zip(linear.linear_vars, linear.linear_coefs, strict=True)
            return {column_of[id(variable)]: place(coefficient) for variable, coefficient in pairs}

        def bounds(bounded: list[Any]) -> list[Any]:
            return [
                np.array([place(each.lower, -np.inf) for each in bounded]),
                np.array([place(each.upper, np.inf) for each in bounded]),
            ]

        constraints = list(model.component_data_objects(pyo.Constraint))
        rows = [terms(constraint.body) for constraint in constraints]
        costs, zero = terms(next(model.component_data_objects(pyo.Objective)).expr), place(0.0)
        cost_places = np.array([costs.get(column, zero) for column in range(len(variables))])
        self._vector_places = [cost_places, *bounds(variables), *bounds(constraints)]
        self._entry_places = np.array([entry for row in rows for entry in row.values()])
        self._entry_columns = np.array([column for row in rows for column in row], np.int32)
        self._row_starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        self._numbers, self._solution = np.array(numbers), np.zeros(len(variables))
        self._cold_basis = _with_states_basic(variables, constraints, rows)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")  # slower here, and can end with an unknown status
        self._highs.setOptionValue("run_crossover", "off")
        # Our programmes are well scaled and small, so plain pivots (devex, unscaled) take a third less time.
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)

    @timed()
    def solve_with(self, parameters: Parameters, limit_s: float, start: Basis | None = None) -> float:
        """Set the parameters of these names, minimise, and return the least cost.

        It starts cold unless given the `basis` of a like problem, so that what else was solved before cannot
        choose among equal optima.
        """
        for name, values in parameters.items():
            if not np.isfinite(values).all():
                raise SolveError(f"the programme's {name} is not a finite number")
            self._numbers[self._parameter_places[name]] = values
        highs, columns = self._highs, len(self._solution)
        highs.setOptionValue("time_limit", highs.getRunTime() + limit_s)  # its clock adds up all solves
        cost, lowest, highest, row_lowest, row_highest = (self._numbers[at] for at in self._vector_places)
        # Simplex is quickest here. The interior-point method rescues the rare ill-conditioned basis.
        for method in ("simplex", "ipm"):
            highs.setOptionValue("solver", method)
            highs.passModel(
                columns,
                len(self._row_starts) - 1,
                len(self._entry_places),
                int(highspy.MatrixFormat.kRowwise),
                int(highspy.ObjSense.kMinimize),
                0.0,
                cost,
                lowest,
                highest,
                row_lowest,
                row_highest,
                self._row_starts,
                self._entry_columns,
                self._numbers[self._entry_places],
                np.zeros(columns, np.int32),
            )
            if method == "simplex":
                highs.setBasis(start if start is not None and start.valid else self._cold_basis)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                self._solution = np.array(highs.getSolution().col_value)
                return float(highs.getObjectiveValue())
        raise SolveError(f"HiGHS stopped with: {highs.modelStatusToString(highs.getModelStatus()).lower()}")

    def basis(self) -> Basis:
        return self._highs.getBasis()

    def solution(self, name: str) -> Floats:
        """Return the last solve's values of the variable `name`."""
        return self._solution[self._variable_places[name]]


def _with_states_basic(variables: list[Any], constraints: list[Any], rows: list[dict[int, int]]) -> Basis:
    """Return a basis in which each unbounded variable takes the place of the first equation that has it.

    Those are states, such as a temperature, and they end up basic. HiGHS would spend most of its pivots on
    bringing them in one by one.
    """
    status = highspy.HighsBasisStatus
    waiting = {column for column, each in enumerate(variables) if each.lower is None and each.upper is None}
    column_status, row_status = [status.kLower] * len(variables), [status.kBasic] * len(rows)
    for row, (constraint, columns) in enumerate(zip(constraints, rows, strict=True)):
        if constraint.equality and (states := waiting.intersection(columns)):
            waiting.remove(state := min(states))
            column_status[state], row_status[row] = status.kBasic, status.kLower
    basis = Basis()
    basis.col_status, basis.row_status, basis.valid, basis.alien = column_status, row_status, True, False
    return basis


def _lay_out(model: Any, kind: Any) -> tuple[list[Any], dict[str, slice]]:
    """Return all members of the model's components of one kind, and where each component lies among them."""
    members: list[Any] = []
    places = {}
    for component in model.component_objects(kind):
        places[component.name] = slice(len(members), len(members) + len(component))
        members.extend(component.values())
    return members, places
