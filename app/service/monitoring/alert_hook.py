"""Pushes each alert's start and end to the operator's webhook. It reads what is stored, so no job waits."""

import json
import logging
import threading
import time
from contextlib import AbstractContextManager, nullcontext

from app.core.alerts import JOB_FAILED_PREFIX, AlertKind, Condition
from app.core.timegrid import DAY_S, format_time
from app.service.runtime import webhooks
from app.service.runtime.config import ServiceConfig
from app.service.runtime.context import Service
from app.store import alert_deliveries, alerts, database
from app.store.alerts import Alert
from app.store.outbox import MessageState

log = logging.getLogger(__name__)

GIVE_UP_S = DAY_S
_POLL_S = 1.0


def pushing(service: Service) -> AbstractContextManager[None]:
    """Push until the block ends, if a webhook is configured."""
    if (receiver := receiver_of(service.config)) is None:
        return nullcontext()
    poll_s = min(_POLL_S, service.config.alert_retry_s)
    return webhooks.sending(service, receiver, _push_next, threading.Event(), poll_s)


def receiver_of(config: ServiceConfig) -> webhooks.Receiver | None:
    if config.alert_url is None or config.alert_secret is None:
        return None
    return webhooks.Receiver(
        "the alert webhook",
        config.alert_url,
        config.alert_secret,
        config.alert_timeout_s,
        config.alert_retry_s,
    )


def unstored_body(condition: Condition, start_s: int) -> bytes:
    """Return the message that opens one of the service's alerts before it has a row, and so an id."""
    kind, message, subject, source = condition
    return _body("alert", start_s, Alert(0, None, start_s, source, message, kind, subject, *[None] * 4))


def _push_next(service: Service, receiver: webhooks.Receiver) -> bool:
    """Return whether one was dealt with. After a failure the rest wait too, to spare the receiver."""
    with service.transaction() as db:
        if database.try_lock(db, "alert deliveries"):
            alert_deliveries.collect(db, int(time.time()) if service.clock_fault else service.now_s(db))
        if (delivery := alert_deliveries.lease_next(db, receiver.lease_s)) is None:
            return False
        alert = alerts.find(db, delivery.alert_id)
    state: MessageState = "dropped"
    if alert is not None:
        if (error := receiver.post(delivery.id, _body(delivery.event, delivery.time_s, alert))) is None:
            state = "delivered"
        elif delivery.age_wall_s < GIVE_UP_S:
            state = "pending"
            log.warning("The alert %s of %r waits: %s", delivery.id, alert.pool_id, error)
        else:
            log.error("The alert %s of %r is given up: %s", delivery.id, alert.pool_id, error)
    with service.transaction() as db:
        alert_deliveries.mark(db, delivery, state, receiver.pause_s(delivery.attempts))
    return state != "pending"


def _body(event: str, time_s: int, alert: Alert) -> bytes:
    is_failure = event == "alert" and alert.kind is AlertKind.JOB_FAILED
    message = {
        "type": "job.failed" if is_failure else event,
        "timestamp": format_time(time_s),
        "data": {
            "pool": alert.pool_id,
            "source": alert.source,
            "slot": _time(alert.slot_s),
            "message": alert.message.removeprefix(JOB_FAILED_PREFIX) if is_failure else alert.message,
            "id": alert.id or None,
            "kind": alert.kind,
            "severity": alert.kind.severity,
            "title": alert.title,
            "start": _time(alert.time_s),
            "end": _time(alert.end_s),
            "acknowledged_at": _time(alert.acknowledged_s),
        },
    }
    return json.dumps(message, separators=(",", ":")).encode()


def _time(time_s: int | None) -> str | None:
    return None if time_s is None else format_time(time_s)
