import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.support.postgres", "tests.support.processes", "tests.support.service"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("HEATPOOL_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HEATPOOL_TEST_DATA does not name the folder of public data")
    return Path(folder)
