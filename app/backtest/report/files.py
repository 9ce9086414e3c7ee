"""Write a back-test's three files."""

import json
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from app.backtest.inputs import Inputs
from app.backtest.loop import new_fleet
from app.backtest.report.figures import Report, build_report
from app.backtest.report.intervals import format_intervals
from app.backtest.report.ledger import build_ledger
from app.backtest.report.page import render_page
from app.backtest.results import Runs
from app.backtest.scenario import Scenario
from app.core.errors import InvalidInputError
from app.kinds.registry import needs_weather

FILE_NAMES = ("report.json", "intervals.csv", "report.html")


def prepare_folder(out: Path, names: Iterable[str] = FILE_NAMES) -> None:
    """Make the folder, and find out before a long run whether the files can be written there."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except FileExistsError:
        raise InvalidInputError(f"--out {out} is a file; name a folder", field="--out") from None
    except OSError as error:
        raise _unwritable(out, error) from None
    for name in names:
        if (out / name).is_dir():
            raise InvalidInputError(f"--out {out} holds a folder named {name}; move it away", field="--out")


def write_reports(out: Path, scenario: Scenario, inputs: Inputs, runs: Runs) -> Report:
    """Write the files into a prepared folder, and return the content of report.json."""
    pool, tariff = scenario.pool, scenario.control.tariff
    ledger = build_ledger(
        inputs.world, runs, zone=pool.zone, kind=pool.kind, devices=pool.devices, tariff=tariff
    )
    report = build_report(scenario, ledger, inputs.provenance)
    homes = new_fleet(scenario, inputs.world.start_s, enrolled=False).devices
    if len(rooms := np.flatnonzero([needs_weather(kind or pool.kind) for kind in homes.kind.tolist()])):
        homes = homes.take(rooms)  # a heater's band is its thermostat's
    contents = (
        json.dumps(report, indent=2, allow_nan=False) + "\n",
        format_intervals(ledger, synthetic=report["synthetic"]),
        render_page(report, ledger, (float(homes.min_c.mean()), float(homes.max_c.mean()))),
    )
    # An earlier run's files are replaced only once all three new ones are whole.
    try:
        with tempfile.TemporaryDirectory(dir=out, prefix=".writing-") as staging:
            for name, content in zip(FILE_NAMES, contents, strict=True):
                Path(staging, name).write_bytes(content.encode(errors="replace"))
            for name in FILE_NAMES:
                Path(staging, name).replace(out / name)
    except OSError as error:
        raise _unwritable(out, error) from None
    return report


def _unwritable(out: Path, error: OSError) -> InvalidInputError:
    return InvalidInputError(f"--out {out} cannot be written: {error.strerror}", field="--out")
