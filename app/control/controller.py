"""The controller's steps. The service and the back-test call these and nothing below them.

Every job first passes the readings that have arrived to `observe` and stores its sums. Then the daily job
calls `fit` and, with the model then in use, `order`; the hourly job `replan`; the bids job `offer`; the
five-minute job `dispatch`. An auction's result goes to `cleared`. A new activation goes to `assess`, and
then any change of activations to `dispatch`. Steps change `memory` in place, and the driver keeps it.
"""

from collections.abc import Sequence

from app.control.orders import cleared, order
from app.control.reference import replan
from app.control.regulation import assess, offer, why_no_bids
from app.core.arrays import Bools, Ints
from app.core.devices import Readings
from app.core.flags import Flag
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import HOURLY_SPAN, Dispatch, Fit, ModelParameters, Situation
from app.core.rollup import Rollup
from app.core.series import Series
from app.core.timegrid import HOUR_S, QUARTER_S, floor_s
from app.core.trades import Activation
from app.dispatch import reasons
from app.dispatch.target import Target
from app.kinds.registry import KINDS, kinds_in, parts

__all__ = ["assess", "cleared", "offer", "order", "replan", "why_no_bids"]  # beside those defined here

_REVISED_S = 36 * HOUR_S


def new_memory(pool: Pool) -> Memory:
    kinds_in(pool)  # refuses a kind that this release lacks
    return KINDS[pool.kind].new_memory(pool)


def drop_comfort_credit(pool: Pool, memory: Memory) -> None:
    """Clear the comfort account's credit, so that past warmth does not pay for colder hours later."""
    for kind, own in parts(pool, memory):
        kind.drop_comfort_credit(own)


def supervise(pool: Pool, memory: Memory, exempt: Bools) -> None:
    """Say which devices must run free, and ask the dispatcher to note its reasons."""
    for _, own in parts(pool, memory):
        reasons.supervise(own, exempt)


def flags(pool: Pool, memory: Memory) -> dict[Flag, Bools]:
    """Return which devices have each flag that the pool's kinds can raise."""
    raised: dict[Flag, Bools] = {}
    for kind, own in parts(pool, memory):
        for flag, stands in kind.flags(own).items():
            raised[flag] = raised.get(flag, False) | stands
    return raised


def prior_model(pool: Pool) -> ModelParameters:
    """Return the cautious model that a pool runs on until a fit beats it."""
    return KINDS[pool.kind].prior_model(pool)


def observe(pool: Pool, memory: Memory, readings: Readings) -> Rollup:
    """Take in readings, none dated after now, and return sums to add to the roll-up."""
    return KINDS[pool.kind].observe(pool, memory, readings) if len(readings) else Rollup()


def roll_up(pool: Pool, readings: Readings, period_s: Ints) -> Rollup:
    """Sum past readings, sorted by device and time, with no effect on any device's present state."""
    return KINDS[pool.kind].roll_up(pool, readings, period_s)


def fit(pool: Pool, situation: Situation, now_s: int) -> Fit | None:
    """Fit a model and test it against the one in use; None while there is too little history."""
    return KINDS[pool.kind].fit(pool, situation, now_s)


def baseline_kw(pool: Pool, memory: Memory, situation: Situation, now_s: int) -> Series:
    """Estimate what the pool would recently have drawn with no control. It needs a fitted model.

    The estimate is scaled to the energy measured over several days, so each quarter-hour is revised until it
    lies in the middle of those days.
    """
    if situation.model is None:
        return Series()
    start_s, end_s = HOURLY_SPAN.around(now_s)[0], floor_s(now_s, QUARTER_S)
    power_kw = KINDS[pool.kind].baseline_kw(pool, memory, situation, start_s, end_s)
    return Series(start_s, power_kw).between(end_s - _REVISED_S, end_s)


def weather_error_k(pool: Pool, situation: Situation, now_s: int) -> float:
    """Return how much too warm the recent forecast was, judged by the houses' behaviour, or NaN."""
    return KINDS[pool.kind].weather_error_k(pool, situation, now_s)


def dispatch(
    pool: Pool, memory: Memory, reference_kw: Series, now_s: int, activations: Sequence[Activation] = ()
) -> Dispatch:
    """Decide each device's command for the next five-minute period. It may be repeated at any second.

    If the activations for the rest of this period have changed, commands for it start at once.
    """
    return Dispatch(*KINDS[pool.kind].dispatch(pool, memory, Target(reference_kw, activations), now_s))
