import sys
from contextlib import ExitStack

import pytest

from tests.support.processes import ROOT, plain_environment, running

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """A real scheduler, and worker processes that run in an empty folder and know of no database."""

    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.scheduler = self._start("scheduler", "--port", 0)
        self.address = self.scheduler.line_with("Scheduler at:").split()[-1]

    def add_workers(self, count):
        options = "--nthreads", 1, "--no-nanny", "--local-directory", self._folder
        workers = [self._start("worker", self.address, *options) for _ in range(count)]
        for worker in workers:
            worker.line_with("Registered to:")
        return workers

    def _start(self, program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *ON_LOOPBACK]
        environment = plain_environment(PYTHONPATH=str(ROOT))
        process = self._stack.enter_context(running(command, environment, cwd=self._folder))
        self._stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("cluster"))
