"""Heat pumps that take SG-Ready signals, and store heat in their tanks (Triebel 2017)."""

from functools import partial

from app.core.stored_memory import Layout, Migration
from app.dispatch import telemetry
from app.kinds import weather_check
from app.kinds.kind import EstimateError, Kind, Role, Words
from app.kinds.sg_ready import baseline, dispatcher, model, planner
from app.kinds.sg_ready.channels import SG_READY_CHANNELS

SG_READY = Kind(
    name="sg-ready",
    words=Words("SG-Ready"),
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
            "earlier_seen_level": "earlier_seen_rung",
        },
        optional=telemetry.OPTIONAL_KEYS,
        growing=("blocks_s",),
        migrations=(
            telemetry.OWN_PACES,
            Migration(added=("firm_level", "firm_s", "held_from_s")),
            Migration(added=("in_doubt_s", "implausible_until_s", "spoilt_s")),
        ),
    ),
    channels=SG_READY_CHANNELS,
    stores_in_tanks=True,
    least_ticks=400,  # in summer, tanks draw a fiftieth of their rated power
    estimate_error=EstimateError(0.045, 0.065, 28),
    role=Role.RESERVED,
    # Otherwise every activation and rebound that the others pass on would cost these pumps starts.
    beside_others=planner.SgReadyPlanner.spared,
    weather_error_k=partial(weather_check.error_k, baseline.misfit_kw),
)
