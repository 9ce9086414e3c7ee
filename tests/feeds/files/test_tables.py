"""The services' tables in their own layouts, and plain tables as people make them."""

import io
import zipfile
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core.errors import InvalidInputError, TooLargeError
from app.core.timegrid import format_time
from app.feeds.files.kinds import PRICES, REGULATING, WEATHER
from app.feeds.files.options import ReadOptions
from app.feeds.files.series import parse_rows
from app.feeds.files.sheets import workbook

CET = {"time_zone": "Europe/Copenhagen"}
A, B = "2024-01-31T23:00Z", "2024-02-01T00:00Z"
METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n56,9,5,{},X,Y\n\n"


def read(content, kind=PRICES, **options):
    """Return the rows by their time. In text, `¶` ends a line."""
    content = content.replace("¶", "\n").encode() if isinstance(content, str) else content
    rows = parse_rows(content, kind, ReadOptions(**options))
    return {
        format_time(start_s).replace(":00Z", "Z"): [None if np.isnan(value) else value for value in values]
        for start_s, values in zip(rows.start_s, rows.values.tolist(), strict=True)
    }


SAME_PRICES = {
    "new Energi Data Service": (
        "TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK¶2024-01-31 23:00:00;"
        "2024-02-01 00:00:00;DK1;"
        "41,5;309¶2024-01-31 23:00:00;2024-02-01 00:00:00;DK2;9;67¶2024-02-01 00:00:00;"
        "2024-02-01 01:00:00;DK1;-2;-15",
        {"zone": "dk1"},
    ),
    "only Danish time and kroner": (
        "HourDK,SpotPriceDKK¶2024-02-01T00:00:00,311.25¶2024-02-01T01:00:00,-15",
        {"eur_rate": 7.5},
    ),
    "two auctions": (
        "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (UTC),Intraday Price (EUR/MWh)¶"
        "31/01/2024 23:00:00 - 01/02/2024 00:00:00,BZN|DE-LU,Sequence Sequence 2,7,,¶"
        "31/01/2024 23:00:00 - 01/02/2024 00:00:00,BZN|DE-LU,Sequence Sequence 1,41.5,,¶"
        "01/02/2024 00:00:00 - 01/02/2024 01:00:00,BZN|DE-LU,Sequence Sequence 1,-2,,",
        {"zone": "DE"},
    ),
    "a currency that changes": (
        "MTU (EET/EEST),Day-ahead Price [EUR/MWh],Currency,BZN|PL¶"
        "01.02.2024 01:00 - 01.02.2024 02:00,166,PLN¶"
        "01.02.2024 02:00 - 01.02.2024 03:00,-2,EUR",
        {"eur_rate": 4},
    ),
    "Nord Pool's portal": (
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)¶"
        "01.02.2024 00:00:00;01.02.2024 01:00:00;1;41.5¶01.02.2024 01:00:00;01.02.2024 02:00:00;1;-2",
        {"zone": "SE4"},
    ),
    "Nord Pool's web page": (
        "<html><table><tr><td colspan=4>Elspot Prices in NOK/MWh</td></tr><tr><td></td><td>"
        "Hours</td><td>SYS</td>"
        "<td>Troms&oslash;</td></tr><tr><td>01-02-2024</td><td>00&nbsp;-&nbsp;01</td><td>1</td><td>"
        "415,00</td></tr>"
        "<tr><td>01-02-2024</td><td>01&nbsp;-&nbsp;02</td><td>1</td><td>-20,00</td></tr></table></html>",
        {"zone": "NO4", "eur_rate": 10},
    ),
    "SMARD in English": (
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;"
        "Denmark 1 [€/MWh] Original resolutions¶"
        "Feb 1, 2024 12:00 AM;Feb 1, 2024 1:00 AM;-;41.50¶Feb 1, 2024 1:00 AM;Feb 1, 2024 2:00 AM;1;-2.00",
        {"zone": "DK1"},
    ),
    "old SMARD": (
        "Datum;Uhrzeit;Deutschland/Luxemburg[€/MWh]¶01.02.2024;00:00;41,5¶01.02.2024;01:00;-2",
        {},
    ),
    "øre": ("Dato;Time;Elpris (øre/kWh)¶01.02.2024;0;31,125¶01.02.2024;1;-1,5", CET | {"eur_rate": 7.5}),
    "cents": (
        "Datum;von;bis;Zeitzone;Preis in ct/kWh¶01.02.2024;00:00;01:00;CET;4,15¶01.02.2024;01:00;"
        "02:00;CET;-0,2",
        {},
    ),
    "a given unit": (f"time,price¶{A},0.0415¶{B},-0.002", {"unit": "EUR/kWh"}),
    "a row of units": (
        "Date,Day Ahead Auction¶UTC,EUR/kWh¶2024-01-31 23:00,0.0415¶2024-02-01 00:00,-0.002",
        {},
    ),
    "a price area": (f"time,PriceArea,Price¶{A},DK1,41.5¶{B},DK1,-2", {"zone": "DK1"}),
    "no header": (f"{A};41,5¶{B};-2", {}),
    "no header, with hours": ("01.02.2024,00:00,41.5¶01.02.2024,01:00,-2", CET),
    "an unnamed index": (f",0¶{A},41.5¶{B},-2", {}),
    "parts of a date": ("year,month,day,hour,value¶2024,2,1,0,41.5¶2024,2,1,1,-2", CET),
    "tight intervals": ("period,price¶2024-02-01 00:00-01:00,41.5¶2024-02-01 01:00-02:00,-2", CET),
    "end before start": (f"valid_to,valid_from,price¶{B},{A},41.5¶2024-02-01T01:00Z,{B},-2", {}),
    "a given order": ("time,price¶2/1/24 0:00,41.5¶2/1/24 1:00,-2", CET | {"date_order": "month-first"}),
    "given columns": (f"a,b,c¶{A},1,41.5¶{B},2,-2", {"time_column": "A", "value_column": "3"}),
    "a clock in the title": (
        "All times in UTC¶time,price¶2024-01-31 23:00,41.5¶2024-02-01 00:00,-2¶Source: us",
        {},
    ),
}


