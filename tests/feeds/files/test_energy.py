"""Uploads of energy by the interval, of counters, and of Home Assistant's history."""

import numpy as np
import pytest

from app.core.errors import InvalidInputError
from app.core.timegrid import format_time
from app.feeds.files.homes.energy import EnergyAs
from app.feeds.files.homes.telemetry import Layout, parse_telemetry
from app.feeds.files.options import ReadOptions

NAMES = ("power_kw", "energy_kwh", "indoor_c", "outdoor_c")


def read(*lines, columns=None, energy_as=None, **options):
    """Return each field's values by their time of day in UTC, and the notes."""
    layout = Layout("h", columns or {}, energy_as)
    file = parse_telemetry("\n".join(lines).encode(), NAMES, ReadOptions(**options), layout)
    assert not any(fault.is_bad.any() for fault in file.faults + file.bad_cells)
    times = [format_time(time_s)[11:16] for time_s in file.time_s]
    values = {
        name: {time: value for time, value in zip(times, column.tolist(), strict=True) if not np.isnan(value)}
        for name, column in file.values.items()
    }
    return values, " ".join(file.notes)


def quarters(header, *values):
    return header, *(f"2024-02-01T10:{15 * row:02}:00Z,{value}" for row, value in enumerate(values))


@pytest.mark.parametrize(
    ("header", "values", "flags", "first", "said"),
    [
        ("time,Consumption (kWh)", (0.5, 0.25, 0.75), {}, "10:00", "interval that ends at"),
        ("From,Energy [Wh]", (500, 250, 750), {}, "10:15", "interval that starts at"),
        ("time,consumption", (0.5, 0.25, 0.75), {"unit": "kWh"}, "10:00", "interval that ends at"),
        ("time,Usage", (500, 250, 750), {}, "10:00", "Wh for 'Usage'"),
        ("start,power_kw", (2, 1, 3), {}, "10:15", "the start of each row's period"),
        (
            "time,x",
            (0.5, 0.25, 0.75),
            {"columns": {"energy_kwh": "x"}, "energy_as": EnergyAs.INTERVAL_START},
            "10:15",
            "kWh for 'x'",
        ),
    ],
)
def test_an_intervals_energy_is_the_mean_power_up_to_its_end(header, values, flags, first, said):
    found, notes = read(*quarters(header, *values), **flags)
    assert (list(found), list(found["power_kw"].values())) == (["power_kw"], [2, 1, 3])
    assert min(found["power_kw"]) == first
    assert said in notes


def test_a_grid_companys_export_keeps_its_hours_as_the_clock_goes_back():
    spans = [("01:00", "02:00"), ("02:00", "02:00"), ("02:00", "03:00"), ("03:00", "04:00")]
    rows = [
        f"27.10.2024 {start};27.10.2024 {end};{1500 + 100 * at};Wh" for at, (start, end) in enumerate(spans)
    ]
    found, notes = read("Von;Bis;Menge;Einheit", *rows, time_zone="Europe/Berlin")
    assert found == {"power_kw": {"00:00": 1.5, "01:00": 1.6, "02:00": 1.7, "03:00": 1.8}}
    assert notes == ""


@pytest.mark.parametrize(
    ("header", "values", "totals"),
    [
        ("time,energy_kwh", (7.5, 8, 0.25), [7.5, 8, 0.25]),
        ("time,Energy (kWh)", (5200, 5200, 5200.5), [5200, 5200, 5200.5]),
        ("time,Total energy (Wh)", (1000, 1400, 1500, 1900), [1, 1.4, 1.5, 1.9]),
        ("time,Meter reading", (81000, 81400, 81900), [81, 81.4, 81.9]),
    ],
)
def test_a_counter_stays_a_counter(header, values, totals):
    found, notes = read(*quarters(header, *values))
    assert list(found["energy_kwh"].values()) == pytest.approx(totals)
    assert ("running total" in notes) == ("energy_kwh" not in header)


def test_a_bare_value_is_what_its_unit_says():
    assert read(*quarters("time,value,unit", "900,W"))[0] == {"power_kw": {"10:00": 0.9}}
    with pytest.raises(InvalidInputError, match="--power-column, --energy-column"):
        read(*quarters("time,value", 1, 3, 2))


def test_energy_whose_interval_is_unknown_or_too_long_is_refused():
    with pytest.raises(InvalidInputError, match="shows no interval"):
        read(*quarters("time,kWh", 1))
    with pytest.raises(InvalidInputError, match="export it by the hour"):
        read("time,kWh", "2024-02-01T00:00Z,31", "2024-02-02T00:00Z,28", "2024-02-03T00:00Z,33")


HISTORY = [
    "entity_id,state,last_changed",
    "sensor.hp_power,1800,2024-02-01T10:00:00.000Z",
    "sensor.hp_power,0,2024-02-01T10:07:30.000Z",
    "sensor.hp_power,unavailable,2024-02-01T10:15:00.000Z",
    "sensor.hp_power,600,2024-02-01T10:25:00.000Z",
    "sensor.den_temperature,68,2024-02-01T10:02:00.000Z",
    "sensor.den_temperature,unknown,2024-02-01T10:20:00.000Z",
    "sensor.den_temperature,69.8,2024-02-01T10:31:00.000Z",
    "sensor.porch,32,2024-02-01T10:03:00.000Z",
    "sensor.den_battery,90,2024-02-01T10:03:00.000Z",
]


def test_a_history_of_changes_gives_mean_powers_and_each_thermometers_own_rows():
    found, notes = read(*HISTORY, columns={"outdoor_c": "porch"})
    assert found == {
        "power_kw": {"10:05": 1.8, "10:10": 0.9, "10:15": 0, "10:30": 0.6},
        "indoor_c": {"10:02": 20, "10:31": 21},
        "outdoor_c": {"10:03": 0},
    }
    assert "W for 'sensor.hp_power', °F for 'sensor.den_temperature'" in notes


def test_a_column_of_units_settles_what_each_sensor_measures():
    rows = ["sensor.plug,4200,Wh,2024-02-01T10:00Z", "sensor.plug,4300,Wh,2024-02-01T10:20Z"]
    header = "entity_id,state,unit_of_measurement,last_changed"
    found, notes = read(
        header, *rows, "sensor.room,20,°C,2024-02-01T10:05Z", columns={"power_kw": "sensor.plug"}
    )
    assert found == {"energy_kwh": {"10:00": 4.2, "10:20": 4.3}, "indoor_c": {"10:05": 20}}
    assert "assumed" not in notes
