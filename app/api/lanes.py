"""Which requests wait for which. Each kind of work has a lane, so that none queues behind a slower kind.

Together the lanes use fewer than the server's 40 threads, so a request that has its turn has a thread too.
"""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import TypeVar

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from starlette.requests import ClientDisconnect

from app.api import bodies
from app.api.body_budget import BodyBudget
from app.api.turns import Lane, RightOfWay
from app.service.access.callers import Caller
from app.service.runtime.context import Service

USUAL_BYTES = 8192  # some hours of one home's readings
BACKLOG_BYTES = 2 * 2**20  # a month of them, with every sensor
URGENT_BYTES = 2**20  # the largest mFRR document
_ARCHIVE_MARKS = (b"\x1f\x8b\x08", b"PK\x03\x04")  # of gzip, and of zip and workbooks; a form may hold either

Found = TypeVar("Found")


class Lanes:
    """Used only on the event loop. One interpreter runs all threads, so more turns would add no speed."""

    def __init__(self) -> None:
        self.budget, self.right_of_way = BodyBudget(), RightOfWay()
        urgent = self.right_of_way
        self.readiness = Lane(2, of_a_key=2, of_minor_keys=0)
        self.urgent_look_ups = Lane(2, of_a_key=1, of_minor_keys=1)
        self.urgent = Lane(8, of_a_key=4, of_minor_keys=2)
        self.look_ups = Lane(4, of_a_key=2, of_minor_keys=1, gives_way_to=urgent)
        self.ordinary = Lane(8, of_a_key=5, of_minor_keys=3, gives_way_to=urgent)
        self.backlogs = Lane(2, of_a_key=1, of_minor_keys=1, gives_way_to=urgent)
        self.large = Lane(2, of_a_key=1, of_minor_keys=1, gives_way_to=urgent)

    async def look_up(
        self, request: Request, secret: str, find: Callable[[], Found], *, is_urgent: bool = False
    ) -> Found:
        """Run the look-up of a key or a session. Who sent it is not known yet, so it holds nobody up."""
        if not is_urgent:
            async with self.look_ups.turn(hash(secret), is_minor=bodies.announced(request) > USUAL_BYTES):
                return await run_in_threadpool(find)
        is_new = not request.app.state.rates.knows(secret)
        async with self.urgent_look_ups.turn(hash(secret), is_minor=is_new):
            with self.right_of_way.hurrying(), request.app.state.service.database.urgently():
                return await run_in_threadpool(find)

    def turn(self, service: Service, caller: Caller, *, is_urgent: bool) -> AbstractAsyncContextManager[None]:
        """Wait for the turn of a request with little or no body."""
        return self._urgent_turn(service, caller) if is_urgent else turn_in(self.ordinary, caller)

    @asynccontextmanager
    async def turn_with_body(
        self,
        request: Request,
        caller: Caller,
        max_bytes: int,
        *,
        is_urgent: bool,
        is_file: Callable[[bytes], bool] | None = None,
    ) -> AsyncIterator[None]:
        """Read the body into `request.state.content`, and only then wait: a slow sender holds no turn."""
        service = request.app.state.service
        async with self.budget.holding(
            caller,
            announced_bytes=bodies.announced(request),
            small_bytes=URGENT_BYTES if is_urgent else bodies.SMALL_BYTES,
            max_body_bytes=service.config.max_body_bytes,
        ) as held:
            content = await bodies.read_body(request, max_bytes, held.grow_to)
            held.grow_to(len(content), is_whole=True)
            lane = None if is_urgent and len(content) <= URGENT_BYTES else self._bulk_lane(content, is_file)
            async with turn_in(lane, caller) if lane else self.turn(service, caller, is_urgent=is_urgent):
                held.keep()
                if lane and await request.is_disconnected():
                    raise ClientDisconnect  # it has given up waiting, and will send the body again
                yield

    def _bulk_lane(self, content: bytes, is_file: Callable[[bytes], bool] | None) -> Lane | None:
        if len(content) > BACKLOG_BYTES or (is_file and any(mark in content for mark in _ARCHIVE_MARKS)):
            return self.large
        return self.backlogs if len(content) > USUAL_BYTES or (is_file and is_file(content)) else None

    @asynccontextmanager
    async def _urgent_turn(self, service: Service, caller: Caller) -> AsyncIterator[None]:
        async with turn_in(self.urgent, caller):
            with self.right_of_way.taken(), service.database.urgently():
                yield

    def streamed_in_turns(self, response: Response, caller: Caller) -> Response:
        """Make each part of a long reply in a turn of its own: a slow reader holds none."""
        if isinstance(response, StreamingResponse):
            response.body_iterator = self._in_turns(aiter(response.body_iterator), caller)
        return response

    async def _in_turns(self, parts: AsyncIterator[Found], caller: Caller) -> AsyncIterator[Found]:
        while True:
            async with turn_in(self.backlogs, caller):
                part = await anext(parts, None)
            if part is None:
                return
            yield part


def turn_in(lane: Lane, caller: Caller) -> AbstractAsyncContextManager[None]:
    return lane.turn(caller.key_id, is_minor=caller.has_few_homes)
