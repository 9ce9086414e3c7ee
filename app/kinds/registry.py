"""The one place that picks a kind's three parts: its model, its planning problem and its dispatcher."""

from functools import partial

from app.core.devices import MIXED
from app.core.rollup import HEATER_CHANNELS, SG_READY_CHANNELS
from app.kinds import baseline, weather_check
from app.kinds.kind import Kind
from app.kinds.mixed import dispatcher as portfolio_dispatcher
from app.kinds.mixed import members
from app.kinds.mixed import model as portfolio_model
from app.kinds.mixed import planner as portfolio_planner
from app.kinds.relay import dispatcher
from app.kinds.relay import model as relay_model
from app.kinds.relay import planner as relay_planner
from app.kinds.relay import pumps as relay_pumps
from app.kinds.relay import state as relay_state
from app.kinds.sg_ready import dispatcher as tank_dispatcher
from app.kinds.sg_ready import model as tank_model
from app.kinds.sg_ready import planner as tank_planner
from app.kinds.sg_ready import traits
from app.kinds.water_heater import dispatcher as heater_dispatcher
from app.kinds.water_heater import model as heater_model
from app.kinds.water_heater import planner as heater_planner


def _tanks(kind: traits.Traits) -> Kind:
    return Kind(
        partial(tank_dispatcher.new_memory, kind.ladder),
        lambda _: None,  # tanks keep no account of comfort
        partial(tank_model.prior_model, kind),
        partial(tank_model.fit, kind),
        partial(tank_planner.planner, kind),
        partial(tank_dispatcher.observe, kind.ladder),
        partial(tank_dispatcher.dispatch, kind.ladder),
        partial(baseline.of_tanks, kind),
        SG_READY_CHANNELS,
        least_ticks=400,  # in summer, tanks draw a fiftieth of their rated power
        weather_error_k=partial(weather_check.error_k, partial(weather_check.of_tanks, kind)),
    )


_MEMBERS = {
    "relay": Kind(
        relay_state.new_memory,
        relay_state.drop_comfort_credit,
        relay_model.prior_model,
        relay_model.fit,
        relay_planner.planner,
        relay_pumps.observe,
        relay_pumps.dispatch,
        baseline.of_relays,
        used_kw=lambda memory, _, slot_s: dispatcher.used_kw(memory, slot_s),
        weather_error_k=partial(weather_check.error_k, weather_check.of_relays),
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
        baseline.of_heaters,
        HEATER_CHANNELS,
        heats_rooms=False,
        least_ticks=400,  # held heaters draw a hundredth of their rated power
    ),
}

KINDS = _MEMBERS | {
    MIXED: Kind(
        partial(portfolio_model.new_memory, _MEMBERS),
        partial(portfolio_model.drop_comfort_credit, _MEMBERS),
        partial(portfolio_model.prior_model, _MEMBERS),
        partial(portfolio_model.fit, _MEMBERS),
        partial(portfolio_planner.planner, _MEMBERS),
        partial(portfolio_model.observe, _MEMBERS),
        partial(portfolio_dispatcher.dispatch, _MEMBERS),
        partial(baseline.of_portfolio, _MEMBERS),
        members.CHANNELS,
        least_ticks=max(kind.least_ticks for kind in _MEMBERS.values()),
        weather_error_k=partial(weather_check.of_portfolio, _MEMBERS),
    )
}
