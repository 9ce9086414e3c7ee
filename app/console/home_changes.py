"""The actions on one home. Each goes into the audit log, and its notice says how the home then stands."""

from collections.abc import Sequence
from dataclasses import replace

from app.console.forms import Action, Done, Field, Values, number_field, seen_number
from app.console.guard import Visit
from app.console.links import device_url, pool_url
from app.console.wording import celsius, clock, full_moment, kw, local, number
from app.core.errors import ConflictError, InvalidInputError
from app.core.limits import LEAST_THERMOSTAT_C
from app.kinds.registry import KINDS
from app.service.access import audit
from app.service.enrolment import bands, devices, erasure
from app.service.jobs import overrides
from app.service.jobs.steering import CAUSES, Effect
from app.service.trading import bids
from app.service.views import device_search
from app.service.views.device_search import DeviceView
from app.service.views.spells import HELD_BACK

_DEVICE = Field("device", "Device id")
_UNTOUCHED = "You changed nothing, so nothing was saved."


def _view(visit: Visit, values: Values) -> DeviceView:
    return device_search.device_view(visit.service, visit.caller, values["device"], back_s=0)


def _change_band(visit: Visit, values: Values) -> Done:
    edits = {name: value for name, value in _edits(values, bands.FIELDS).items() if value is not None}
    if not edits and not values.keys() & bands.FIELDS:
        raise InvalidInputError("fill in at least one of the temperatures", field="min_c")
    view = _view(visit, values)
    if is_tank := KINDS[view.row.kind].thermostat_band_c is not None:
        if view.row.thermostat_band_c is None:  # its form was empty, so all that was typed is an edit
            edits = {name: values[name] for name in bands.FIELDS if name in values}
        _require_thermostat(view, edits)
    if not edits:
        return Done(device_url(values["device"]), _UNTOUCHED)
    record = _save(visit, values, edits).row.record
    band = f"{number(record.min_c, 1)} to {celsius(record.max_c)}"
    if is_tank:
        return Done(device_url(record.id), f"The thermostat's setting is noted: {band}.")
    notice = f"The comfort band is changed. It is now {band}, with a target of {celsius(record.target_c)}."
    return Done(device_url(record.id), notice)


def _require_thermostat(view: DeviceView, edits: dict[str, float]) -> None:
    """Refuse a room's band, which a water heater would ignore."""
    kind, record = view.row.kind, view.row.record
    spec = devices.changed(kind, record.spec, edits)
    if spec.max_c < LEAST_THERMOSTAT_C:
        cause = (
            "this is a water heater, so give its tank's thermostat and not a room's band; "
            f"it stops at {LEAST_THERMOSTAT_C:g} °C or more"
        )
        raise InvalidInputError(f"max_c: {cause}", field="max_c")
    if spec.min_c >= spec.max_c:
        raise InvalidInputError(f"min_c: must be under max_c, which is {spec.max_c:g}", field="min_c")


def _set_thermostat(visit: Visit, values: Values) -> Done:
    row = _view(visit, values).row
    if not (kind := KINDS[row.kind]).takes_thermostat:
        cause = (
            "only a home behind a relay has a thermostat to note; use “Change a comfort band” for this one"
        )
        if kind.thermostat_band_c:
            cause = (
                "this is a water heater, whose thermostat starts at one temperature and stops at another; "
                "use “Note its thermostat” on its page"
            )
        raise InvalidInputError(cause, field="device")
    if not (edits := _edits({"thermostat_c": None, **values}, ["thermostat_c"])):
        return Done(device_url(row.record.id), _UNTOUCHED)
    return Done(device_url(_save(visit, values, edits).row.record.id), "The thermostat's setting is noted.")


def _set_rated_power(visit: Visit, values: Values) -> Done:
    if not (edits := _edits(values, ["rated_kw"])):
        return Done(device_url(_view(visit, values).row.record.id), _UNTOUCHED)
    record = _save(visit, values, edits).row.record
    return Done(device_url(record.id), f"The rated power is now {kw(record.rated_kw)}.")


def _edits(values: Values, names: Sequence[str]) -> Values:
    """Return what the operator changed. What the form only showed may be out of date by now."""
    seen = values["seen"]
    return {
        name: values[name]
        for name in names
        if name in values and (name not in seen or values[name] != seen_number(seen[name]))
    }


