"""Whether a pool is all right, and if not, what to look at."""

from typing import NamedTuple

from app.console import wording
from app.console.links import pool_url, url
from app.core.timegrid import QUARTER_S
from app.service.views.dashboard import Dashboard
from app.service.views.stored_series import Timeline

SILENT_SHARE, COLD_SHARE = 0.1, 0.02  # of the devices
OFF_SHARE, OFF_KW_A_DEVICE = 0.25, 0.15  # of the reference; the kW apply when that is near zero
_TRACKED_QUARTERS = 4


class Concern(NamedTuple):
    tone: str  # a class in the style sheet
    text: str
    address: str
    advice: str


def concerns_of(summary: Dashboard, timeline: Timeline, start_s: int) -> list[Concern]:
    """Return the gravest first. `timeline` begins at `start_s`, at least an hour ago."""
    pool = summary.pool
    if pool.retired_s is not None:
        return []
    if not summary.devices:
        return [
            Concern(
                "warn",
                "This pool has no devices.",
                url("actions/upload-devices", pool=pool.id),
                "Upload them",
            )
        ]
    jobs, found = url("operations", pool=pool.id), []
    if summary.released_s is not None:
        text = f"This pool is released, since {wording.moment(summary.released_s, pool.zone)}."
        found.append(Concern("bad", text, url("actions/resume", pool=pool.id), "Resume it"))
    if summary.as_of_s is None:
        return [
            *found,
            Concern(
                "warn", "No dispatch has run yet; the first is due within five minutes.", jobs, "See the jobs"
            ),
        ]
    if summary.is_late:
        text = (
            f"The last dispatch was {wording.ago(summary.as_of_s, summary.time_s)}, so these figures are old."
        )
        found.append(Concern("bad", text, jobs, "See the jobs"))
    for count, share, tone, state in (
        (summary.devices - summary.online, SILENT_SHARE, "bad", "silent"),
        (summary.cold, COLD_SHARE, "warn", "cold"),
        (summary.misbehaving, 0, "warn", "misbehaving"),
    ):
        if count > share * summary.devices:
            verb = "is" if count == 1 else "are"
            text = f"{count:,} of {wording.counted(summary.devices, 'device')} {verb} {state}."
            found.append(Concern(tone, text, url("devices", pool=pool.id, show=state), "List them"))
    if summary.released_s is None:
        found += _tracking(summary, timeline, start_s)
    if alerts := len(summary.alerts) - (summary.released_s is not None):
        text = f"{wording.counted(alerts, 'alert')} in the last day."
        found.append(Concern("warn", text, f"{pool_url(pool.id)}#alerts", "Read them"))
    return sorted(found, key=lambda each: each.tone != "bad")


def _tracking(summary: Dashboard, timeline: Timeline, start_s: int) -> list[Concern]:
    """Judged over the last hour, since one quarter-hour of a small pool is noisy."""
    end = (summary.time_s - start_s) // QUARTER_S
    measured_kw, reference_kw = (
        float(each[end - _TRACKED_QUARTERS : end].mean())
        for each in (timeline.measured_kw, timeline.reference_kw)
    )
    if abs(measured_kw - reference_kw) > max(OFF_SHARE * reference_kw, OFF_KW_A_DEVICE * summary.devices):
        text = (
            f"In the last hour it drew {wording.kw(measured_kw)}, not the planned {wording.kw(reference_kw)}."
        )
        return [Concern("warn", text, pool_url(summary.pool.id), "See the chart")]
    return []
