"""On/off heat pumps behind a relay, which store heat in the house (Biegel et al. 2013)."""

from functools import partial

from app.core.stored_memory import Layout
from app.dispatch import telemetry
from app.kinds import weather_check
from app.kinds.kind import EstimateError, Kind, Words
from app.kinds.relay import (
    baseline,
    compliance,
    dispatcher,
    gradual_release,
    model,
    planner,
    pumps,
    schedule_tracking,
    state,
)
from app.kinds.relay.offers.making import make_offer
from app.kinds.relay.rooms import seen as rooms
from app.kinds.relay.rooms import stepping as room_stepping

RELAY = Kind(
    name="relay",
    words=Words(
        "Relays", fit_needs="some days of changing power and indoor_c, and stored weather or outdoor_c"
    ),
    prior_model=model.prior_model,
    fit=model.fit,
    baseline_kw=baseline.baseline_kw,
    planner=planner.planner,
    new_memory=state.new_memory,
    observe=pumps.observe,
    dispatch=pumps.dispatch,
    layout=Layout(
        stored_keys={
            "ignores_relay": "defies",
            "implausible_until_s": "doubted_until_s",
            "counterfactual_k": "shadow_k",
            "max_power_sums": "intake_sums",
            "min_power_sums": "floor_sums",
            "next_max_power_sums": "next_intake_sums",
            "next_min_power_sums": "next_floor_sums",
        },
        optional=("pump", "pump.used", "outdoors_s", "outdoors_c", *telemetry.OPTIONAL_KEYS),
        migrations=(telemetry.OWN_PACES, room_stepping.ESTIMATED, gradual_release.STAGGERED),
    ),
    takes_thermostat=True,
    estimate_error=EstimateError(0.109, 0.118, 28),
    used_kw=lambda memory, _, slot_s: dispatcher.used_kw(memory, slot_s),
    drop_comfort_credit=state.drop_comfort_credit,
    weather_error_k=partial(weather_check.error_k, baseline.misfit_k),
    flags=lambda memory: compliance.flags(memory) | rooms.flags(memory),
    rooms=rooms.states,
    forecast_pump=pumps.forecast,
    make_offer=make_offer,
    follow_schedules=schedule_tracking.assign,
)
