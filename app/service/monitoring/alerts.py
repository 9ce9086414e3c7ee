"""Reading and acknowledging alerts. A key that reaches any pool sees the service's own too."""

from app.core.alerts import AlertKind
from app.core.errors import ForbiddenError, NotFoundError
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.store import alerts
from app.store.alerts import Alert


def page(
    service: Service,
    caller: Caller,
    *,
    pool_id: str | None = None,
    is_open: bool | None = None,
    kind: AlertKind | None = None,
    after: int | None = None,
    limit: int | None = None,
) -> list[Alert]:
    """Return them newest first, from the one before `after`."""
    with service.transaction() as db:
        among = caller.pools if pool_id is None else {pool_for(db, caller, pool_id).id}
        if caller.devices is not None:
            return []
        return alerts.page(db, among=among, is_open=is_open, kind=kind, after=after, limit=limit)


def acknowledge(service: Service, caller: Caller, alert_id: int) -> Alert:
    """Note that someone has seen it. One that lasts stays open until its fault is over."""
    with service.transaction() as db:
        alert = alerts.find(db, alert_id)
        if caller.is_limited and not (alert and alert.pool_id and caller.reaches_pool(alert.pool_id)):
            raise ForbiddenError(f"the alert {alert_id} is outside this key's scope", field="alert")
        if alert is None:
            raise NotFoundError(f"unknown alert {alert_id}", field="alert")
        alerts.acknowledge(db, alert, service.now_s(db))
        return alerts.find(db, alert_id) or alert
