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
    "two thermometers": (
        text(table([*HEADER, "hall"], values=VALUES[:, [0, 1, 2, 3, 0]] + [1, 0, 0, 0, -1])),
        ["--indoor", "indoor_c", "--indoor", "hall"],
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_gives_the_same_model(fit, name):
    clean, report = fit(text(table())), fit(SAVED[name][0], *SAVED[name][1])
    assert [report[each] for each in FIGURES] == pytest.approx([clean[each] for each in FIGURES], rel=0.002)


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
        (text(table([*HEADER[:3], "Heat (kWh)", "x"])), ["--heat", "Heat"], "is energy"),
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