@pytest.mark.parametrize(("text", "options"), SAME_PRICES.values(), ids=SAME_PRICES)
def test_each_layout_gives_the_same_prices(text, options):
    assert read(text, **options) == {A: [41.5], B: [-2]}


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("time,price¶2024-02-01 00:00,1", PRICES, "line 2: .*no offset.*--time-zone"),
        ("time (UTC),price¶01/02/2024 00:00,1", PRICES, "--date-order"),
        ("time (CET),price¶2024-03-31 02:00,1", PRICES, "does not exist in CET"),
        ("time,price¶2024-07-01 00:00 CET,1", PRICES, "winter time in summer.*--time-zone"),
        (f"time,DK1,DK2¶{A},1,2", PRICES, "zones 'DK1, DK2'; pick one with --zone"),
        (f"time,buy price,sell price¶{A},1,2", PRICES, "--value-column"),
        (f"time,load¶{A},1", PRICES, "--value-column"),
        (f"time,price (SEK/MWh)¶{A},1", PRICES, "in SEK, not EUR.*--eur-rate"),
        (f"time,price (INR/MWh)¶{A},1", PRICES, "in INR, not EUR"),
        (f"time,price,currency¶{A},1,NOK", PRICES, "in NOK, not EUR"),
        (f"time,price¶{A},12 kr", PRICES, "kroner.*--eur-rate"),
        (f"time,Pris (øre)¶{A},120", PRICES, "not per what.*--unit"),
        (f"time,price per kWh¶{A},1", PRICES, "no named currency.*--unit"),
        (f"time;price¶{A};1,234", PRICES, "--decimal-mark"),
        (
            "time,price" + "".join(f"¶2024-02-01T{h:02}:00Z,0.1" for h in range(24)),
            PRICES,
            "look like those of a kWh",
        ),
        ("date,price¶2024-02-01,1¶2024-02-02,1", PRICES, "no time of day"),
        ("date,hour,price¶2024-02-01,1,5¶2024-02-01,2,5", PRICES, "from 0 or from 1"),
        (f"time,ImbalancePriceEUR,SpotPriceEUR¶{A},1,2", PRICES, "a regulating file, not a prices file"),
        (f"Imbalance prices¶time,DK1¶{A},1", PRICES, "a regulating file, not a prices file"),
        (f"time,price¶{A},1", REGULATING, "a prices file, not a regulating file"),
        (f"location_id,time,temperature_2m¶0,{A},1¶1,{A},2", WEATHER, "the places '0, 1'"),
        ("No data for this period", PRICES, "the file begins 'No data for this period'"),
    ],
)
def test_a_doubt_is_refused_with_what_settles_it(text, kind, message):
    with pytest.raises(InvalidInputError, match=message):
        read(text, kind)


