"""The checks of every `/v1` request: the key, then the limits. With no valid key, no body is read."""

from codecs import BOM_UTF8
from collections.abc import Callable, Coroutine
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer

from app.api import auditing, bodies, files, problems, shortcuts
from app.core.errors import ForbiddenError, InvalidInputError, UnauthenticatedError
from app.service.access import keys
from app.service.access.callers import Caller, Role
from app.service.runtime.context import Service

_bearer = HTTPBearer(auto_error=False, description="An operator's, a gateway's or a BRP's key.")


class _ParsedRequest(Request):
    """A request whose body has been read and parsed already."""

    def __init__(self, request: Request, content: bytes, parsed: Any) -> None:
        # The body is JSON whatever it was labelled: curl and small gateways often get that wrong.
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._content, self._parsed = content, parsed

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        return self._parsed


@dataclass(frozen=True)
class _CallerAmong:
    roles: tuple[Role, ...]

    async def __call__(self, request: Request) -> Caller:
        caller: Caller = request.state.caller
        if caller.role not in self.roles:
            needed = " or ".join(self.roles)
            raise ForbiddenError(f"this needs the role {needed}, and the key's is {caller.role}")
        return caller


class GuardedRoute(APIRoute):
    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        if intake := files.intake_of(endpoint):
            options["openapi_extra"] = intake.openapi() | (options.get("openapi_extra") or {})
        super().__init__(path, endpoint, **options)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        intake, shortcut = files.intake_of(self.endpoint), shortcuts.shortcut_of(self.endpoint)
        role_checks = [
            each.call for each in self.dependant.dependencies if isinstance(each.call, _CallerAmong)
        ]

        async def guard(request: Request) -> Response:
            service: Service = request.app.state.service
            credentials = await _bearer(request)
            if credentials is None:
                raise UnauthenticatedError("send a key, as the header Authorization: Bearer KEY")
            key, rates = credentials.credentials, request.app.state.rates
            check = partial(run_in_threadpool, keys.authenticate, service, key)
            caller = (
                None
                if shortcut and rates.admit_known(request, key)
                else await rates.admit(request, key, check)
            )
            if shortcut and (reply := await shortcut(request, key)):
                return reply
            caller = request.state.caller = caller or await rates.check_known(request, key, check)
            refuse_nul(request)
            if self.body_field is None:
                return await handle(request)
            for check_role in role_checks:
                await check_role(request)
            max_bytes = service.config.max_body_bytes
            with bodies.Holding(request.app.state.body_budget, caller.key_id, max_bytes) as hold:
                if not hasattr(request.state, "content"):  # else the shortcut has read it
                    request.state.content = await bodies.read_body(request, max_bytes, hold)
                return await take_body(request)

        async def take_body(request: Request) -> Response:
            config, budget = request.app.state.service.config, request.app.state.body_budget
            content = request.state.content
            if intake:
                request, content = await files.out_of_form(request, content)
                content = request.state.content = content.removeprefix(BOM_UTF8)
                refuse_nul(request)
                if await run_in_threadpool(intake.is_file, content):
                    async with budget.file_turn if intake.may_unpack else nullcontext():
                        return await run_in_threadpool(intake.handler, request, content)
            if len(content) <= bodies.SMALL_BYTES:
                request.state.parsed = bodies.parse(content, config)
                return await handle(_ParsedRequest(request, content, request.state.parsed))
            async with budget.parsing_turn(content, config):
                request.state.parsed = await run_in_threadpool(bodies.parse, content, config)
                return await handle(_ParsedRequest(request, content, request.state.parsed))

        async def guard_and_audit(request: Request) -> Response:
            response = await guard(request)
            await run_in_threadpool(auditing.record, self, request, response)
            return response

        return guard_and_audit if auditing.is_audited(self) else guard


def guarded_router(tag: str) -> APIRouter:
    return APIRouter(
        prefix="/v1",
        tags=[tag],
        route_class=GuardedRoute,
        dependencies=[Depends(_bearer)],
        responses=problems.DOCUMENTED,
    )


def refuse_nul(request: Request) -> None:
    for name, value in (*request.path_params.items(), *request.query_params.multi_items()):
        if "\0" in value:
            raise InvalidInputError(f"{name}: text cannot hold the character NUL", field=name)


def _caller_among(*roles: Role) -> Any:
    return Depends(_CallerAmong(roles))


async def _service(request: Request) -> Service:
    return request.app.state.service


Served = Annotated[Service, Depends(_service)]
OperatorCaller = Annotated[Caller, _caller_among(Role.OPERATOR)]
GatewayCaller = Annotated[Caller, _caller_among(Role.GATEWAY, Role.OPERATOR)]
BrpCaller = Annotated[Caller, _caller_among(Role.BRP, Role.OPERATOR)]
AnyCaller = Annotated[Caller, _caller_among(*Role)]
