from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.highs import Highs

from app.control.outlook import outlook_from
from app.core.errors import SolveError
from app.kinds.registry import KINDS
from app.planning.solver import KeptModel
from tests.control.cases import at_s, make_pool, steady

NOW_S = at_s("2024-01-16T13:55+01:00")


def shopping():
    """Buy a need from a limited source and an unlimited one that costs 3."""
    model = pyo.ConcreteModel()
    model.price, model.need, model.stock = (pyo.Param(mutable=True, initialize=1.0) for _ in range(3))
    model.limited, model.other = pyo.Var(bounds=(0, model.stock)), pyo.Var(bounds=(0, None))
    model.enough = pyo.Constraint(expr=model.limited + model.other == model.need)
    model.cost = pyo.Objective(expr=model.price * model.limited + 3 * model.other)
    return model


def test_new_costs_bounds_and_needs_each_move_the_optimum():
    kept = KeptModel(shopping())
    assert kept.solve_with({"price": 2.0, "need": 5.0, "stock": 4.0}, 10) == pytest.approx(11)
    assert (*kept.solution("limited"), *kept.solution("other")) == pytest.approx((4, 1))
    assert kept.solve_with({"stock": 9.0}, 10) == pytest.approx(10)
    assert kept.solve_with({"price": 4.0}, 10) == pytest.approx(15)


@pytest.mark.parametrize(("need", "cause"), [(-1.0, "infeasible"), (np.nan, "need is not a finite number")])
def test_a_failure_names_its_cause_and_leaves_the_model_usable(need, cause):
    kept = KeptModel(shopping())
    with pytest.raises(SolveError, match=cause):
        kept.solve_with({"need": need}, 10)
    assert kept.solve_with({"need": 2.0}, 10) == pytest.approx(4)


def test_an_expression_of_parameters_is_refused_rather_than_frozen():
    model = shopping()
    model.twice = pyo.Constraint(expr=model.other <= 2 * model.need)
    with pytest.raises(TypeError, match="bare parameter"):
        KeptModel(model)


def test_a_parameter_added_inside_a_constraint_is_refused_even_while_it_is_zero():
    model = shopping()
    model.spare = pyo.Param(mutable=True, initialize=0.0)
    model.spared = pyo.Constraint(expr=model.limited + model.spare <= 5)
    with pytest.raises(TypeError):
        KeptModel(model)


@pytest.mark.parametrize("ramp_kw", [None, 30.0], ids=["hours", "quarter-hours"])
def test_the_kept_model_agrees_with_pyomos_own_interface(ramp_kw):
    pool, rng = make_pool(ramp_kw=ramp_kw), np.random.default_rng(1)
    for indoor_k, outdoor_c in [(0.0, 4.0), (-4.0, -8.0), (1.5, 14.0)]:
        memory, situation = steady(pool, NOW_S, indoor_k=indoor_k, outdoor_c=outdoor_c)
        outlook = outlook_from(pool, situation, NOW_S)
        steps = len(outlook.spot_eur_mwh)
        problem = replace(
            KINDS["relay"].planner(pool, memory, situation, outlook, NOW_S).problem,
            price=rng.normal(1, 0.7, steps),
            purchased_kw=rng.uniform(0, 2, steps),
            deviation_price=rng.uniform(0, 0.2, steps),
        )
        problem.build(model := pyo.ConcreteModel())
        for name, values in problem.parameters().items():
            model.component(name).store_values(dict(enumerate(values)) if np.ndim(values) else float(values))
        Highs().solve(model)

        plan = problem.solve(10)
        assert plan.cost == pytest.approx(pyo.value(model.cost), rel=1e-7)
        assert plan.power_kw == pytest.approx([each.value for each in model.power_kw.values()], abs=1e-4)


def test_a_cold_start_spends_no_pivots_on_states():
    model = pyo.ConcreteModel()
    model.steps = pyo.RangeSet(0, 49)
    model.power_kw, model.stored_kwh = pyo.Var(model.steps, bounds=(1, 2)), pyo.Var(model.steps)
    model.balance = pyo.Constraint(
        model.steps,
        rule=lambda m, k: (m.stored_kwh[k - 1] if k else 0) + m.power_kw[k] - m.stored_kwh[k] == 0,
    )
    model.cost = pyo.Objective(expr=sum(model.power_kw.values()))
    kept = KeptModel(model)

    assert kept.solve_with({}, 10) == pytest.approx(50)
    assert kept.solution("stored_kwh") == pytest.approx(np.arange(1, 51))
    assert kept._highs.getInfo().simplex_iteration_count == 0
