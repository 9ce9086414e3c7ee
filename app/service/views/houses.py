"""What is known of one house."""

from typing import Any

import numpy as np

from app.learning.house.description import REASONS, describe, rounded
from app.learning.house.model import Status
from app.service.access.callers import Caller, device_for
from app.service.runtime.context import Service
from app.store import device_flags, house_models

_NOT_FITTED = "no fit has run for it yet; the nightly one takes houses whose gateways send `indoor_c`, and "


def model(service: Service, caller: Caller, device_id: str) -> dict[str, Any]:
    with service.transaction() as db:
        row = device_for(db, caller, device_id).row_id
        models, fitted_s = house_models.load(db, np.array([row])), house_models.fitted_s(db, row)
        flags_s = device_flags.of_device(db, row)
        readings, hours = house_models.left_out(db, row)
    status = Status(models.status[0])
    known = {
        "device": device_id,
        "status": status.name.lower().replace("_", "-"),
        "fitted": fitted_s,
        "flags": flags_s,
        "notes": _notes(readings, hours),
    }
    if status != Status.IDENTIFIED:
        return known | {"identified": False, "reason": ("" if fitted_s else _NOT_FITTED) + REASONS[status]}
    state_c = [rounded(each) for each in models.state_c[0, : models.states[0]]]
    now = {
        "state_c": state_c,
        "state_time": int(models.state_s[0]),
        "hot_water_kw": rounded(models.hot_water_kw[0]),
    }
    return known | {"identified": True} | describe(models, 0) | now


def _notes(impossible_readings: int, frozen_h: float) -> list[str]:
    notes = []
    if impossible_readings:
        notes.append(f"Indoor readings left out as zeros, error codes or spikes: {impossible_readings}.")
    if frozen_h:
        notes.append(f"{frozen_h:g} hours of indoor readings are frozen, and are left out.")
    return notes