@pytest.mark.parametrize("blank", ["", "-", "n/e", "N/A", "NaN"])
def test_no_value_is_a_gap(blank):
    assert read(f"time,price¶{A},{blank}¶{B},0") == {A: [None], B: [0]}


def test_a_zone_that_only_the_header_names_is_checked():
    with pytest.raises(InvalidInputError, match="no rows for the zone DK1, only for 'DK2'"):
        read(f"MTU,Day-ahead Price [EUR/MWh],Currency,BZN|DK2¶{A},1,EUR", zone="DK1")


def test_a_file_may_keep_winter_time_all_year():
    assert read("time (CET),price¶2024-03-31 02:00,1", time_zone="+01:00") == {"2024-03-31T01:00Z": [1]}


def test_two_columns_of_sun_need_a_choice():
    text = f"time,temp,GHI roof,GHI mast¶{A},1,2,3"
    with pytest.raises(InvalidInputError, match="pick one with --sun-column"):
        read(text, WEATHER)
    assert read(text, WEATHER, sun_column="ghi mast") == {A: [1, 3]}


def test_regulating_columns():
    entsoe = (
        "Imbalance settlement period (UTC),+ Imbalance Price [EUR/MWh] - SCA|AT,"
        "- Imbalance Price [EUR/MWh] - SCA|AT,"
        "Total Imbalance [MWh] - SCA|AT¶31.01.2024 23:00 - 31.01.2024 23:15,1,2,3"
    )
    assert read(entsoe, REGULATING, zone="AT") == {A: [None, None, 2]}
    names = [f"{zone} {name} Price (EUR)" for zone in ("NO1", "NO2") for name in ("Down", "Up", "Imbalance")]
    nord_pool = f"Delivery Start (CET);{';'.join(names)}¶01.02.2024 00:00:00;1;2;3;4;5;6"
    assert read(nord_pool, REGULATING, zone="NO2") == {A: [5, 4, 6]}


def test_open_meteo_keeps_one_offset_and_stamps_the_sun_at_the_end():
    text = METEO.format(7200) + (
        "time,temperature_2m (°F)¶2024-02-01T01:15,99¶¶"
        "time,apparent_temperature (°F),temperature_2m (°F),direct_radiation (W/m²),"
        "shortwave_radiation (W/m²)¶"
        "2024-02-01T01:00,0,32,1,10¶2024-02-01T02:00,0,41,1,20¶¶time,temperature_2m_max (°F)¶2024-02-01,50"
    )
    assert read(text, WEATHER, **CET) == {A: [0, 20], B: [5, None]}


def test_plain_weather_is_converted():
    text = f"Zeit;Taupunkt;Lufttemperatur [K];Globalstrahlung [J/cm²]¶{A};1;273,15;36¶{B};1;278,15;0"
    assert read(text, WEATHER) == {A: [0, 100], B: [5, 0]}


def test_epw_hours_end_in_standard_time_and_a_typical_year_becomes_one():
    rows = [(1984, 1, 31, 24, -1.5, 0), (1991, 7, 1, 13, 99.9, 700), (1991, 7, 1, 14, 20, 9999)]
    text = (
        "LOCATION,X,-,DNK,IWEC,061800,55.6,12.7,1.0,5.0¶COMMENTS 1,a¶DATA PERIODS,1,1,Data,Sunday,1/1,12/31"
    )
    text += "".join("¶{},{},{},{},60,?9,{},0,0,0,0,0,0,{},0".format(*row) for row in rows)
    assert read(text, WEATHER, year=2023) == {
        "2023-01-31T22:00Z": [-1.5, 0],
        "2023-07-01T11:00Z": [None, 700],
        "2023-07-01T12:00Z": [20, None],
    }
    assert {start[:4] for start in read(text, WEATHER)} == {"1984"}