def _save(visit: Visit, values: Values, edits: Values) -> DeviceView:
    seen = {name: seen_number(text) for name, text in values["seen"].items() if name in edits}
    devices.change(visit.service, visit.caller, values["device"], edits, seen=seen)
    return _audited(visit, "change device", values, edits)


def _opt_out(visit: Visit, values: Values) -> Done:
    _require_opt_out_as_seen(_view(visit, values), values)
    until_s = overrides.opt_out(visit.service, visit.caller, values["device"], values["until"])
    view = _audited(visit, "opt out device", values, {"until": values["until"]})
    until = full_moment(until_s, view.pool.zone)
    notice = f"The home is opted out until {until}. It runs free from its gateway's next poll."
    return Done(device_url(values["device"]), notice)


def _opt_in(visit: Visit, values: Values) -> Done:
    view = _view(visit, values)
    if view.row.opted_out_until_s is None:
        return Done(device_url(values["device"]), f"The home was not opted out. {_steering(view)}".strip())
    _require_opt_out_as_seen(view, values)
    overrides.opt_in(visit.service, visit.caller, values["device"])
    steering = _steering(_audited(visit, "opt in device", values, {})) or "The home is steered again."
    return Done(device_url(values["device"]), f"The opt-out is ended. {steering}")


def _require_opt_out_as_seen(view: DeviceView, values: Values) -> None:
    stored = _last_day(view)
    if stored not in (values["seen"].get("until", stored), str(values.get("until"))):
        until = full_moment(view.row.opted_out_until_s, view.pool.zone)
        change = f"opted the home out until {until}" if stored else "ended the opt-out"
        raise ConflictError(
            f"someone else has {change} meanwhile; send yours again to replace that", field="until"
        )


def _last_day(view: DeviceView) -> str:
    until_s = view.row.opted_out_until_s
    return "" if until_s is None else local(until_s, view.pool.zone).date().isoformat()


def _retire(visit: Visit, values: Values) -> Done:
    was_retired = _view(visit, values).row.record.retired_s is not None
    devices.change(visit.service, visit.caller, values["device"], retired=True)
    view = _audited(visit, "retire device", values, {})
    notice = "The home was retired already." if was_retired else "The home is retired."
    if view.row.state in HELD_BACK and view.valid_until_s:
        turn = clock(view.valid_until_s, view.pool.zone)
        notice += f" It stays {view.row.state} until its turn to go free, at {turn}."
    else:
        notice += " It runs free from its gateway's next poll."
    return Done(device_url(values["device"]), notice + _bids_left(visit, view.pool.id))


def _bring_back(visit: Visit, values: Values) -> Done:
    if (view := _view(visit, values)).row.record.retired_s is None:
        return Done(device_url(values["device"]), f"The home was not retired. {_steering(view)}".strip())
    devices.change(visit.service, visit.caller, values["device"], retired=False)
    view = _audited(visit, "change device", values, {"retired": False})
    steering = _steering(view) or "It is steered from the next dispatch on."
    return Done(device_url(values["device"]), f"The home is back in service. {steering}")


def _steering(view: DeviceView) -> str:
    """Say why the home is not steered, if it is not."""
    if view.row.record.retired_s is not None:
        return f"It is not steered, since {'its pool' if view.pool.retired_s else 'it'} is retired."
    if view.unsteered_by is None:
        return ""
    cause = CAUSES[view.unsteered_by]
    if cause.effect is Effect.DISOBEYS:
        return "It is sent commands, but does not obey its relay."
    why = f"{cause.label[:1].lower()}{cause.label[1:]}"
    if view.row.state in HELD_BACK:
        return f"It is still {view.row.state}, and waits to go free: {why}."
    return f"It is not steered for now: {why}."


def _erase(visit: Visit, values: Values) -> Done:
    if values["again"] != values["device"]:
        raise InvalidInputError("the two ids differ; type the device's id exactly", field="again")
    pool_id = erasure.erase(visit.service, visit.caller, values["device"])
    return Done(pool_url(pool_id), f"The home is erased.{_bids_left(visit, pool_id)}")


