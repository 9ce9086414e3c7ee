"""The tutorial's commands, run in one shell as a reader would run them."""

import csv
import json
import os
import re
import shlex
import signal
import sys
from contextlib import suppress
from pathlib import Path
from statistics import mean

import pytest

from tests.support.processes import HEATPOOL, ROOT, free_port, plain_environment, running


def run_tutorial(folder):
    install, *blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.M | re.S)
    assert install.startswith("make setup")  # This checkout stands in for it; tests/install covers packaging.
    command = folder / "heatpool"
    command.write_text(f'#!/bin/sh\nexec {shlex.join(HEATPOOL)} "$@"\n')
    command.chmod(0o755)
    path = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
    script = re.sub(r"\b8000\b", str(free_port()), "".join(blocks))
    # After a failed command the service must stop too, or its open output would keep the test waiting.
    script = f"trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n{script}"
    environment = plain_environment(PATH=path, PYTHONPATH=str(ROOT))
    with running(["bash", "-eu", "-c", script], environment, cwd=folder) as shell:
        try:
            assert shell.finish() == 0, shell.output
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
    return shell.output.splitlines()


def test_the_tutorial_ends_with_a_settled_day(tmp_path):
    lines = run_tutorial(tmp_path)

    schedule = next(json.loads(line) for line in lines if '"valid_until"' in line)
    assert {"start": "2024-01-08T10:10:00Z", "command": "block"} in schedule["items"][0]["commands"]

    settlement = next(json.loads(line) for line in lines if '"settled_intervals"' in line)
    assert settlement["complete"]
    assert settlement["settled_intervals"] == 96
    assert settlement["day_ahead_eur"] > 0
    assert settlement["cost_eur"] == pytest.approx(
        settlement["day_ahead_eur"] + settlement["imbalance_eur"], abs=0.02
    )

    header = next(number for number, line in enumerate(lines) if "purchased_kw" in line)
    plan = list(csv.DictReader(lines[header : header + 97]))
    evening_kw = mean(float(row["measured_kw"]) for row in plan if "16" <= row["start"][11:13] < "20")
    assert evening_kw < 0.5 * mean(float(row["measured_kw"]) for row in plan)
