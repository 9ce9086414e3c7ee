"""The actions that change a pool or a home. Each goes into the audit log once it has succeeded."""

from typing import Any

from app.api.paging import MAX_ROW_ID
from app.api.schemas.pools import PoolIn
from app.console.forms import Action, Done, Field
from app.console.guard import Visit
from app.console.links import device_url, pool_url, url
from app.console.wording import clock, kw
from app.core.errors import InvalidInputError
from app.core.trades import Direction
from app.kinds.registry import KINDS
from app.market.calendar import ZONES
from app.service.access import audit
from app.service.enrolment import devices, erasure, pools
from app.service.jobs import overrides
from app.service.monitoring import alerts

Values = dict[str, Any]

POOL = Field("pool", "Pool", "pool")
_DEVICE = Field("device", "Device id")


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
    sent, is_new = overrides.send_test_activation(visit.service, visit.caller, pool.id, **values)
    notice = (
        f"The test activation {'is' if is_new else 'was already'} sent: {kw(sent.power_kw)} {sent.direction} "
        f"until {clock(sent.end_s, pool.zone)}. The pool expects to deliver {kw(sent.expected_kw)}."
    )
    return _pool_changed(visit, "send test activation", pool.id, notice, values)


def _release(visit: Visit, values: Values) -> Done:
    pool = overrides.release(visit.service, visit.caller, values["pool"])
    return _pool_changed(visit, "release pool", pool.id, "Each device runs free from its next poll.", {})


def _resume(visit: Visit, values: Values) -> Done:
    pool = overrides.resume(visit.service, visit.caller, values["pool"])
    return _pool_changed(visit, "resume pool", pool.id, "The pool is steered again.", {})


def _change_band(visit: Visit, values: Values) -> Done:
    device_id = values.pop("device")
    if not values:
        raise InvalidInputError("fill in at least one of the three temperatures", field="min_c")
    devices.change(visit.service, visit.caller, device_id, values)
    return _device_changed(visit, "change device", device_id, "The comfort band is changed.", values)


def _set_thermostat(visit: Visit, values: Values) -> Done:
    sent = {"thermostat_c": values.get("thermostat_c")}
    devices.change(visit.service, visit.caller, values["device"], sent)
    return _device_changed(
        visit, "change device", values["device"], "The thermostat's setting is noted.", sent
    )


def _opt_out(visit: Visit, values: Values) -> Done:
    device_id = values.pop("device")
    overrides.opt_out(visit.service, visit.caller, device_id, values["until"])
    notice = f"The home runs free until {values['until']} begins."
    return _device_changed(visit, "opt out device", device_id, notice, values)


def _opt_in(visit: Visit, values: Values) -> Done:
    overrides.opt_in(visit.service, visit.caller, values["device"])
    return _device_changed(visit, "opt in device", values["device"], "The home is steered again.", {})


def _erase(visit: Visit, values: Values) -> Done:
    if values["again"] != values["device"]:
        raise InvalidInputError("the two ids differ; type the device's id exactly", field="again")
    pool_id = erasure.erase(visit.service, visit.caller, values["device"])
    return Done(pool_url(pool_id), "The home is erased.")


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


def _device_changed(visit: Visit, action: str, device_id: str, notice: str, detail: Values) -> Done:
    pool_id = devices.read(visit.service, visit.caller, device_id)[0].pool_id
    audit.record(visit.service, visit.caller, action, device_id, pool_id=pool_id, detail=detail)
    return Done(device_url(device_id), notice)


def _optional(name: str, label: str, hint: str = "", *, is_folded: bool = False) -> Field:
    return Field(name, label, "number", hint, is_required=False, is_folded=is_folded)


ACTIONS = (
    Action(
        "test-activation",
        "Send a test activation",
        "It starts at once and moves real power. Nobody pays for it, so it is settled as imbalance.",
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
        "release",
        "Release a pool",
        "Every device goes back to its own thermostat, and the pool's power may jump. Until it is resumed, "
        "the pool follows no plan, makes no bids and delivers no activation.",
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
        "comfort-band",
        "Change a comfort band",
        "A temperature that is left empty stays as it is. A water heater's band is its thermostat.",
        "Change the band",
        _change_band,
        [
            _DEVICE,
            _optional("min_c", "Lowest, °C"),
            _optional("target_c", "Target, °C"),
            _optional("max_c", "Highest, °C"),
        ],
    ),
    Action(
        "thermostat",
        "Note a home's thermostat",
        "Say where a relay home's own thermostat stands; this does not move it. A home whose thermostat "
        "stays at its target is only ever held back.",
        "Note the setting",
        _set_thermostat,
        [_DEVICE, _optional("thermostat_c", "Thermostat, °C", "Leave it empty for the top of the band.")],
    ),
    Action(
        "opt-out",
        "Opt a home out",
        "It runs on its own thermostat until that day begins, in its zone's time.",
        "Opt out",
        _opt_out,
        [_DEVICE, Field("until", "Until", "date")],
    ),
    Action("opt-in", "Opt a home back in", "End its opt-out now.", "Opt back in", _opt_in, [_DEVICE]),
    Action(
        "erase",
        "Erase a home",
        "Its readings, its model and all else that is held about it are deleted for good, and a key that "
        "serves it alone is revoked. Settlement stays as it is. Export its data first, from its page.",
        "Erase it for good",
        _erase,
        [_DEVICE, Field("again", "The id again, to confirm")],
        is_drastic=True,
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
            _optional("max_kw", "Cap, kW", is_folded=True),
            _optional("ramp_kw", "Ramp limit, kW", "Between quarter-hours.", is_folded=True),
            _optional("bid_step_kw", "Bid step, kW", "1,000 by default.", is_folded=True),
            _optional("latitude", "Latitude", "For fetched weather.", is_folded=True),
            _optional("longitude", "Longitude", is_folded=True),
        ],
    ),
)