def _bids_left(visit: Visit, pool_id: str) -> str:
    """A pool that loses its last home cannot deliver what it has bid."""
    summary = bids.left_behind(visit.service, pool_id).summary
    return summary and f" Its pool can deliver nothing now. {summary}"


def _audited(visit: Visit, action: str, values: Values, detail: Values) -> DeviceView:
    view = _view(visit, values)
    audit.record(visit.service, visit.caller, action, values["device"], pool_id=view.pool.id, detail=detail)
    return view


def _filled(action: Action, view: DeviceView) -> Action:
    """Return the form with the home's stored numbers in it."""
    stored = {
        each.name: getattr(view.row.record, each.name) for each in action.fields if each.kind == "number"
    }
    return action.showing({name: "" if value is None else str(value) for name, value in stored.items()})


def _band_form(action: Action, view: DeviceView) -> Action:
    if KINDS[view.row.kind].thermostat_band_c is None:
        return _filled(action, view)
    form = _filled(_TANK_THERMOSTAT, view)
    # Until its thermostat is given, a heater has a room's band, which must not be offered.
    return form if view.row.thermostat_band_c else replace(form, fields=_TANK_THERMOSTAT.fields)


def _opt_out_form(action: Action, view: DeviceView) -> Action:
    return action.showing({"until": _last_day(view)})


_TANK_THERMOSTAT = Action(
    "comfort-band",
    "Note a water heater's thermostat",
    "Say where its own thermostat stands, such as 55 and 65 °C; this does not move it.",
    "Note the setting",
    _change_band,
    [_DEVICE, Field("min_c", "Starts heating at, °C", "number"), Field("max_c", "Stops at, °C", "number")],
)
ACTIONS = (
    Action(
        "comfort-band",
        "Change a comfort band",
        "A temperature that is left empty stays as it is. For a water heater, give where its "
        "thermostat starts and stops.",
        "Change the band",
        _change_band,
        [
            _DEVICE,
            number_field("min_c", "Lowest, °C"),
            number_field("target_c", "Target, °C"),
            number_field("max_c", "Highest, °C"),
        ],
        for_home=_band_form,
    ),
    Action(
        "thermostat",
        "Note a home's thermostat",
        "Say where a relay home's own thermostat stands; this does not move it. A home whose thermostat "
        "stays at its target is only ever held back.",
        "Note the setting",
        _set_thermostat,
        [_DEVICE, number_field("thermostat_c", "Thermostat, °C", "Leave it empty for the top of the band.")],
        for_home=_band_form,
    ),
    Action(
        "rated-power",
        "Change a rated power",
        "The electric power of the heat pump or the heater, not its heat output. It holds from the pool's "
        "next job on.",
        "Change the power",
        _set_rated_power,
        [_DEVICE, Field("rated_kw", "Rated power, kW", "number")],
        for_home=_filled,
    ),
    Action(
        "opt-out",
        "Opt a home out",
        "It runs on its own thermostat until that day begins, in its zone's time.",
        "Opt out",
        _opt_out,
        [_DEVICE, Field("until", "Until", "date")],
        for_home=_opt_out_form,
    ),
    Action(
        "opt-in",
        "Opt a home back in",
        "End its opt-out now.",
        "Opt back in",
        _opt_in,
        [_DEVICE],
        for_home=_opt_out_form,
    ),
    Action(
        "retire",
        "Retire a home",
        "It leaves its pool, and its readings are rejected. If it is held back now, it goes free at its own "
        "turn, within two and a half hours. Its history stays, and it can be brought back.",
        "Retire it",
        _retire,
        [_DEVICE],
        is_drastic=True,
        for_home=_filled,
    ),
    Action(
        "bring-back",
        "Bring a retired home back",
        "It joins its pool again, and is steered once its gateway reports.",
        "Bring it back",
        _bring_back,
        [_DEVICE],
        for_home=_filled,
    ),
    Action(
        "erase",
        "Erase a home",
        "Its readings, its model and all else that is held about it are deleted for good, and a key that "
        "serves it alone is revoked. Settlement stays as it is. Export its data first, from its page.",
        "Erase it for good",
        _erase,
        [_DEVICE, Field("again", "The id again, to confirm")],
        is_drastic=True,
        for_home=_filled,
    ),
)
