import pytest

from tests.support.pools import add_pool
from tests.support.postgres import new_database
from tests.support.service import running_service


@pytest.fixture(scope="module")
def shared(postgres_url):
    """One service for a file's requests that change nothing: `north` has a and b, and `south` has s."""
    with new_database(postgres_url) as url, running_service(url) as api:
        add_pool(api)
        add_pool(api, "south", devices=["s"])
        yield api
