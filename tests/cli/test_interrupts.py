import os
import signal
import subprocess
import sys

import pytest

from app.cli.interrupts import interrupts_at_checkpoints


def test_an_interrupt_waits_for_the_checkpoint():
    handler, reached = signal.getsignal(signal.SIGINT), []
    with pytest.raises(KeyboardInterrupt), interrupts_at_checkpoints() as checkpoint:
        signal.raise_signal(signal.SIGINT)
        reached.append("before")
        checkpoint()
        reached.append("after")
    assert reached == ["before"]
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_child_started_inside_does_not_hear_it():
    with interrupts_at_checkpoints():
        child = subprocess.Popen(
            [sys.executable, "-c", "import sys; sys.stdin.read()"], stdin=subprocess.PIPE
        )
    os.kill(child.pid, signal.SIGINT)
    child.communicate()
    assert child.returncode == 0
