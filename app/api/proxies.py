"""Which peers are believed when their `X-Forwarded-For` names the client."""

import logging
import os
import sys
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path

from app.service.runtime.config import ServiceConfig

log = logging.getLogger(__name__)

ROUTES = Path("/proc/net/route")
_ANYWHERE = "00000000"


def trusted(config: ServiceConfig) -> list[str]:
    named = os.environ.get("FORWARDED_ALLOW_IPS", "127.0.0.1,::1")
    proxies = [each.strip() for each in named.split(",")]
    if config.proxy_on_container_host and proxies != ["*"]:
        if host := _default_gateway():
            return [*proxies, host]
        log.warning("The container's host was not found; name the proxy in FORWARDED_ALLOW_IPS")
    return proxies


def _default_gateway() -> str | None:
    """On a container's bridge network, that is where the host's own connections come from."""
    with suppress(OSError):
        for line in ROUTES.read_text().splitlines():
            _, destination, gateway, *_ = line.split()
            if destination == _ANYWHERE and gateway != _ANYWHERE:
                return str(IPv4Address(int(gateway, 16).to_bytes(4, sys.byteorder)))
    return None
