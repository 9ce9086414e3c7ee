from datetime import date, datetime

import numpy as np
import pytest

from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S, QUARTER_S, format_time, to_epoch_s
from app.market import calendar


def at_s(text):
    return to_epoch_s(datetime.fromisoformat(text))


@pytest.mark.parametrize(
    ("zone", "day", "start", "quarters"),
    [
        ("DK1", "2024-01-15", "2024-01-14T23:00:00Z", 96),
        ("DK1", "2024-03-31", "2024-03-30T23:00:00Z", 92),
        ("DK1", "2024-10-27", "2024-10-26T22:00:00Z", 100),
        ("FI", "2024-03-31", "2024-03-30T22:00:00Z", 92),
        ("PT", "2024-10-27", "2024-10-26T23:00:00Z", 100),
    ],
)
def test_a_delivery_day_is_the_zones_own(zone, day, start, quarters):
    start_s, end_s = calendar.day_bounds_s(zone, date.fromisoformat(day))
    assert (format_time(start_s), (end_s - start_s) / QUARTER_S) == (start, quarters)
    days = [calendar.day_of(zone, time_s).isoformat() for time_s in (start_s - 1, start_s, end_s - 1, end_s)]
    assert days[0] < days[1] == day == days[2] < days[3]


@pytest.mark.parametrize(
    ("day", "gate"),
    [
        ("2024-03-31", "2024-03-30T11:00Z"),
        ("2024-04-01", "2024-03-31T10:00Z"),
        ("2024-10-27", "2024-10-26T10:00Z"),
        ("2024-10-28", "2024-10-27T11:00Z"),
    ],
)
def test_the_gate_is_at_noon_and_prices_come_an_hour_later(day, gate):
    assert calendar.gate_s(date.fromisoformat(day)) == at_s(gate)
    assert calendar.publication_s(date.fromisoformat(day)) == at_s(gate) + 3600


@pytest.mark.parametrize("zone", ["DK1", "FI", "PT"])
def test_every_zone_learns_the_same_hours_prices_at_the_same_moment(zone):
    publication_s, midnight_s = at_s("2024-01-15T12:00Z"), at_s("2024-01-16T00:00+01:00")
    assert calendar.published_until_s(zone, publication_s - 1) == midnight_s
    for now_s in (publication_s, midnight_s - 1, midnight_s, publication_s + DAY_S - 1):
        assert calendar.published_until_s(zone, now_s) == midnight_s + DAY_S


@pytest.mark.parametrize("zone", ["DK1", "FI", "PT"])
def test_the_wall_clock_follows_both_changes_of_a_year(zone):
    times_s = np.arange(at_s("2024-01-01T00:00Z"), at_s("2025-01-01T00:00Z"), 2 * QUARTER_S)
    clock = calendar.time_zone(zone)
    offsets_s = [datetime.fromtimestamp(time_s, clock).utcoffset().seconds for time_s in times_s.tolist()]
    assert (calendar.local_s(zone, times_s) - times_s).tolist() == offsets_s


def test_an_unknown_zone_is_named_beside_the_known_ones():
    with pytest.raises(InvalidInputError, match=r"'DK3'.*DK1, DK2"):
        calendar.time_zone("DK3")
