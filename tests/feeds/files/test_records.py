import gzip
import io
import random
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from app.api.csv_reply import text_cell
from app.api.device_files import parse_devices
from app.core.errors import HeatpoolError, InvalidInputError, TooLargeError
from app.core.timegrid import format_time
from app.feeds.files.homes.telemetry import Layout, parse_telemetry
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets import big_table
from app.store.measurements import VALUE_NAMES

CLEAN = "device,time,power_kw,indoor_c\n007,2024-01-14T10:00:00Z,1.25,20\n1e5,2024-01-14T10:05:07Z,0,\n"
EXPECTED = [("007", "2024-01-14T10:00:00Z", 1.25, 20.0), ("1e5", "2024-01-14T10:05:07Z", 0.0, None)]
DEVICES = "id,rated_kw,min_c,target_c,max_c\n007,4.5,20,,25\n1e5,3,,,\n"
SPECS = [("007", 4.5, 20, 22.5, 25, None, None, None), ("1e5", 3, 19.5, 21.5, 23.5, None, None, None)]


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def readings(content, **options):
    """Return each row's values, or why it cannot be read."""
    file = parse_telemetry(as_bytes(content), VALUE_NAMES, ReadOptions(**options), Layout())
    rows = []
    for row, time_s in enumerate(file.time_s):
        values = [None if np.isnan(column[row]) else column[row] for column in file.values.values()]
        faults = [
            f"{file.devices.lines[row]} {why(row)}"
            for is_bad, why in file.faults + file.bad_cells
            if is_bad[row]
        ]
        rows.append(faults[0] if faults else (file.devices.at(row), format_time(time_s), *values))
    return rows


def devices(content, **options):
    listed, _ = parse_devices(as_bytes(content), ReadOptions(**options), 1000)
    return [each.to_spec("relay") for each in listed]


def workbook(*rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (gzip.compress(CLEAN.encode()), {}),
        (("Export\n\n" + CLEAN.replace(",", "\t")).encode("utf-16"), {}),
        (
            "Dato;Tid;Enhed;Effekt (W);Rumtemperatur [°F]\r\n"
            "14-01-2024;11:00;007;1250,0;68\r\n;;;;\r\n14-01-2024;11:05:07;1e5;0;N/A\r\n".encode("cp1252"),
            {"time_zone": "Europe/Copenhagen"},
        ),
        (
            'Heat pump ID,UTC timestamp,Power,Room temp\n,,W,K\n="007",1/14/2024 10:00 AM,"1,250",293.15\n'
            "'1e5,1/14/2024 10:05:07 AM,0,-",
            {},
        ),
        ("id;ts;power;indoor\n007;1705226400;1250;68\n1e5;1705226707000;0;", {"unit": "W,°F"}),
        ("id;ts;power;indoor\n007;1705226400;1,25 kW;20 °C\n1e5;1705226707;0 W;", {}),
        (
            workbook(
                ["Device", "Time", "Power (kW)", "Indoor temperature"],
                ["007", datetime.fromisoformat("2024-01-14T11:00"), 1.25, 20],
                ["1e5", datetime.fromisoformat("2024-01-14T11:05:07"), 0, None],
            ),
            {"time_zone": "CET"},
        ),
    ],
    ids=range(7),
)
def test_readings_as_people_save_them(content, options):
    assert readings(content, **options) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        DEVICES,
        "Name;Device ID;Rated power (W);Min temp;Max temp\nAnn;007;4500;20,0;25\nBo;1e5;3000;;",
        "id,rated_kw,comfort.min_c,Max (°F)\n,-,-,-\n007,4.5,20,77\n1e5,3",
        workbook(["Our houses"], [], ["Serial no.", "kW", "Min", "Max"], ["007", 4.5, 20, 25], ["1e5", 3]),
    ],
    ids=range(4),
)
def test_devices_as_people_save_them(content):
    assert devices(content) == SPECS


