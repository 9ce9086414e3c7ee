"""A device's id may end as a route does, such as `cellar/model`. Its own address must keep working."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from fastapi.responses import JSONResponse

from app.api.schemas.pools import DeviceDetailOut
from app.core.errors import ForbiddenError, NotFoundError
from app.service.enrolment import devices

Endpoint = Callable[..., Any]


def unless_a_device_ends_in(suffix: str) -> Callable[[Endpoint], Endpoint]:
    """Make a route under `/devices/{device}` give way to a device whose id is the whole address."""

    def decorate(endpoint: Endpoint) -> Endpoint:
        @wraps(endpoint)
        def answer(**given: Any) -> Any:
            try:
                record, latest = devices.read(given["service"], given["caller"], given["device"] + suffix)
            except (NotFoundError, ForbiddenError):
                return endpoint(**given)
            return JSONResponse(DeviceDetailOut.of(record, latest=latest).model_dump(mode="json"))

        return answer

    return decorate
