import pytest

from tests.support.console import Visitor
from tests.support.pools import add_pool
from tests.support.postgres import new_database
from tests.support.service import running_service


@pytest.fixture(scope="module")
def shared_url(postgres_url):
    with new_database(postgres_url) as url:
        yield url


@pytest.fixture(scope="module")
def shared(shared_url):
    """`north` has the devices a and b, and `south` has s."""
    with running_service(shared_url, max_body_bytes=100_000) as api:
        add_pool(api)
        add_pool(api, "south", devices=["s"])
        yield api


@pytest.fixture(scope="module")
def visitor(shared):
    with Visitor(shared) as visitor:
        yield visitor
