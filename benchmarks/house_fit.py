"""The time of one house's fit beside darkgreybox's, and of the nightly fit of a pool.

    python benchmarks/house_fit.py DEMO_DATA.csv [--darkgreybox PYTHON] [--houses N]

PYTHON is the interpreter of an environment with `darkgreybox`. Times are CPU time on one core, without
loading; that of our one fit is the best of three.
"""

import argparse
import subprocess
import time
from dataclasses import fields
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from app.backtest.synthetic import generate_weather
from app.core.devices import Readings
from app.core.timegrid import DAY_S, QUARTER_S, SLOT_S
from app.dispatch.history import periods_s
from app.feeds.files.homes.house import parse_house
from app.feeds.files.homes.house_columns import NamedColumns
from app.fleet.fleet import Fleet
from app.fleet.settings import FleetSettings, GatewaySettings
from app.learning.house.building import fit_building, on_grid
from app.learning.house.metering import STEP_S
from app.learning.house.model import HouseModels
from app.learning.house.nightly import WINDOW_S, Chunk, fit_chunk
from app.service.jobs.house_fits import CHUNK_HOUSES

START_S = 19_730 * DAY_S  # in January 2024


def own_fit(path: Path) -> tuple[float, float | None]:
    """Return the time for all that the command does after reading, and the held-out error."""
    read, taken_s = parse_house(path.read_bytes(), NamedColumns()), []
    for _ in range(4):
        started_s = time.process_time()
        building = fit_building(
            *on_grid(read.time_s, read.indoor_c, read.outdoor_c, read.heat_kw, read.solar_w_m2)
        )
        taken_s.append(time.process_time() - started_s)
    return min(taken_s[1:]), building.holdout_rmse_k


def their_fit(python: Path, path: Path, model: str) -> list[float]:
    script = Path(__file__).with_name("house_fit_darkgreybox.py")
    done = subprocess.run([python, "-I", script, path, model], capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"darkgreybox did not run with {python}:\n{done.stderr}")
    return [float(word) for word in done.stdout.split()[-2:]]


def nights_s(houses: int) -> tuple[float, float, int]:
    """Return the times of a pool's first night and of its next, and how many houses were identified."""
    end_s = START_S + WINDOW_S + DAY_S
    weather = np.array(
        [each.window(START_S, end_s) for each in vars(generate_weather(1, START_S, end_s)).values()]
    )
    fleet = Fleet(
        FleetSettings(), GatewaySettings(), count=houses, seed=1, start_s=START_S, time_zone=ZoneInfo("UTC")
    )
    sent = []
    for outdoor_c, solar_w_m2 in weather.T.repeat(QUARTER_S // SLOT_S, axis=0):
        fleet.step(outdoor_c, solar_w_m2)
        sent.append(fleet.arrivals())
    readings = Readings(
        *(np.concatenate([vars(each)[column.name] for each in sent]) for column in fields(Readings))
    )
    readings = readings.take(np.lexsort((readings.time_s, readings.device)))
    weather = weather.reshape(2, -1, STEP_S // QUARTER_S).mean(axis=2)
    taken_s, identified = [0.0, 0.0], 0
    for first in range(0, houses, CHUNK_HOUSES):
        rows = np.arange(first, min(first + CHUNK_HOUSES, houses))
        own = readings.take(np.arange(*np.searchsorted(readings.device, [first, rows[-1] + 1])))
        own.device[:] -= first
        models = HouseModels.unknown(len(rows))
        for night in range(2):
            started_s, start_s = time.process_time(), START_S + night * DAY_S
            known = own.take((own.time_s > start_s) & (own.time_s <= start_s + WINDOW_S))
            sky = weather[:, night * DAY_S // STEP_S :][:, : WINDOW_S // STEP_S]
            period_s, no_sensor_c = periods_s(known.device, known.time_s), np.full(len(known), np.nan)
            models = fit_chunk(
                Chunk(start_s, known, period_s, no_sensor_c, *sky, models, rows % 7 == 0, rows >= 0)
            ).models
            taken_s[night] += time.process_time() - started_s
        identified += int(models.identified.sum())
    return taken_s[0], taken_s[1], identified


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the fit of houses' thermal models.")
    parser.add_argument("data", type=Path, help="darkgreybox's demo_data.csv")
    parser.add_argument("--darkgreybox", type=Path, metavar="PYTHON", help="an interpreter that has it")
    parser.add_argument("--houses", type=int, default=1000)
    options = parser.parse_args()
    own_s, own_k = own_fit(options.data)
    print(f"heatpool     {own_s:6.3f} s, held out {own_k:.2f} K")
    for model in ("TiTeTh", "TiTeThRia") if options.darkgreybox else ():
        their_s, their_k = their_fit(options.darkgreybox, options.data, model)
        print(f"{model:13}{their_s:6.3f} s, held out {their_k:.2f} K; {their_s / own_s:.0f} times as long")
    if options.houses > 0:
        first_s, next_s, identified = nights_s(options.houses)
        print(f"{identified} of {options.houses} houses: first night {first_s:.1f} s, next {next_s:.1f} s")


if __name__ == "__main__":
    main()
