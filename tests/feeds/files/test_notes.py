"""What the readers of prices and weather assume, leave out or doubt."""

import io
import zipfile

import numpy as np
import pytest

from app.core.errors import InvalidInputError
from app.core.timegrid import format_time
from app.feeds.files.clean_csv import format_clean_csv
from app.feeds.files.kinds import PRICES, WEATHER
from app.feeds.files.options import ReadOptions
from app.feeds.files.series import parse_rows

MIDNIGHT_S = 1_709_247_600  # of 1 March 2024 in Central Europe


def read(content, kind=WEATHER, **options):
    rows = parse_rows(content.encode() if isinstance(content, str) else content, kind, ReadOptions(**options))
    lines = [line.rstrip("\n,").split(",") for line in list(format_clean_csv(rows))[1:]]
    return {start[11:16]: float(value) for start, value, *_ in lines}, " ".join(rows.notes)


def stepped(header, values, step_s=3600):
    rows = (f"{format_time(MIDNIGHT_S + step_s * row)},{value}" for row, value in enumerate(values))
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("header", "values", "options", "said"),
    [
        ("start,price_eur_mwh", [61, 58, 70], {}, ""),
        ("time,price", [61, 58, 70], {"unit": "EUR/MWh"}, ""),
        ("time,price (EUR/kWh)", [0.06, 0.05, 0.07], {}, ""),
        ("time,price", [61, 58, 70], {}, "no unit, so EUR/MWh is assumed"),
        ("time,price (DKK)", [610, 580, 700], {"eur_rate": 7.46}, "only a currency, so DKK/MWh is assumed"),
        ("start,price_eur_mwh", [0.21, -0.01, 0.3], {}, "look like prices a kWh"),
        ("time,price (SEK/MWh)", [2.1, 3.4, 1.3], {"eur_rate": 11.2}, "look like prices a kWh"),
        ("start,price_eur_mwh", [40] * 24 + [0] * 24, {}, "every price is zero on 2024-03-02"),
        ("start,price_eur_mwh", [40] * 25 + [0] * 23, {}, ""),
    ],
)
def test_an_assumed_unit_and_unlikely_prices_are_said(header, values, options, said):
    notes = read(stepped(header, values), PRICES, **options)[1]
    assert said in notes if said else not notes


def test_weather_on_change_holds_until_its_next_row_or_until_the_sensor_is_lost():
    rows = [
        "sensor.yard,-4.5,2024-03-01T05:03:40.512Z",
        "sensor.yard,-5,2024-03-01T05:38:00Z",
        "sensor.yard,unavailable,2024-03-01T06:10:10Z",
        "sensor.yard,-3,Fri Mar 01 2024 08:55:00 GMT+0200 (Eastern European Standard Time)",
    ]
    values, notes = read("\n".join(["entity_id,state,last_changed", *rows]))
    assert values == {"05:15": -4.5, "05:30": -4.5, "05:45": -5, "06:00": -5, "07:00": -3}
    assert "each value is taken to hold until the next" in notes
    with pytest.raises(InvalidInputError, match=r"sensor\.hall, sensor\.yard"):
        read("\n".join(["entity_id,state,last_changed", *rows, "sensor.hall,20,2024-03-01T05:20:00Z"]))


def test_fast_weather_is_averaged_and_its_outage_stays_a_gap():
    lines = stepped("time,temperature_c", np.arange(15), step_s=300).split("\n")
    assert read("\n".join(lines[:4] + lines[10:]))[0] == {"23:00": 1, "23:45": 10, "00:00": 13}


def test_a_stations_archive_is_read_past_its_metadata_and_its_codes():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("Metadaten_Geraete.txt", "Stations_ID;Von_Datum;Temperatur\n7;19990101;PT 100\n")
        archive.writestr("stations.txt", "id;name\n7;Heide\n")
        archive.writestr(
            "produkt.txt", "MESS_DATUM;TT_TU\n2024030100;-2.0\n2024030101;-99.9\n2024030102;-3.0\n"
        )
    values, notes = read(file.getvalue(), time_zone="UTC")
    assert values == {"00:00": -2, "02:00": -3}
    assert "-99.9 on line 3" in notes
    assert "'stations.txt', which is left out" in notes
