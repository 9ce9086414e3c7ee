"""The checks of every `/v1` request: key, limits, then its turn. With no valid key, no body is read."""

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

from app.api import auditing, bodies, files, problems, query, shortcuts
from app.api.lanes import BACKLOG_BYTES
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

        check_query = query.check_of(self)
        is_audited, is_urgent = auditing.is_audited(self), _is_urgent(self)

        async def guard(request: Request) -> Response:
            service: Service = request.app.state.service
            credentials = await _bearer(request)
            if credentials is None:
                raise UnauthenticatedError("send a key, as the header Authorization: Bearer KEY")
            key, rates, lanes = credentials.credentials, request.app.state.rates, request.app.state.lanes
            find = partial(keys.authenticate, service, key)
            check = partial(lanes.look_up, request, key, find, is_urgent=is_urgent)
            caller = (
                None
                if shortcut and rates.admit_known(request, key)
                else await rates.admit(request, key, check, is_urgent=is_urgent)
            )
            if shortcut and (reply := await shortcut(request, key)):
                return reply
            caller = request.state.caller = caller or await rates.check_known(request, key, check)
            refuse_nul(request)
            for check_role in role_checks:
                await check_role(request)
            check_query(request)
            if self.body_field is None:
                turn = lanes.turn(service, caller, is_urgent=is_urgent)
            else:
                is_file = intake.is_file if intake and intake.may_unpack else None
                turn = lanes.turn_with_body(
                    request, caller, service.config.max_body_bytes, is_urgent=is_urgent, is_file=is_file
                )
            async with turn:
                response = await (handle(request) if self.body_field is None else take_body(request))
                if is_audited:
                    await run_in_threadpool(auditing.record, self, request, response)
            return lanes.streamed_in_turns(response, caller)

        async def take_body(request: Request) -> Response:
            config, content = request.app.state.service.config, request.state.content
            if intake:
                request, content = await files.out_of_form(request, content)
                content = request.state.content = content.removeprefix(BOM_UTF8)
                refuse_nul(request)
                if await run_in_threadpool(intake.is_file, content):
                    return await run_in_threadpool(intake.handler, request, content)
            if len(content) <= bodies.SMALL_BYTES:
                request.state.parsed = bodies.parse(content, config)
                return await handle(_ParsedRequest(request, content, request.state.parsed))
            is_large = len(content) > BACKLOG_BYTES
            async with (
                request.app.state.lanes.budget.parsing_turn(content, config) if is_large else nullcontext()
            ):
                request.state.parsed = await run_in_threadpool(bodies.parse, content, config)
                return await handle(_ParsedRequest(request, content, request.state.parsed))

        async def guard_release(request: Request) -> Response:
            with request.app.state.service.whatever_the_clock():
                return await guard(request)

        return guard_release if self.name == "release_pool" else guard


def _is_urgent(route: APIRoute) -> bool:
    """Whether it changes an activation or an override."""
    return route.methods != {"GET"} and (
        "overrides" in route.tags or route.path.startswith("/v1/activations")
    )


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
