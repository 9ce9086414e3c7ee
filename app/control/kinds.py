"""The one place that picks a kind's three parts: its model, its planning problem and its dispatcher."""

from collections.abc import Callable
from dataclasses import dataclass

from app.control.outlook import Outlook
from app.control.planning import Planner
from app.control.records import Fit, ModelParameters, Situation
from app.control.relay import model as relay_model
from app.control.relay import planner as relay_planner
from app.control.relay import state as relay_state
from app.core.devices import Readings, Schedules
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import Rollup
from app.dispatch import relay
from app.dispatch.target import Target


@dataclass(frozen=True)
class Kind:
    new_memory: Callable[[Pool], Memory]
    drop_comfort_credit: Callable[[Memory], None]
    prior_model: Callable[[Pool], ModelParameters]
    fit: Callable[[Pool, Situation, int], Fit | None]
    planner: Callable[[Pool, Memory, Situation, Outlook, int], Planner]
    observe: Callable[[Pool, Memory, Readings], Rollup]
    dispatch: Callable[[Pool, Memory, Target, int], tuple[Schedules, Rollup]]


KINDS = {
    "relay": Kind(
        relay_state.new_memory,
        relay_state.drop_comfort_credit,
        relay_model.prior_model,
        relay_model.fit,
        relay_planner.planner,
        relay.observe,
        relay.dispatch,
    ),
}