@pytest.mark.parametrize(
    ("day", "hours", "first"), [("2024-03-31", 23, "30T23"), ("2024-10-27", 25, "26T22")]
)
def test_numbered_hours_count_from_midnight(day, hours, first):
    text = "date,hour,price" + "".join(f"¶{day},{hour},{hour + 10}" for hour in range(1, hours + 1))
    rows = parse_rows(text.replace("¶", "\n").encode(), PRICES, ReadOptions(**CET))
    assert format_time(rows.start_s[0])[8:13] == first
    assert set(np.diff(rows.start_s)) == {3600}
    assert rows.values[:, 0].tolist() == list(range(11, hours + 11))


@given(
    change=st.sampled_from(["2024-03-31T01:00Z", "2024-10-27T01:00Z"]),
    place=st.sampled_from(["Europe/Oslo", "Europe/Helsinki", "Europe/Lisbon"]),
    step_s=st.sampled_from([900, 3600]),
    spelling=st.sampled_from(["%Y-%m-%dT%H:%M", "%d.%m.%Y %H.%M", "%m/%d/%y %I:%M %p", "%d-%m-%Y;%H:%M"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    cents=st.lists(st.integers(-50_000, 400_000), min_size=20, max_size=20),
    before=st.integers(5, 14),
    order=st.sampled_from([1, -1]),
)
def test_local_times_survive_a_change_of_the_clock(
    change, place, step_s, spelling, encoding, cents, before, order
):
    start_s = int(datetime.fromisoformat(change).timestamp()) + step_s * (np.arange(20) - before)
    lines = [
        f"{datetime.fromtimestamp(time_s, ZoneInfo(place)):{spelling}};" + str(cent / 100).replace(".", ",")
        for time_s, cent in zip(start_s, cents, strict=True)
    ]
    header = ("Dato;Tid" if ";" in spelling else "Tidspunkt") + ";Pris (€/MWh)"
    rows = parse_rows(
        "\r\n".join([header, *lines[::order]]).encode(encoding), PRICES, ReadOptions(time_zone=place)
    )
    assert rows.start_s.tolist() == start_s.tolist()
    assert rows.values[:, 0].tolist() == [cent / 100 for cent in cents]


def xlsx(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook_is_read_from_the_sheet_of_its_kind():
    prices = [
        ["Prices"],
        [],
        ["Date", "Hour", "Price"],
        [date(2024, 2, 1), time(0), 1.234],
        [None, time(1), -2],
    ]
    weather = [["Time (UTC)", "Temp"], [datetime(2024, 1, 31, 23, tzinfo=UTC).replace(tzinfo=None), -3]]
    content = xlsx(Notes=[["Read me"]], Spot=prices, Weather=weather)
    assert read(content, **CET) == {A: [1.234], B: [-2]}
    assert read(content, WEATHER) == {A: [-3, None]}
    with pytest.raises(InvalidInputError, match=r"sheet 'Spot': line 4: .*--time-zone"):
        read(content)
    with pytest.raises(InvalidInputError, match="'Old, New' each hold such a table; pick one with --sheet"):
        read(twice := xlsx(Old=weather, New=[weather[0], [A, 7]]), WEATHER)
    assert read(twice, WEATHER, sheet="new") == {A: [7, None]}


def test_a_workbook_past_the_limits_is_refused(monkeypatch):
    content = xlsx(Sheet=[["x" * 500]] * 20)
    monkeypatch.setattr(workbook, "MAX_CELLS", 100)
    with pytest.raises(TooLargeError, match="limit of 100 cells"):
        read(content)
    monkeypatch.setattr(workbook, "MAX_FILE_MB", 0.01)
    with pytest.raises(TooLargeError, match="unpacks to more than"):
        read(content)


def test_an_archive_of_tables_is_joined():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("b.csv", f"time,price\n{B},-2")
        archive.writestr("a.csv", f"time,price\n{A},41.5")
        archive.writestr("readme.txt", "Prices")
    assert read(file.getvalue()) == {A: [41.5], B: [-2]}


@pytest.mark.parametrize(
    "option", [{"time_zone": "../x"}, {"date_order": "dmy"}, {"eur_rate": 0}, {"decimal_mark": ";"}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InvalidInputError, match=f"--{next(iter(option)).replace('_', '-')} "):
        ReadOptions(**option)
