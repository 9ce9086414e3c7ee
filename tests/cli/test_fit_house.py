"""`heatpool fit house`, in this process."""

import json

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.core.errors import HeatpoolError
from app.core.timegrid import format_time
from tests.support.houses import HOUSE, heat_loss_kw_k, record, time_constant_h

HEADER = ["time", "indoor_c", "outdoor_c", "heat_kw", "solar_w_m2"]
RECORD = record(days=10, step_s=3600)
VALUES = np.vstack([RECORD.indoor_c, RECORD.outdoor_c, RECORD.heat_kw, RECORD.solar_w_m2]).T.round(2)
TIMES = [format_time(1_705_276_800 + 3600 * hour) for hour in range(len(VALUES))]
FIGURES = ("heat_loss_kw_k", "time_constant_h", "holdout_rmse_k")


def table(header=HEADER, times=TIMES, values=VALUES):
    return [header, *([time, *row] for time, row in zip(times, values.tolist(), strict=False))]


def text(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows) + "\n"


def with_second_time(times):
    return [[*row, time] for row, time in zip(table(), ["Time (local)", *times], strict=True)]


def with_energy(title, energy, times=TIMES):
    """The house with a column of energy in place of its power."""
    return table([*HEADER[:3], title, HEADER[4]], times, np.c_[VALUES[:, :2], energy, VALUES[:, 3]])


def changes(*sensors, values=VALUES):
    """Home Assistant's history: one sensor after another, with a row only where its state changes."""
    rows = [["entity_id", "state", "last_changed"]]
    for sensor, states in zip(sensors, values.T[[0] * (len(sensors) - 4) + [0, 1, 2, 3]], strict=True):
        for row in np.flatnonzero(np.diff(states, prepend=np.inf) != 0):
            state = "unavailable" if np.isnan(states[row]) else round(states[row], 3)
            rows.append([sensor, state, TIMES[row].replace("Z", ".120Z")])
    return text([*rows, ["sensor.hall_humidity", 44, TIMES[3]], ["switch.boiler_power", "on", TIMES[3]]])


ROOM = "sensor.kitchen_temperature"
SENSORS = ROOM, "sensor.outside_temp", "sensor.boiler_power", "sensor.roof_irradiance"
HOURLY_KWH = VALUES[:, 2]
TOTAL_KWH = np.cumsum(HOURLY_KWH) - HOURLY_KWH


@pytest.fixture
def fit(tmp_path):
    def run(content, *flags):
        path = tmp_path / "house.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return json.loads(
            CliRunner().invoke(cli, ["fit", "house", str(path), *flags], catch_exceptions=False).stdout
        )

    return run


def test_a_clean_file_gives_the_house_back(fit):
    report = fit(text(table()))
    assert report["heat_loss_kw_k"] == pytest.approx(heat_loss_kw_k(HOUSE), rel=0.05)
    assert report["time_constant_h"] == pytest.approx(time_constant_h(HOUSE), rel=0.1)
    assert report["parameters"]["aperture_m2"] == pytest.approx(4.0, rel=0.2)
    assert (report["states"], report["notes"]) == (3, [])
    assert report["holdout_rmse_k"] < 0.2 < fit(text(table()), "--states", "1")["holdout_rmse_k"]
    assert report["intervals_95"].keys() == {*report["parameters"], *FIGURES[:2]}
    assert fit(text(table()), "--cop", "3")["heat_loss_kw_k"] == pytest.approx(
        3 * report["heat_loss_kw_k"], rel=0.05
    )


def test_the_last_fifth_is_neither_fitted_nor_fed_back(fit):
    warmer = VALUES.copy()
    warmer[193:, 0] += 1.5
    clean, report = fit(text(table())), fit(text(table(values=warmer)))
    assert report["parameters"] == clean["parameters"]
    assert report["holdout_rmse_k"] == pytest.approx(1.5, abs=0.15)