def test_no_id_is_enrolled_garbled_and_no_total_as_a_device():
    assert (
        devices("id,kw\nSøren Å,4".encode("cp1252"))[0].id
        == devices("id,kw\nSøren\xa0A\u030a,4")[0].id
        == "Søren Å"
    )
    for content, cause in [
        ("id,kw\nДиз,4".encode("cp1251"), "UTF-8"),
        ("id,kw\na,4\nb,3\nTotal,7", "line 4.*totals"),
        (
            "id;kw\nh-1;4\n7,35999E+17;4",
            "line 3: id: '7,35999E.17' is a long id that a spreadsheet has rounded",
        ),
        (workbook(["id", "kw"], [7.07057500012345e17, 4]), "line 2.*rounded"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            devices(content)


def test_an_id_that_repeats_within_a_file_is_named():
    notes = parse_devices(b"id,kw\na,4\nb,3\na ,4", ReadOptions(), 10)[1].all_notes()
    assert notes == ["line 4: the id 'a' repeats line 2, and is one device"]


def test_each_device_has_its_own_repeated_autumn_hour():
    rows = [f"{device},2023-10-29 0{hour}:30,1" for hour in (1, 2, 2, 3) for device in "ab"]
    expected = [f"2023-10-{time}:30:00Z" for time in ("28T23", "29T00", "29T01", "29T02") for _ in "ab"]
    for step in (1, -1):
        read = readings("\n".join(["device,time,power_kw", *rows[::step]]), time_zone="Europe/Oslo")
        assert [row[1] for row in read] == expected[::step]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("device,time,power\na,2024-01-14 10:00,1", "line 2.*--time-zone"),
        ("device,time,power\na,01/02/2024 10:00Z,1", "line 2.*--date-order"),
        ("device;time;power_w\na;2024-01-14 10:00Z;1.250", "line 2.*could be 1.25 or 1250"),
        ("device,time,Power (BTU/h)\na,2024-01-14 10:00Z,1", "no column for power_kw"),
        ("device,time,power_w,power_kw\na,2024-01-14 10:00Z,1,2", "both power_kw"),
        ("time,power\n2024-01-14 10:00Z,1", "--device"),
        ("device,time,power\n", "no rows"),
        ("a,2024-01-14 10:00Z,1", "no header"),
    ],
)
def test_a_file_in_doubt_is_refused_with_its_cause(content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        readings(content)


def test_portions_change_neither_values_nor_lines(monkeypatch):
    rows = [f"d{row % 3};2024-01-14T10:{row:02}Z;{row},5;" for row in range(60)]
    rows[20], rows[30], rows[45] = "", "device;time;power_kw;note", "d;2024-01-14T10:00Z;much;"
    rows[37] += '"two\nlines"'
    text = "\n".join(["Title", rows[30], *rows])
    whole = readings(text)
    assert len(whole) == 58 and whole[43].startswith("49 power_kw: 'much' is not a number")
    for characters in (45, 100, 170):
        monkeypatch.setattr(big_table, "PORTION_CHARACTERS", characters)
        assert readings(text) == whole
        with pytest.raises(InvalidInputError, match=r"line 64: .* more cells"):
            readings(text + "\na;b;c;d;e")
    with pytest.raises(TooLargeError, match="limit of 1 rows"):
        parse_devices(DEVICES.encode(), ReadOptions(), 1)


def test_any_id_reads_back_from_an_export():
    chance = random.Random(1)
    ids = [
        "".join(chance.choices("a1=+-@'\";,| ø", k=chance.randint(0, 5))) + chance.choice("a1") + end
        for end in ("", '"', "'", " ") * 100
    ]
    ids = [each for each in ids if each == each.rstrip() and "#" not in each]
    text = "\n".join(["id,rated_kw", *(f"{text_cell(each)},4" for each in ids)])
    assert [spec.id for spec in devices(text)] == ids


def test_a_mutated_file_gives_a_result_or_a_clear_error():
    chance = random.Random(4)
    pieces = [*(bytes([each]) for each in b"\"',;\t\n\r#.-e9 \0\xff"), b"1e999", b"nan", b" W", b"9" * 400]
    samples = [(readings, CLEAN), (readings, CLEAN.replace("Z", "")), (devices, DEVICES)]
    outcomes = set()
    for _ in range(1500):
        read, sample = chance.choice(samples)
        content = bytearray(sample.encode())
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(content) + 1)
            content[at : at + chance.choice((0, 0, 1, 9))] = chance.choice([b"", *pieces])
        try:
            outcomes.add(bool(read(bytes(content), time_zone="CET")))
        except HeatpoolError as error:
            outcomes.add(len(str(error)) < 500 and "refused")
    assert outcomes == {True, "refused"}
