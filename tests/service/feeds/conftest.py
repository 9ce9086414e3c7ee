import pytest

from tests.support.sources import running_sources


@pytest.fixture
def sources():
    with running_sources() as sources:
        yield sources


@pytest.fixture
def start_feeds(start_service, sources):
    """Start a service whose sources are all on loopback, with the pool `north` unless it is there."""

    def start(start, zone="DK1", place=None, **settings):
        api = start_service(start=start, **sources.settings(**settings))
        position = dict(zip(("latitude", "longitude"), place, strict=True)) if place else {}
        api.ok("POST", "/v1/pools", {"id": "north", "zone": zone, "kind": "relay", **position})
        return api

    return start
