"""Opting a home out, releasing a pool, and test activations. Schedules have changed by the reply."""

from fastapi import Response

from app.api.guard import OperatorCaller, Served, guarded_router
from app.api.schemas.operations import OptOutIn, OptOutOut, ReleaseOut, TrialIn
from app.api.schemas.regulation import AcceptedOut, ActivationOut, StoppedOut
from app.service.enrolment import devices
from app.service.jobs import overrides
from app.service.trading import bids

router = guarded_router("overrides")


# Not beneath /devices, where the path would hide a device whose id ends in the same word.
@router.put("/opt-outs/{device:path}")
def opt_out_device(device: str, body: OptOutIn, caller: OperatorCaller, service: Served) -> OptOutOut:
    """Let a home run free until a time. It is still metered and settled, but left out of bids and offers."""
    until_s = overrides.opt_out(service, caller, device, body.until)
    return OptOutOut(id=device, pool=devices.read(service, caller, device)[0].pool_id, until=until_s)


@router.delete("/opt-outs/{device:path}")
def opt_in_device(device: str, caller: OperatorCaller, service: Served) -> OptOutOut:
    """End a home's opt-out early."""
    overrides.opt_in(service, caller, device)
    return OptOutOut(id=device, pool=devices.read(service, caller, device)[0].pool_id, until=None)


@router.put("/pools/{pool}/release")
def release_pool(pool: str, caller: OperatorCaller, service: Served) -> ReleaseOut:
    """Let every device run free. The pool makes no bids or offers, and takes no activation.

    Its bids are withdrawn, unless their gate has closed. The reply lists both kinds.
    """
    released_s = overrides.release(service, caller, pool).released_s
    left = ReleaseOut.fields_of(bids.left_behind(service, pool))
    return ReleaseOut(pool=pool, released_at=released_s, **left)


@router.delete("/pools/{pool}/release")
def resume_pool(pool: str, caller: OperatorCaller, service: Served) -> ReleaseOut:
    """Steer a released pool again. Its withdrawn bids stay withdrawn."""
    return ReleaseOut(pool=pool, released_at=overrides.resume(service, caller, pool).released_s)


@router.post(
    "/pools/{pool}/test-activations",
    status_code=201,
    responses={200: {"model": AcceptedOut, "description": "It was there."}},
)
def send_test_activation(
    pool: str, body: TrialIn, caller: OperatorCaller, service: Served, response: Response
) -> AcceptedOut:
    """Start an activation now. Nobody pays for it, so what it moves is settled as imbalance.

    While it lasts, the same body again changes nothing, and another is a conflict.
    """
    record, is_new = overrides.send_test_activation(service, caller, pool, **body.model_dump())
    response.status_code = 201 if is_new else 200
    return AcceptedOut.of(record)


@router.delete("/pools/{pool}/test-activations")
def stop_test_activation(pool: str, caller: OperatorCaller, service: Served) -> StoppedOut:
    """Stop the test activation that is under way. Other activations go on."""
    stopped = overrides.stop_test_activation(service, caller, pool)
    return StoppedOut(items=[ActivationOut.reported(each) for each in stopped])
