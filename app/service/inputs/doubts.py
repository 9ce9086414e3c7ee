"""Alerts for what an upload of prices or weather assumed, or doubts. A script does not read its replies."""

from collections.abc import Collection, Iterable, Sequence
from datetime import date

from sqlalchemy import Connection

from app.core.alerts import AlertKind, Condition
from app.core.series import Series
from app.core.timegrid import format_time
from app.feeds.files.tables.values import IS_ASSUMED
from app.market import price_checks
from app.store import alerts

_SOURCE = "upload"
_MARKS = {
    AlertKind.UNIT_ASSUMED: (IS_ASSUMED,),
    AlertKind.PRICES_DOUBTED: (price_checks.PER_KWH, price_checks.ZERO_DAYS),
}


def report(
    db: Connection, pool_ids: Iterable[str], now_s: int, what: str, sent: Series, warnings: Sequence[str]
) -> None:
    """Raise an alert for the warnings, and close those of earlier uploads whose start this one replaces."""
    first, end = (f"{what} from {format_time(at_s)}" for at_s in (sent.start_s, sent.end_s))
    found = {
        kind: Condition(kind, f"In the {first}, {'; '.join(own)}.", first, _SOURCE)
        for kind, marks in _MARKS.items()
        if (own := [warning for warning in warnings if any(mark in warning for mark in marks)])
    }
    for pool_id in sorted(pool_ids):
        for alert in alerts.open_of(db, pool_id):
            is_renewed = alert.kind in found and alert.subject == first
            # These subjects sort by their times.
            if alert.kind in _MARKS and first <= (alert.subject or "") < end and not is_renewed:
                alerts.close(db, pool_id, now_s, alert.kind, alert.subject or "")
        for condition in found.values():
            alerts.report(db, pool_id, now_s, condition)


def report_placeholders(
    db: Connection, pool_ids: Iterable[str], now_s: int, sent: Series, days: Collection[date]
) -> None:
    """Raise an alert for the first of `days`. It is over when prices for that day come, or the day ends."""
    spans_s, kind = price_checks.auction_days(sent), AlertKind.PRICES_PLACEHOLDER
    priced = {str(day) for day, span_s in spans_s.items() if (abs(sent.window(*span_s)) >= 0).any()}
    for pool_id in sorted(pool_ids):
        for alert in alerts.open_of(db, pool_id):
            if alert.kind is kind and alert.subject in priced:
                alerts.close(db, pool_id, now_s, kind, alert.subject)
        if days:
            day, warning = min(days), price_checks.placeholder_warning(sorted(days))
            condition = Condition(kind, f"{warning.capitalize()}.", str(day), _SOURCE)
            alerts.report(db, pool_id, now_s, condition, until_s=spans_s[day][1])
