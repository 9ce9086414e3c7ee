"""Electric water heaters that take a shift of their set point (Martínez Gómez 2015)."""

from app.core.stored_memory import Layout
from app.dispatch import telemetry
from app.kinds.kind import EstimateError, Kind, Role, Words
from app.kinds.water_heater import baseline, dispatcher, model, planner
from app.kinds.water_heater.channels import HEATER_CHANNELS
from app.kinds.water_heater.thermostats import HEATER_BAND_C

WATER_HEATER = Kind(
    name="water-heater",
    words=Words(
        "Water heaters",
        plural="water heaters",
        one="heater",
        starts="element starts",
        fit_needs="a day of readings from most of its devices, with some power",
    ),
    prior_model=model.prior_model,
    fit=model.fit,
    baseline_kw=baseline.baseline_kw,
    planner=planner.planner,
    new_memory=dispatcher.new_memory,
    observe=dispatcher.observe,
    dispatch=dispatcher.dispatch,
    layout=Layout(
        stored_keys={
            "level": "rung",
            "earlier_level": "earlier_rung",
            "sent_level": "sent_rung",
            "seen_level": "seen_rung",
        },
        optional=telemetry.OPTIONAL_KEYS,
        migrations=(telemetry.OWN_PACES,),
    ),
    channels=HEATER_CHANNELS,
    heats_rooms=False,
    stores_in_tanks=True,
    thermostat_band_c=HEATER_BAND_C,
    least_ticks=400,  # held heaters draw a hundredth of their rated power
    estimate_error=EstimateError(0.062, 0.098, 28),
    role=Role.FAST,
)
