"""Exports that have no JSON form."""

from fastapi import Response
from fastapi.responses import StreamingResponse

from app.api.csv_reply import ALSO_CSV
from app.api.exports import measurements_csv
from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.paging import MAX_ROW_ID
from app.api.schemas.common import OptionalFrom, OptionalTo
from app.service.gateways import telemetry

router = guarded_router("telemetry")


@router.get("/pools/{pool}/measurements", response_class=StreamingResponse, responses=ALSO_CSV)
def export_pool_measurements(
    pool: str, caller: OperatorCaller, service: Served, from_s: OptionalFrom = None, to_s: OptionalTo = None
) -> Response:
    """Export the measurements of all of a pool's devices as CSV, a device at a time."""
    records = telemetry.pool_devices(service, caller, pool)
    batches = telemetry.export(service, records, from_s=from_s or 0, to_s=to_s or MAX_ROW_ID)
    return measurements_csv(pool, records, batches)
