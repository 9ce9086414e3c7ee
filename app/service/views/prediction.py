"""A heat pump's predicted power."""

from dataclasses import replace

import numpy as np

from app.control import controller
from app.control.stored_state import restore_memory
from app.core.errors import ConflictError
from app.kinds.registry import parts
from app.learning.cycles.forecast import PumpForecast
from app.service.access.callers import Caller, device_for
from app.service.jobs import runner
from app.service.runtime.context import Service
from app.service.runtime.values import shown
from app.store import devices, pools, states


def of_device(service: Service, caller: Caller, device_id: str) -> PumpForecast:
    """Predict from what the pool's last job knew. It waits for no job, and changes nothing."""
    with service.transaction() as db:
        device = device_for(db, caller, device_id)
        record = pools.find(db, device.pool_id)
        assert record is not None  # a device's pool is never deleted
        _, pool, device_rows = runner.load_pool(service, db, record)
        position = devices.positions_in(device_rows, np.array([device.row_id]))
        if device.retired_s is not None or position[0] < 0:
            raise ConflictError(f"the device {shown(device_id)} is retired", field="device")
        alone = replace(pool, devices=pool.devices.take(position))
        memory = controller.new_memory(alone)
        if stored := states.memory_of_device(db, record.id, device.row_id):
            restore_memory(alone, memory, stored, np.zeros(1, np.int64))
        now_s = service.now_s(db)
    ((kind, own),) = parts(alone, memory)
    if (forecast := kind.forecast_pump(own, now_s)) is None:
        cause = "only a heat pump behind a relay is modelled, and only while its pool's `pump_models` is true"
        raise ConflictError(f"this device has no power prediction: {cause}", field="device")
    return forecast
