"""All that is held about one home, for the people who live there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.control import controller
from app.control.stored_state import device_arrays, restore_memory
from app.service.access import audit
from app.service.access.callers import Caller, device_for
from app.service.gateways import telemetry
from app.service.jobs import runner
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.service.views import device_search, houses
from app.store import devices, flexoffers, personal_data, pools, states
from app.store.devices import DeviceRecord
from app.store.measurements import Batch

Row = dict[str, Any]

_EXPORTED_SEPARATELY = {"measurements", "schedules", "house_models"}
_INTERNAL = {"device_row", "pool_id", "shares", "basis"}
_END_OF_TIME_S = 2**62


@dataclass(frozen=True)
class HomeData:
    device: DeviceRecord
    time_s: int
    model: Row
    controller: Row  # what the dispatcher has noted and learned, by its own names
    records: dict[str, list[Row]]
    measurements: Iterator[Batch]


def export(service: Service, caller: Caller, device_id: str) -> HomeData:
    view = device_search.device_view(service, caller, device_id, back_s=0)
    with service.transaction() as db:
        device = device_for(db, caller, device_id)
        records = {
            table.name: [
                {name: value for name, value in row.items() if name not in _INTERNAL}
                for row in personal_data.rows(db, table, device.row_id)
            ]
            for table in personal_data.tables()
            if table.name not in _EXPORTED_SEPARATELY
        }
        named = personal_data.alerts_naming(db, device.pool_id, shown(device_id))
        records |= {
            "commands": [{"start_s": start_s, "state": state} for start_s, state in view.commands],
            "pool_offers": flexoffers.shares_of(db, device.pool_id, device.row_id, since_s=device.enrolled_s),
            # The rest of an alert names other homes.
            "alerts": [{"time_s": time_s, "alert": said.partition(":")[0]} for time_s, said in named],
            "keys": personal_data.keys_naming(db, device_id),
            "audit_log": personal_data.audit_entries(db, device_id),
        }
        memory = _memory(service, db, device)
    model = houses.model(service, caller, device_id)
    audit.record(service, caller, "export personal data", device_id, pool_id=device.pool_id)
    batches = telemetry.export(service, [device], from_s=0, to_s=_END_OF_TIME_S)
    return HomeData(device, view.time_s, model, memory, records, batches)


def _memory(service: Service, db: Connection, device: DeviceRecord) -> Row:
    record = pools.find(db, device.pool_id)
    assert record is not None  # a device's pool is never deleted
    alone = replace(runner.load_pool(service, db, record).pool, devices=devices.arrays_of(db, device.row_id))
    memory = controller.new_memory(alone)
    if not (stored := states.memory_of_device(db, record.id, device.row_id)):
        return {}
    restore_memory(alone, memory, stored, np.zeros(1, np.int64))
    return {name: np.asarray(array[0]).tolist() for name, array in device_arrays(alone, memory).items()}
