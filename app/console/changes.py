"""The actions that change a pool. Each goes into the audit log once it has succeeded."""

from app.api.paging import MAX_ROW_ID
from app.api.schemas.pools import PoolIn
from app.console.forms import POOL, Action, Done, Field, Values, number_field
from app.console.guard import Visit
from app.console.links import pool_url, url
from app.console.wording import clock, counted, kw
from app.core.errors import InvalidInputError
from app.core.trades import Direction
from app.kinds.registry import KINDS
from app.market.calendar import ZONES
from app.service.access import audit
from app.service.enrolment import pools
from app.service.jobs import overrides, steering
from app.service.monitoring import alerts
from app.service.trading import bids
from app.service.views import dashboard


def _create_pool(visit: Visit, values: Values) -> Done:
    values["id"] = values["id"].strip()
    pool, is_new = pools.create(visit.service, visit.caller, PoolIn(**values).to_spec())
    if is_new:
        audit.record(visit.service, visit.caller, "add pool", pool.id, pool_id=pool.id, detail=values)
    return Done(pool_url(pool.id), "The pool is created." if is_new else "That pool was there already.")


def _send_test(visit: Visit, values: Values) -> Done:
    if values["minutes"] % 1:
        raise InvalidInputError("minutes: must be a whole number", field="minutes")
    pool = pools.read(visit.service, visit.caller, values.pop("pool"))
    values |= {"direction": Direction(values["direction"]), "minutes": int(values["minutes"])}
    had_test = any(
        each.is_test for each in dashboard.current(visit.service, visit.caller, pool.id).activations
    )
    sent, is_new = overrides.send_test_activation(visit.service, visit.caller, pool.id, **values)
    notice = (
        f"The test activation {'is' if is_new else 'was already'} sent: {kw(sent.power_kw)} {sent.direction} "
        f"until {clock(sent.end_s, pool.zone)}. The pool expects to deliver {kw(sent.expected_kw)}."
    )
    if is_new and had_test:
        notice += " It replaces the test that was under way."
    return _pool_changed(visit, "send test activation", pool.id, notice, values)


def _stop_test(visit: Visit, values: Values) -> Done:
    if not (stopped := overrides.stop_test_activation(visit.service, visit.caller, values["pool"])):
        return Done(pool_url(values["pool"]), "No test activation was under way.")
    notice = "The test activation is stopped."
    if dashboard.current(visit.service, visit.caller, values["pool"]).activations:
        notice += " The BRP's activation goes on."
    detail = {"stopped": [each.record.id for each in stopped]}
    return _pool_changed(visit, "stop test activation", values["pool"], notice, detail)


def _release(visit: Visit, values: Values) -> Done:
    pool = overrides.release(visit.service, visit.caller, values["pool"])
    notice = f"Each device runs free from its next poll. {bids.left_behind(visit.service, pool.id).summary}"
    return _pool_changed(visit, "release pool", pool.id, notice.strip(), {})


def _resume(visit: Visit, values: Values) -> Done:
    asker = visit.service, visit.caller, values["pool"]
    was_released = pools.read(*asker).released_s is not None
    pool, seen = overrides.resume(*asker), dashboard.of_pool(*asker)
    steered = max(seen.devices - steering.unsteered(seen.causes), 0)
    if not was_released:
        return Done(pool_url(pool.id), "The pool was not released, so nothing has changed.")
    if pool.retired_s is not None:
        notice = "The release is ended, but the pool is retired, so it is not steered."
    elif not steered:
        notice = "The release is ended, but the pool has no device that can be steered now."
    elif steered < seen.devices:
        notice = f"The pool is steered again: {steered:,} of its {counted(seen.devices, 'device')} for now."
    else:
        notice = "The pool is steered again."
    return _pool_changed(visit, "resume pool", pool.id, notice, {})


def _acknowledge(visit: Visit, values: Values) -> Done:
    if values["alert"] % 1 or not 0 <= values["alert"] < MAX_ROW_ID:
        raise InvalidInputError("alert: must be the number of an alert", field="alert")
    alert = alerts.acknowledge(visit.service, visit.caller, int(values["alert"]))
    audit.record(visit.service, visit.caller, "acknowledge alert", str(alert.id), pool_id=alert.pool_id)
    notice = (
        "The alert is closed." if alert.end_s else "The alert is acknowledged, and stays open while it lasts."
    )
    return Done(pool_url(values["back_to"]) if "back_to" in values else url(), notice)


def _pool_changed(visit: Visit, action: str, pool_id: str, notice: str, detail: Values) -> Done:
    audit.record(visit.service, visit.caller, action, pool_id, pool_id=pool_id, detail=detail)
    return Done(pool_url(pool_id), notice)


ACTIONS = (
    Action(
        "test-activation",
        "Send a test activation",
        "It starts at once and moves real power. Nobody pays for it, so it is settled as imbalance. "
        "It replaces any other test in the pool.",
        "Send the activation",
        _send_test,
        [
            POOL,
            Field(
                "direction",
                "Direction",
                "choice",
                choices=[("up", "Up: use less"), ("down", "Down: use more")],
            ),
            Field("power_kw", "Power, kW", "number"),
            Field("minutes", "Minutes", "number", default=str(overrides.TEST_MINUTES)),
        ],
    ),
    Action(
        "stop-test",
        "Stop a test activation",
        "It ends now. An activation from the balance responsible party goes on.",
        "Stop the test",
        _stop_test,
        [POOL],
    ),
    Action(
        "release",
        "Release a pool",
        "Every device goes back to its own thermostat, and the pool's power may jump. Until it is resumed, "
        "the pool follows no plan, makes no bids and delivers no activation. Its bids are withdrawn, unless "
        "their gate has closed.",
        "Release every device",
        _release,
        [POOL],
        is_drastic=True,
    ),
    Action("resume", "Resume a pool", "Steer a released pool again.", "Resume steering", _resume, [POOL]),
    Action(
        "acknowledge",
        "Acknowledge an alert",
        "It tells your colleagues that someone has seen it.",
        "Acknowledge",
        _acknowledge,
        [
            Field("alert", "Its number", "number"),
            Field("back_to", "Then show the pool", is_required=False, is_folded=True),
        ],
    ),
    Action(
        "create-pool",
        "Create a pool",
        "Its zone and kind cannot change later.",
        "Create the pool",
        _create_pool,
        [
            Field("id", "Name"),
            Field("zone", "Bidding zone", "choice", choices=[(zone, zone) for zone in ZONES]),
            Field("kind", "Kind", "choice", choices=[(kind, kind) for kind in KINDS]),
            number_field("max_kw", "Cap, kW", is_folded=True),
            number_field("ramp_kw", "Ramp limit, kW", "Between quarter-hours.", is_folded=True),
            number_field("bid_step_kw", "Bid step, kW", "1,000 by default.", is_folded=True),
            number_field("latitude", "Latitude", "For fetched weather.", is_folded=True),
            number_field("longitude", "Longitude", is_folded=True),
        ],
    ),
)
