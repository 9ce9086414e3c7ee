"""The thesis's own plan: eqs. 5.2, a day at a time and by the minute, with perfect forecasts."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from app.core.arrays import Floats
from app.core.devices import Command
from app.core.errors import SolveError
from validation.triebel import flexibility
from validation.triebel.case import HOUR_MIN, Case
from validation.triebel.flexibility import Flexibility

EFFICIENCY = 0.99
CYCLE_MIN = 180  # of eq. 5.2q: the one value that the thesis states (section 5.2)


def plan_day_kw(baseline_kw: Floats, price_eur_mwh: Floats, store: Flexibility, peak_kw: float) -> Floats:
    """Return p*. The variables are p+, p- and x, and eq. 5.2p is substituted."""
    count, cycle = len(baseline_kw), round(store.duration_min + store.regeneration_min)
    one, earlier = sparse.eye_array(count, format="csr"), sparse.eye_array(count, k=-1, format="csr")
    none, windows = 0 * one, np.arange(max(count - cycle, 0))
    # By eq. 5.2o, each sum of eq. 5.2q is the change of x over its window.
    balanced = sparse.hstack([none[windows], none[windows], one[windows + cycle] - earlier[windows]])
    dynamics = sparse.hstack([-one / HOUR_MIN, one / HOUR_MIN / EFFICIENCY, one - earlier])  # eq. 5.2o
    shifted = sparse.hstack([one, -one, none])
    max_power = sparse.hstack([one, none, one * store.power_kw / store.energy_kwh])  # eq. 5.2l
    highest = np.outer([store.power_kw, store.power_kw, store.energy_kwh], np.ones(count))
    highest[:, [0, -1]] = 0.0  # the day begins and ends at rest
    result = linprog(
        price_eur_mwh @ shifted,
        A_ub=sparse.vstack([shifted, -shifted, max_power]),
        b_ub=np.concatenate([peak_kw - baseline_kw, baseline_kw, np.full(count, store.power_kw)]),
        A_eq=sparse.vstack([dynamics, balanced]),
        b_eq=np.zeros(count + len(windows)),
        bounds=np.column_stack([np.zeros(highest.size), highest.ravel()]),
    )
    if not result.success:
        raise SolveError(f"eqs. 5.2 were not solved: {result.message}")
    return baseline_kw + shifted @ result.x


def plan_kw(case: Case, *, measured_cycle: bool = False) -> Floats:
    """Return each minute's planned power. The storage size is what the signal On shifts on such a day."""
    baseline_kw = case.uncontrolled[0].power_kw
    table, days_kw = np.array(flexibility.measure(case, (Command.ON,))[Command.ON]).T, []
    for day in case.days:
        store = Flexibility(*(np.interp(case.mean_outdoor_c(day), table[0], column) for column in table))
        if not measured_cycle:
            store = store._replace(regeneration_min=CYCLE_MIN - store.duration_min)
        days_kw.append(plan_day_kw(baseline_kw[day], case.price_eur_mwh[day], store, baseline_kw.max()))
    return np.concatenate(days_kw)
