"""The demo's own database and service. The service is a child process, so that it has a core to itself."""

import fcntl
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from app.core.errors import HeatpoolError, UnavailableError
from app.core.timegrid import format_time
from app.demo.stopping import Stop

_HOST = "127.0.0.1"
_STOP_WAIT_S = 60


@dataclass(frozen=True)
class LocalService:
    url: str
    operator_key: str
    process: subprocess.Popen[bytes]
    log_path: Path

    def raise_if_stopped(self) -> None:
        if self.process.poll() is not None:
            last_line = self.log_path.read_text(errors="replace").strip().rpartition("\n")[2]
            raise HeatpoolError(f"the service stopped with status {self.process.returncode}: {last_line}")


@contextmanager
def local_service(
    port: int | None, data_dir: Path | None, start_s: int, stop: Stop
) -> Iterator[LocalService]:
    """Start a service on a manual clock; it may not answer yet. With no `data_dir`, nothing is kept."""
    from app.store.embedded import embedded_postgres  # slow to import, and a busy port should fail at once

    with ExitStack() as stack:
        try:
            # A signal between starting a process and noting how to stop it would leave it behind.
            with stop.put_off():
                listener = stack.enter_context(_listen(port))
                folder = stack.enter_context(_own_folder(data_dir))
                # Both processes hold the database, so whichever is killed, the other one stops it.
                stack.enter_context(embedded_postgres(folder))
                stop.check()
                service = stack.enter_context(_child(listener, folder, start_s))
            yield service
        finally:
            stop.is_put_off = True


def _listen(port: int | None) -> socket.socket:
    """Take the port before anything starts. With none asked for, it is 8000 or else any that is free."""
    try:
        return socket.create_server((_HOST, 8000 if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = os.strerror(error.errno or 0)
        raise UnavailableError(f"cannot listen on port {port}: {cause}; choose another with --port") from None


@contextmanager
def _own_folder(data_dir: Path | None) -> Iterator[Path]:
    """Give a folder apart from that of `heatpool serve`, whose data may be real."""
    if data_dir is None:
        with tempfile.TemporaryDirectory(prefix="heatpool-demo-") as name:
            yield Path(name)
        return
    folder = data_dir.expanduser().resolve() / "demo"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock_file = (folder / "demo.lock").open("a")
    except OSError as error:
        raise UnavailableError(f"cannot use the data folder {data_dir}: {error.strerror}") from None
    with lock_file:
        try:
            fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UnavailableError(
                f"another demo is running in {data_dir}; choose another --data-dir"
            ) from None
        yield folder


@contextmanager
def _child(listener: socket.socket, folder: Path, start_s: int) -> Iterator[LocalService]:
    key, log_path = f"hp_{secrets.token_urlsafe(32)}", folder / "service.log"
    environment = {
        name: value for name, value in os.environ.items() if not name.upper().startswith("HEATPOOL_")
    }
    environment |= {
        "HEATPOOL_DATA_DIR": str(folder),
        "HEATPOOL_OPERATOR_KEY": key,
        "HEATPOOL_CLOCK": "manual",
        "HEATPOOL_START": format_time(start_s),
    }
    url = f"http://{_HOST}:{listener.getsockname()[1]}"
    with log_path.open("wb") as log_file:
        process = subprocess.Popen(
            # -P keeps a folder named `app` in the working directory from standing in for this package.
            [sys.executable, "-P", "-m", "app.demo.service_child", str(listener.fileno())],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=log_file,
            stderr=log_file,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # the terminal's signals go to the demo, which stops things in order
        )
    listener.close()  # or requests to a child that has died would wait in its queue
    try:
        yield LocalService(url, key, process, log_path)
    finally:
        try:
            process.communicate(timeout=_STOP_WAIT_S)  # closes the child's input, which tells it to stop
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
