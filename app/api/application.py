"""Puts the routes together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from importlib.metadata import version

from fastapi import FastAPI

from app.api import problems, request_watch
from app.api.lanes import Lanes
from app.api.rates import Rates
from app.api.routes import (
    alerts,
    clock,
    devices,
    exports,
    feeds,
    flexoffers,
    gateway,
    health,
    houses,
    jobs,
    keys,
    metrics,
    mfrr,
    operations,
    orders,
    overrides,
    personal_data,
    plans,
    pools,
    prediction,
    regulation,
    series,
)
from app.service.monitoring import logs
from app.service.runtime.config import load_config
from app.service.runtime.context import Service
from app.service.runtime.lifecycle import open_service

_DESCRIPTION = """An open virtual power plant for heat pumps and water heaters.

Times are RFC 3339 with an offset, and an interval is named by its start. The unit ends each name, and
consumption is positive. Errors are RFC 9457 problem documents that name the field and the cause.
"""


def create_app(service: Service | None = None) -> FastAPI:
    """Return the application. Given no service, it opens one from the environment when it starts."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        if service is None:
            logs.configure(config := load_config())
        with nullcontext(service) if service else open_service(config) as app.state.service:
            app.state.service.fast_path.is_clear = app.state.lanes.right_of_way.is_clear
            yield

    app = FastAPI(
        title="heatpool",
        version=version("heatpool"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
    )
    app.state.rates, app.state.lanes = Rates(), Lanes()
    problems.install(app)
    request_watch.install(app)
    # The gateway's routes come first: they are the busiest, and a device id could match "/measurements".
    markets = (series, feeds, plans, orders, regulation, mfrr)
    for subject in (
        gateway,
        exports,
        houses,
        health,
        metrics,
        keys,
        pools,
        prediction,
        flexoffers,
        devices,
        operations,
        overrides,
        personal_data,
        *markets,
        jobs,
        alerts,
        clock,
    ):
        app.include_router(subject.router)
    return app
