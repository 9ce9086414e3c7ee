"""The daily fit of the relay kind's model, and its test on held-out days."""

from dataclasses import replace

import numpy as np

from app.core.pool import Pool
from app.core.records import DAILY_SPAN, Fit, ModelParameters, Situation
from app.core.timegrid import QUARTER_H, QUARTER_S, floor_s
from app.kinds.outlook import conditions_between
from app.learning import pool_fit
from app.learning.pool_history import pool_history
from app.learning.pool_model import PoolModel

_LEAST_HISTORY_H = 20
_MOST_HELD_OUT_H = 48


def prior_model(pool: Pool) -> ModelParameters:
    return PoolModel.prior(pool.mean_rated_kw).to_json()


def model_in_use(pool: Pool, situation: Situation) -> PoolModel:
    prior, stored = PoolModel.prior(pool.mean_rated_kw), situation.model or {}
    return replace(prior, **{name: stored[name] for name in vars(prior) if name in stored})


def fit(pool: Pool, situation: Situation, now_s: int) -> Fit | None:
    """Fit on all but the newest days, and test on those."""
    start_s, end_s = DAILY_SPAN.around(now_s)[0], floor_s(now_s, QUARTER_S) - QUARTER_S
    history = pool_history(situation.history.window(start_s, end_s), pool.mean_rated_kw)
    recorded = ~np.isnan(history.indoor_k + situation.weather.temperature_c.window(start_s, end_s))
    # Leave out overheated houses: people open windows, which the model does not include.
    recorded &= history.indoor_k < max(pool.devices.headroom_k, 1.5)
    history.indoor_k[~recorded] = history.power_kw[~recorded] = np.nan
    quarters = np.flatnonzero(recorded)
    if len(quarters) * QUARTER_H < _LEAST_HISTORY_H:
        return None
    if np.nanstd(history.power_kw) < 1e-3 * pool.mean_rated_kw:
        return None  # constant power cannot identify the effect of heating
    split = quarters[-min(len(quarters) // 3, int(_MOST_HELD_OUT_H / QUARTER_H))]
    training = pool_fit.predictions(history, 0, split, every=7)
    tests = pool_fit.predictions(history, split, len(recorded), every=2)
    if len(training) == 0 or len(tests) == 0:
        return None

    conditions = conditions_between(pool.zone, situation.weather, start_s, end_s)
    record = pool_fit.Record(history, conditions, float(pool.devices.target_c.mean()))
    in_use = model_in_use(pool, situation)
    model = pool_fit.fit_dynamics(PoolModel.prior(pool.mean_rated_kw), in_use, record, training)
    holdout_rmse_k, in_use_rmse_k = (pool_fit.rmse_k(each, record, tests) for each in (model, in_use))
    return Fit(
        parameters=model.to_json(),
        holdout_rmse=holdout_rmse_k,
        in_use_rmse=in_use_rmse_k,
        hours=int(len(quarters) * QUARTER_H),
        accepted=holdout_rmse_k < in_use_rmse_k,
    )
