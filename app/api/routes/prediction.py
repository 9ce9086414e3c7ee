"""A heat pump's predicted power."""

from app.api.device_ids import unless_a_device_ends_in
from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.schemas.prediction import PredictionOut
from app.service.views import prediction

router = guarded_router("devices")


@router.get("/devices/{device:path}/prediction")
@unless_a_device_ends_in("/prediction")
def get_prediction(device: str, caller: OperatorCaller, service: Served) -> PredictionOut:
    """Predict a relay pump's next 90 minutes, released and blocked, and give its estimated settings."""
    return PredictionOut.of(prediction.of_device(service, caller, device))
