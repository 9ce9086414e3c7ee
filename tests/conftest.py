import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.support.postgres", "tests.support.processes", "tests.support.service"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# Before NumPy loads, and for every child: idle BLAS threads spin on the core that the other worker needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Long files go first, so that the workers end together. While one worker fills Numba's cache, the other
# runs the wheel, which cannot use that cache.
FIRST = (
    "tests/outside/test_service.py",
    "tests/install/test_packages.py",
    "tests/test_same_commands.py",
    "tests/release/",
    "tests/demo/",
    "tests/faults/",
    "tests/backtest/test_loop.py",
    "tests/console/",
    "tests/cli/",
    "tests/validation/",
    "tests/service/",
    "tests/api/",
    "tests/examples/",
    "tests/feeds/files/test_files.py",
    "tests/feeds/files/test_samples.py",
)


def pytest_collection_modifyitems(items):
    def place(item):
        return next((place for place, path in enumerate(FIRST) if item.nodeid.startswith(path)), len(FIRST))

    items.sort(key=place)


def pytest_collection_finish():
    """Spare the garbage collector its many walks through the libraries, which stay to the end."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("HEATPOOL_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HEATPOOL_TEST_DATA does not name the folder of public data")
    return Path(folder)
