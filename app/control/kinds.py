"""The one place that picks a kind's three parts: its model, its planning problem and its dispatcher."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from app.control.heaters import model as heater_model
from app.control.heaters import planner as heater_planner
from app.control.outlook import Outlook
from app.control.planning import Planner
from app.control.records import Fit, ModelParameters, Situation
from app.control.relay import model as relay_model
from app.control.relay import planner as relay_planner
from app.control.relay import state as relay_state
from app.control.tanks import model as tank_model
from app.control.tanks import planner as tank_planner
from app.control.tanks import traits
from app.core.devices import Readings, Schedules
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.rollup import HEATER_CHANNELS, TANK_CHANNELS, Channel, Rollup
from app.dispatch import relay
from app.dispatch.heaters import dispatcher as heater_dispatcher
from app.dispatch.tanks import dispatcher as tank_dispatcher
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
    channels: int = len(Channel)  # of its roll-up
    least_ticks: int = 20  # a pool with a cap of fewer of the auction's volume ticks orders exact volumes


def _tanks(kind: traits.Traits) -> Kind:
    return Kind(
        partial(tank_dispatcher.new_memory, kind.ladder),
        lambda _: None,  # tanks keep no account of comfort
        partial(tank_model.prior_model, kind),
        partial(tank_model.fit, kind),
        partial(tank_planner.planner, kind),
        partial(tank_dispatcher.observe, kind.ladder),
        partial(tank_dispatcher.dispatch, kind.ladder),
        TANK_CHANNELS,
        least_ticks=400,  # in summer, tanks draw a fiftieth of their rated power
    )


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
    "sg-ready": _tanks(traits.SG_READY),
    "water-heater": Kind(
        heater_dispatcher.new_memory,
        lambda _: None,
        heater_model.prior_model,
        heater_model.fit,
        heater_planner.planner,
        heater_dispatcher.observe,
        heater_dispatcher.dispatch,
        HEATER_CHANNELS,
        least_ticks=400,  # held heaters draw a hundredth of their rated power
    ),
}
