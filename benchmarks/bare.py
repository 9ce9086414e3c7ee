"""The baseline of `benchmarks.gateways`: a FastAPI route that makes one psycopg query, and nothing else."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import psycopg
import uvicorn
from fastapi import FastAPI

from app.server import bind, url_of

CONNECTIONS = 4  # as many as the service has for one gateway's requests

_idle: asyncio.Queue[psycopg.AsyncConnection] = asyncio.Queue()


@asynccontextmanager
async def _lifespan(_: FastAPI) -> AsyncIterator[None]:
    for _number in range(CONNECTIONS):
        _idle.put_nowait(await psycopg.AsyncConnection.connect(os.environ["DATABASE_URL"], autocommit=True))
    yield


app = FastAPI(lifespan=_lifespan)


@app.get("/bare")
async def look_up(device: str) -> dict[str, float]:
    connection = await _idle.get()
    try:
        found = await connection.execute("SELECT rated_kw FROM devices WHERE id = %s", [device])
        return {"rated_kw": (await found.fetchone())[0]}
    finally:
        _idle.put_nowait(connection)


if __name__ == "__main__":
    listener = bind("127.0.0.1", 0)
    listener.listen()
    print(url_of(listener), flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_keep_alive=600)).run([listener])
