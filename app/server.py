"""Serves the API and the console over HTTP."""

import socket
from types import FrameType

import uvicorn
from fastapi import FastAPI

from app.api import proxies
from app.api.application import create_app
from app.api.heads import BoundedHeadProtocol
from app.console import site
from app.core.errors import UnavailableError
from app.service.runtime.context import Service

_KEEP_ALIVE_S = 75  # longer than a usual proxy's, so that it never sends on a closing connection
SHUTDOWN_S = 30  # for requests under way; docker-compose.yml allows this and as much again for jobs


def create_site(service: Service | None = None) -> FastAPI:
    app = create_app(service)
    site.install(app)
    return app


def bind(host: str, port: int) -> socket.socket:
    """Take the port, so that a busy one fails before the database starts. The server listens later."""
    listener = None
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        if listener is not None:
            listener.close()
        cause = getattr(error, "strerror", error)
        raise UnavailableError(f"cannot listen on {host}, port {port}: {cause}") from None
    return listener


def url_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Server(uvicorn.Server):
    """`run(sockets=[bind(...)])` serves until SIGINT, SIGTERM or `should_exit`."""

    def __init__(self, service: Service) -> None:
        config = uvicorn.Config(
            create_site(service),
            http=BoundedHeadProtocol,
            forwarded_allow_ips=proxies.trusted(service.config),
            log_config=None,
            access_log=False,
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=SHUTDOWN_S,
        )
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._service.stopping.set()  # a long move of the clock ends after the job at hand
        super().handle_exit(sig, frame)