LOCAL = [f"{time[8:10]}.{time[5:7]}.{time[:4]} {time[11:16]}" for time in TIMES]
GERMAN = ["Zeit", "Raum (°C)", "Aussen (°C)", "Heizleistung (kW)", "Globalstrahlung (W/m²)"]
SAVED = {
    "decimal commas": (
        text(table(GERMAN, ["{}"] * 240), ";").replace(".", ",").format(*LOCAL).encode("cp1252"),
        [],
    ),
    "title, newest first, a repeat": ("My house\n\n" + text([HEADER, *table()[:0:-1], table()[5]]), []),
    "symbols and seconds": (
        text(
            table(
                ["Time", "T_int", "T_ext", "P_hea", "Ps"], range(0, 10**6, 3600), VALUES * [1, 1, 1000, 0.001]
            )
        ),
        [],
    ),
    "an index with no name": (
        text(table(["", "Ti", "Ta", "Ph", "Ps", "Th"], values=VALUES[:, [0, 1, 2, 3, 2]])),
        [],
    ),
    "named columns": (
        text(
            table(
                ["n", "Den (°F)", "Yard", "Boiler [W]", "Roof"],
                range(240),
                VALUES * [1.8, 1, 1000, 1] + [32, 0, 0, 0],
            )
        ),
        [
            "--time",
            "n",
            "--time-unit",
            "h",
            "--indoor",
            "den",
            "--outdoor",
            "3",
            "--heat-column",
            "Boiler",
            "--sun",
            "Roof",
        ],
    ),
    "totals": (text([*table(), ["Total", *VALUES.sum(axis=0)]]), []),
    "two times that agree": (text(with_second_time([f"{time[:-1]}+00:00" for time in TIMES])), []),
    "energy from each time": (text(with_energy("Heating (Wh)", 1000 * HOURLY_KWH)), []),
    "energy up to each time": (
        text(with_energy("boiler", np.roll(HOURLY_KWH, 1))),
        ["--heat", "boiler", "--energy-as", "interval-end"],
    ),
    "a counter that is reset": (
        text(
            with_energy(
                "Heat meter (MWh)", (TOTAL_KWH + np.where(np.arange(240) < 100, 52e3, -TOTAL_KWH[99])) / 1e3
            )
        ),
        [],
    ),
    "two thermometers": (
        text(table([*HEADER, "hall"], values=VALUES[:, [0, 1, 2, 3, 0]] + [1, 0, 0, 0, -1])),
        ["--indoor", "indoor_c", "--indoor", "hall"],
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_gives_the_same_model(fit, name):
    clean, report = fit(text(table())), fit(SAVED[name][0], *SAVED[name][1])
    assert [report[each] for each in FIGURES] == pytest.approx([clean[each] for each in FIGURES], rel=0.002)


@pytest.mark.parametrize(
    ("sensors", "values", "said"),
    [
        (SENSORS, VALUES * [1.8, 1.8, 1000, 1] + [32, 32, 0, 0], f"°F for '{ROOM}'"),
        (
            (*SENSORS[:2], "sensor.boiler_energy", SENSORS[3]),
            np.c_[VALUES[:, :2], 1e3 * TOTAL_KWH, VALUES[:, 3]],
            "Wh for",
        ),
    ],
    ids=["watts and fahrenheit", "a counter"],
)
def test_home_assistants_history_gives_the_house_back(fit, sensors, values, said):
    values = values.copy()
    values[100:112, :3] = np.nan
    if "energy" in sensors[2]:  # a counter that ticks while the heat is on has a row at each start too
        values[:, 2] += np.arange(240)
    report = fit(changes(*sensors, values=values))
    assert report["heat_loss_kw_k"] == pytest.approx(heat_loss_kw_k(HOUSE), rel=0.05)
    assert report["time_constant_h"] == pytest.approx(time_constant_h(HOUSE), rel=0.1)
    assert said in " ".join(report["notes"])


def test_impossible_and_frozen_readings_are_left_out_and_named(fit, tmp_path):
    values = VALUES.copy()
    values[40:44, 0], values[70, 0], values[90:93, 0], values[120:140, 0] = 0, 85, 38.5, 20.5
    values[160:162] = 0
    report = fit(text(table(values=values)))
    assert report["heat_loss_kw_k"] == pytest.approx(heat_loss_kw_k(HOUSE), rel=0.05)
    assert report["time_constant_h"] == pytest.approx(time_constant_h(HOUSE), rel=0.1)
    said = ["1 reading of 85.0", "9 readings of 0.0, 38.5", "hours of indoor readings are frozen"]
    assert all(part in note for part, note in zip(said, report["notes"], strict=True))
    errors = CliRunner().invoke(cli, ["fit", "house", str(tmp_path / "house.csv")]).stderr
    assert all(part in errors for part in said)


def test_a_workbook_with_no_sun_and_a_gap_is_fitted(fit, tmp_path):
    dark = VALUES[:, :3].copy()
    dark[:, 0] = record(HOUSE | {"aperture": 0.0}, days=10, step_s=3600).indoor_c[0]
    book, rows = openpyxl.Workbook(), table(values=dark)
    rows[30][1] = -127
    for row in rows[:60] + rows[80:205] + rows[215:]:
        book.active.append(row)
    book.save(tmp_path / "house.xlsx")
    report = fit((tmp_path / "house.xlsx").read_bytes())
    assert report["heat_loss_kw_k"] == pytest.approx(heat_loss_kw_k(HOUSE), rel=0.05)
    assert "aperture_m2" not in report["parameters"]
    assert report["holdout_rmse_k"] < 0.3


def test_rooms_are_named_and_their_losses_add_up(fit):
    other = record(days=10, step_s=3600, seed=1, house=HOUSE | {"hea": 0.3, "ch": 1.5, "ci": 5.0})
    rows = table(
        [*HEADER, "attic", "attic_kw"], values=np.vstack([VALUES.T, other.indoor_c, other.heat_kw]).T
    )
    report = fit(text(rows), "--indoor", "2", "--heat", "4", "--indoor", "attic", "--heat", "attic_kw")
    assert [(room["name"], *room["to_rooms_kw_k"]) for room in report["rooms"]] == [
        ("indoor_c", "attic"),
        ("attic", "indoor_c"),
    ]
    assert report["heat_loss_kw_k"] == pytest.approx(
        heat_loss_kw_k(HOUSE) + heat_loss_kw_k(HOUSE | {"hea": 0.3}), rel=0.07
    )


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (text(table()[:20]), [], "cannot be identified: a fit needs 36 hours"),
        (text(table()[:2]), [], "cannot be identified"),
        (text(table()[:3]), [], "cannot be identified"),
        (text(table(values=VALUES * [0, 1, 1, 1] + [21, 0, 0, 0])), [], "cannot be identified: .* stuck"),
        (text(table(values=VALUES * [1, 1, 0, 1])), [], "cannot be identified: the heating is never on"),
        (text(table(values=VALUES * [np.nan, 1, 1, 1])), [], "cannot be identified"),
        (text(table(values=VALUES * [1.8, 1, 1, 1] + [32, 0, 0, 0])), [], "line 2: indoor_c.*--unit"),
        (
            text(table(["time", "indoor_c", "outdoor_c", "gas", "x"])),
            [],
            "heat_kw; name it with --heat-column",
        ),
        (text(table()), ["--energy-as", "sums"], "--energy-as 'sums' is not one of counter"),
        (
            text(with_second_time(TIMES[1:] + TIMES[:1])),
            [],
            "give different times; pick one with --time-column",
        ),
        (changes(ROOM, "sensor.attic_temperature", *SENSORS[1:]), [], "pick one with --indoor-column"),
        (text(table()), ["--indoor", "cellar"], "--indoor-column 'cellar' is not one of"),
        (text(table(times=range(240))), [], "--time-unit"),
        (text([*table(), [TIMES[0], 30, 0, 0, 0]]), [], "lines 2 and 242"),
        (text([*table(), [TIMES[0], "warm", 0, 0, 0]]), [], "line 242: indoor_c: 'warm' is not a number"),
        (text([*table(), ["2090-01-01T00:00:00Z", 20, 0, 0, 0]]), [], "limit of 3660 days"),
        (text(table()), ["--cop", "nan"], "--cop"),
        ("", [], "empty|no header"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_file_that_will_not_do_gets_the_cause(fit, content, flags, cause):
    with pytest.raises(HeatpoolError, match=cause):
        fit(content, *flags)


@pytest.mark.parametrize(
    ("name", "most_k"),
    [("armadillo_data_H2", 0.5), ("darkgreybox_demo_data", 0.59), ("flexhouse_inputPRBS1", 0.6)],
)
def test_real_buildings_beat_one_state(fit, public_data, name, most_k):
    content = (public_data / "devices" / f"{name}.csv").read_bytes()
    assert fit(content)["holdout_rmse_k"] <= most_k < fit(content, "--states", "1")["holdout_rmse_k"]
