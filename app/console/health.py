"""What to look at for each open alert, and what is worth saying of a pool before it can have any."""

from typing import NamedTuple

from app.console import wording
from app.console.links import pool_url, url
from app.console.plain_words import plain
from app.core.alerts import AlertKind, Severity
from app.service.views.dashboard import Dashboard
from app.store.alerts import Alert

# The words, the page and its query.
_ADVICE: dict[AlertKind, tuple[str, str, dict[str, str]]] = {
    AlertKind.HOMES_COLD: ("List them", "devices", {"show": "cold"}),
    AlertKind.DEVICES_SILENT: ("List them", "devices", {"show": "silent"}),
    AlertKind.DEVICES_FLAGGED: ("List them", "devices", {"show": "misbehaving"}),
    AlertKind.DEVICES_UNSTEERED: ("See the devices", "devices", {}),
    AlertKind.READINGS_IMPLAUSIBLE: ("See the devices", "devices", {}),
    AlertKind.RELEASED: ("Resume it", "actions/resume", {}),
    AlertKind.BIDS_STANDING: ("See the bids", "pools", {}),
    AlertKind.OVER_CAP: ("See the chart", "pools", {}),
    AlertKind.OFF_PLAN: ("See the chart", "pools", {}),
    AlertKind.PRICES_MISSING: ("Upload them", "actions/upload-prices", {}),
    AlertKind.WEATHER_MISSING: ("Upload one", "actions/upload-weather", {}),
    AlertKind.WEATHER_WRONG: ("Upload another", "actions/upload-weather", {}),
}
_OTHERWISE: tuple[str, str, dict[str, str]] = ("See the operations", "operations", {})


class Concern(NamedTuple):
    tone: str  # a class in the style sheet
    text: str
    address: str
    advice: str


def concern_of(alert: Alert, zone: str | None = None) -> Concern:
    advice, page, query = _ADVICE.get(alert.kind, _OTHERWISE)
    address = (
        pool_url(alert.pool_id)
        if page == "pools" and alert.pool_id
        else url(page, pool=alert.pool_id, **query)
    )
    tone = "bad" if alert.kind.severity is Severity.ACT else "warn"
    return Concern(
        tone, wording.sentence(plain(alert.message, zone)), address, advice if alert.pool_id else ""
    )


def concerns_of(summary: Dashboard) -> list[Concern]:
    """Return what no alert says: that the pool is still being set up, or that its figures are old."""
    pool, jobs = summary.pool, url("operations", pool=summary.pool.id)
    if pool.retired_s is not None:
        return []
    if not summary.devices:
        upload = url("actions/upload-devices", pool=pool.id)
        return [Concern("warn", "This pool has no devices.", upload, "Upload them")]
    if summary.as_of_s is None:
        text = "No dispatch has run yet; the first is due within five minutes."
        return [Concern("warn", text, jobs, "See the jobs")]
    if summary.is_late:
        text = (
            f"The last dispatch was {wording.ago(summary.as_of_s, summary.time_s)}, so these figures are old."
        )
        return [Concern("bad", text, jobs, "See the jobs")]
    is_told = any(each.kind is AlertKind.DEVICES_SILENT and each.end_s is None for each in summary.alerts)
    if not summary.online and not is_told and "clock-wrong" not in summary.causes:
        text = f"{summary.devices:,} of {summary.devices:,} devices are silent so far."
        return [Concern("warn", text, url("devices", pool=pool.id, show="silent"), "List them")]
    return []
