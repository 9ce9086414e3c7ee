import pytest

from app.core.errors import InvalidInputError
from app.core.timegrid import format_time
from app.feeds.files.cells.times import parse_starts_s
from app.feeds.files.sheets.table import Column


def parsed(*cells):
    return [format_time(time_s) for time_s in parse_starts_s(Column("start", cells, range(len(cells))))]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T23:00:00.000Z",
        "2024-01-31T22:59:59.999Z",
        "2024-02-01 00:00+01",
        "2024-02-01 00:00:00 +0100",
        "2024-01-31T24:00:00+01:00",
        "20240131T230000Z",
        "2024-01-31 23:00:00 UTC",
        "2024/2/1 0:00 GMT+1",
        "1.2.24 0:00 CET",
        "1. februar 2024 kl. 00.00 CET",
        "1706742000",
        "1706742000000",
        "01.02.2024 00.00 +01:00",
        "31-01-2024 23:00 (UTC)",
        "1/31/2024 6:00 PM -05:00",
        "Wed, 31 Jan 2024 23:00:00 GMT",
        "February 1, 2024 12:00 am +01:00",
    ],
)
def test_spellings(cell):
    assert parsed(cell) == ["2024-01-31T23:00:00Z"]


def test_other_rows_settle_day_and_month():
    assert parsed("01/02/2024 00:00Z", "13/02/2024 00:00Z")[0] == "2024-02-01T00:00:00Z"
    assert parsed("01/02/2024 00:00Z", "01/13/2024 00:00Z")[0] == "2024-01-02T00:00:00Z"


def test_the_repeated_autumn_hour_is_told_by_its_offset():
    assert parsed("2024-10-27 02:00+02:00", "2024-10-27 02:00+01:00") == [
        "2024-10-27T00:00:00Z",
        "2024-10-27T01:00:00Z",
    ]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("2024-01-31", "has no offset"),
        ("31.01.2024 23:00", "has no offset"),
        ("01/02/2024 00:00Z", "day or the month first"),
        ("31-01-24 23:00Z", "no four-digit year"),
        ("2024-02-30T00:00:00Z", "not a real date"),
        ("2024-01-31T25:00:00Z", "not a real date"),
        ("2024-01-31T23:07:00Z", "not on a quarter-hour"),
        ("0001-01-01T00:00:00+01:00", "correct the year"),
        ("45322.958", "has no offset.*--time-zone"),
    ],
)
def test_a_bad_or_ambiguous_time_is_refused(cell, cause):
    with pytest.raises(InvalidInputError, match=cause):
        parsed(cell)
