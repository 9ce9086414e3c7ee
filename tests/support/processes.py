"""`heatpool` as a process, the way a user starts it."""

import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).resolve().parents[2]
HEATPOOL = [sys.executable, "-c", "from app.cli.main import main; main()"]
PATIENCE_S = 600


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def plain_environment(**more):
    """Return this environment without the developer's own settings for heatpool, proxies and colour."""
    unwanted = ("HEATPOOL_", "PG", "PYTHONPATH", "FORCE_COLOR", "HTTP_PROXY", "ALL_PROXY")
    return {name: value for name, value in os.environ.items() if not name.upper().startswith(unwanted)} | more


class Process(subprocess.Popen):
    """Leads a process group of its own, as a command in a terminal does. `output` has both streams."""

    def __init__(self, command, environment, **options):
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        # Under nohup the tests ignore SIGHUP, and their children would inherit that.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
        super().__init__(
            list(map(str, command)), env=environment, start_new_session=True, text=True, **streams, **options
        )
        self.output = ""

    def line_with(self, text):
        """Read on to the next line that holds `text`, and return it."""
        for line in self.stdout:
            self.output += line
            if text in line:
                return line.strip()
        raise AssertionError(f"it ended with status {self.wait()} before {text!r}:\n{self.output}")

    def finish(self):
        self.output += self.stdout.read()
        assert "Traceback" not in self.output, self.output
        return self.wait(PATIENCE_S)


@contextmanager
def running(command, environment, **options):
    with Process(command, environment, **options) as process:
        watchdog = threading.Timer(PATIENCE_S, process.kill)  # reading its output has no time limit
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.terminate()


@pytest.fixture
def heatpool():
    """`heatpool("demo", "--days", 1, HEATPOOL_X="...")` gives a `Process`, which ends with the test."""
    own_code = {"PYTHONPATH": str(ROOT)}  # for its children too, even if another checkout is installed
    with ExitStack() as stack:
        yield lambda *arguments, **environment: stack.enter_context(
            running([*HEATPOOL, *arguments], plain_environment(**own_code | environment))
        )


def processes_using(folder):
    """Return the command lines of the processes that name `folder`, or work in it."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if any(
                str(folder) in text
                for text in (process.cwd(), *process.cmdline(), *process.environ().values())
            ):
                found.append(" ".join(process.cmdline()))
    return found
