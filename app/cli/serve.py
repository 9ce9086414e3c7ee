"""`heatpool serve`."""

import gc
import signal
from pathlib import Path
from types import FrameType
from typing import Annotated

import typer

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# A bulk request makes a million objects. At Python's default of 700, collecting takes half of its time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="The port; 0 picks a free one.", show_default="8000")
    ] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="The embedded database's folder.", show_default="heatpool-data")
    ] = None,
    clock: Annotated[
        str | None, typer.Option(help="wall, or manual: only POST /v1/clock moves it.", show_default="wall")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="The manual clock's first time, with an offset.")
    ] = None,
) -> None:
    """Run the service. PostgreSQL is HEATPOOL_DATABASE_URL, or else embedded in the data folder."""
    for stop_signal in _STOP_SIGNALS:
        signal.signal(stop_signal, _leave)

    from app.server import Server, bind, url_of
    from app.service.monitoring import logs
    from app.service.runtime.config import load_config
    from app.service.runtime.lifecycle import open_service

    config = load_config(host=host, port=port, data_dir=data_dir, clock=clock, start=start)
    logs.configure(config)
    with bind(config.host, config.port) as listener, open_service(config) as service:
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        listener.listen()  # whoever reads the next line may connect at once
        print(f"Serving on {url_of(listener)}", flush=True)
        Server(service).run(sockets=[listener])


def _leave(_signal: int, _frame: FrameType | None) -> None:
    """Unwind, so that the database stops. A second signal must not cut that short."""
    for stop_signal in _STOP_SIGNALS:
        signal.signal(stop_signal, signal.SIG_IGN)
    raise SystemExit(0)
