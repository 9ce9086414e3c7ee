"""What an SG-Ready pool would have drawn with no control, and what its model has missed."""

from app.core.arrays import Floats
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Situation
from app.core.timegrid import DAY_S, QUARTER_S
from app.kinds.baseline import mean_devices, scaled_kw
from app.kinds.outlook import conditions_between
from app.kinds.sg_ready import load_profile
from app.kinds.sg_ready.model import model_in_use, paces_h, record_of, weekend_between
from app.kinds.sg_ready.programme import PART_SIGN, PART_SIGNAL
from app.kinds.sg_ready.shifting import respond_from_habit
from app.learning.pool_history import Conditions

_WEATHER_MEMORY_S = 4 * DAY_S  # the load profile also depends on the weather of the days before


def baseline_kw(pool: Pool, _: Memory, situation: Situation, start_s: int, end_s: int) -> Floats:
    """The load profile, scaled to the measured energy less the losses that the signals caused."""
    model, first_s = model_in_use(pool, situation), start_s - _WEATHER_MEMORY_S
    terms = load_profile.terms_of(
        conditions_between(pool.zone, situation.weather, first_s, end_s),
        weekend_between(pool.zone, first_s, end_s),
        slice(_WEATHER_MEMORY_S // QUARTER_S, None),
    )
    seen_kw = unsteered_kw(pool, situation, terms, start_s, end_s)
    return scaled_kw(model.profile.demand_kw(terms), seen_kw) * mean_devices(pool, situation, start_s, end_s)


def unsteered_kw(
    pool: Pool, situation: Situation, terms: load_profile.Terms, start_s: int, end_s: int
) -> Floats:
    """Return the mean tank's measured power, without what the signals moved or wasted."""
    model = model_in_use(pool, situation)
    record, demand_kw = record_of(pool, situation, start_s, end_s), model.profile.demand_kw(terms)
    gained_kw = model.shares_at(terms.in_season) * record.signal_kw[PART_SIGNAL]
    spared_kw = respond_from_habit(gained_kw, paces_h(pool, demand_kw))[0]
    return record.own_kw + PART_SIGN @ spared_kw


def misfit_kw(pool: Pool, situation: Situation, conditions: Conditions, start_s: int, end_s: int) -> Floats:
    """The mean device's power beyond its load profile, without what the signals moved."""
    weekend = weekend_between(pool.zone, start_s, end_s)
    terms = load_profile.terms_of(conditions, weekend, slice(None))
    demand_kw = model_in_use(pool, situation).profile.demand_kw(terms)
    return unsteered_kw(pool, situation, terms, start_s, end_s) - demand_kw
