"""Workers of a Dask cluster. They get all that they need with each task."""

import re
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

from app.compute.workers import run_task
from app.core.errors import UnavailableError

_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>[0-9]{1,5})")
_RELEASE = version("heatpool")
_LOST = "the connection to its scheduler is lost"


def checked_address(address: str) -> str:
    """Return the scheduler's address. `ValueError` says why it cannot be used."""
    found = _ADDRESS.fullmatch(address := address.strip().rstrip("/"))
    if not found or not 0 < int(found["port"]) < 2**16:
        raise ValueError("must look like tcp://HOST:8786 or tls://HOST:8786")
    if find_spec("distributed") is None:
        raise ValueError("needs Dask, which is not installed; install the extra heatpool[dask]")
    return address


class DaskExecutor:
    """`wait_s` is how long the scheduler may take to answer, and how long it may have no worker."""

    def __init__(self, address: str, wait_s: float) -> None:
        import dask.config
        from distributed import Client

        # A chunk of houses is some 20 MB, and sent with its task it outlives a worker's death.
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"})
        self._name, self._wait_s = f"the Dask cluster at {address}", wait_s
        try:
            self._client: Any = Client(address, timeout=wait_s, set_as_default=False)
        except (OSError, RuntimeError, TypeError) as error:  # the last for tls:// with no certificates
            cause = str(error).partition("\n")[0]
            raise UnavailableError(f"cannot reach {self._name}: {cause}") from None
        try:
            with self._explained():
                self.size = self._count_workers()
                self._check_releases()
        except BaseException:
            self.close()
            raise

    def submit(self, task: bytes) -> Any:
        with self._explained():
            return self._client.submit(run_task, task, pure=False)

    def result(self, future: Any, timeout_s: float) -> bytes:
        with self._explained():
            with suppress(TimeoutError):
                return future.result(timeout_s)
            self.size = self._count_workers()
        raise TimeoutError

    def abandon(self, futures: Iterable[Any]) -> None:
        for future in futures:
            future.release()

    def close(self) -> None:
        self._client.close()

    def _count_workers(self) -> int:
        deadline_s = time.monotonic() + self._wait_s
        while not (
            workers := self._client.sync(self._client.scheduler.ncores, callback_timeout=self._wait_s)
        ):
            if time.monotonic() > deadline_s:
                raise UnavailableError(f"{self._name} has had no worker for {self._wait_s:g} s")
            time.sleep(0.1)
        return len(workers)

    def _check_releases(self) -> None:
        for worker, theirs in self._client.run(version, "heatpool", on_error="return").items():
            if theirs != _RELEASE:
                has = f"has heatpool {theirs}" if isinstance(theirs, str) else "lacks heatpool"
                raise UnavailableError(f"the worker {worker} of {self._name} {has}; install {_RELEASE} there")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn the cluster's own failures into one line."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise UnavailableError(
                f"{self._name}: each worker that took a task died; give them more memory"
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise UnavailableError(f"{self._name}: {_LOST}") from None
