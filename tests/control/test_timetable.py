import pytest

from app.control.timetable import Job, due_slot_s
from app.core.timegrid import DAY_S, SLOT_S
from app.market import calendar
from tests.control.cases import at_s


@pytest.mark.parametrize(
    ("job", "now", "slot"),
    [
        (Job.DAILY, "11:25", None),
        (Job.DAILY, "11:30", "11:30"),
        (Job.DAILY, "11:55", "11:30"),
        (Job.DAILY, "12:00", None),
        (Job.HOURLY, "11:50", "10:55"),
        (Job.HOURLY, "11:55", "11:55"),
        (Job.HOURLY, "12:00", "11:55"),
        (Job.DISPATCH, "11:59", "11:55"),
        (Job.SETTLE, "11:59", "11:45"),
    ],
)
def test_each_job_is_due_for_its_newest_slot(job, now, slot):
    assert due_slot_s(job, "DK1", at_s(f"2024-01-16T{now}+01:00")) == (
        slot and at_s(f"2024-01-16T{slot}+01:00")
    )


@pytest.mark.parametrize("zone", ["DK1", "FI", "PT"])
@pytest.mark.parametrize("first", ["2024-03-30T00:00Z", "2024-10-26T00:00Z"])
def test_the_daily_job_is_due_once_a_day_across_a_clock_change(zone, first):
    ticks_s = range(at_s(first), at_s(first) + 3 * DAY_S, SLOT_S)
    slots_s = {due_slot_s(Job.DAILY, zone, now_s) for now_s in ticks_s} - {None}
    assert len(slots_s) == len({calendar.day_of(zone, slot_s) for slot_s in slots_s}) == 3
