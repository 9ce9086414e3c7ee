"""The stores that take and give whole arrays."""

import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sqlalchemy import text

from app.core.devices import Command, Schedules
from app.core.rollup import Channel, Rollup
from app.core.series import Series
from app.store import inbox, measurements, pools, rollups, schedules, series
from app.store.measurements import COPY_FROM_ROWS, PARTITION_S, Batch
from app.store.pools import PoolSpec

T0 = 1_700_000_100


@pytest.fixture
def db(database):
    with database.transaction() as db:
        pools.add(db, PoolSpec(id="p", zone="DK1", kind="relay"), 0)
        yield db


def batch(device_rows, times_s, **values):
    columns = {"power_kw": np.ones(len(times_s))} | {name: np.array(v, float) for name, v in values.items()}
    return Batch(np.broadcast_to(device_rows, len(times_s)).astype(np.int64), np.array(times_s), columns)


@pytest.mark.parametrize("count", [6, 3 * COPY_FROM_ROWS])
def test_both_write_paths_keep_values_and_nulls_across_partitions(db, count):
    times_s = np.linspace(T0, T0 + 3 * PARTITION_S, count).astype(np.int64)
    indoor_c = np.where(np.arange(count) % 2, np.nan, np.random.default_rng(0).normal(21, 1, count))
    sent = batch(5, times_s, indoor_c=indoor_c, blocked=np.resize([1, 0, np.nan], count))
    assert measurements.add(db, sent.take(np.arange(count)[::-1])).has_value().all()
    stored = measurements.read(db, np.array([5]), from_s=0, to_s=2 * T0, limit=count)
    np.testing.assert_array_equal(stored.column("indoor_c"), indoor_c)
    np.testing.assert_array_equal(stored.column("blocked")[:3], [1, 0, np.nan])
    assert db.scalar(text("SELECT count(*) FROM measurements WHERE indoor_c IS NULL")) == count // 2
    assert db.scalar(text("SELECT time_s FROM latest_readings")) == times_s[-1]


def test_a_bulk_report_with_repeats_stores_only_the_first_of_each(db):
    measurements.add(db, batch(1, [T0 + 7], power_kw=[3.0]))
    times_s = [*range(T0, T0 + COPY_FROM_ROWS), T0]
    is_new = measurements.add(db, batch(1, times_s, power_kw=np.arange(len(times_s)))).has_value()
    assert np.flatnonzero(~is_new).tolist() == [7, COPY_FROM_ROWS]
    stored = measurements.read(db, np.array([1]), from_s=T0, to_s=T0 + 8, limit=8)
    assert stored.column("power_kw").tolist() == [0, 1, 2, 3, 4, 5, 6, 3]


def test_writers_that_overlap_store_each_reading_once(database):
    def write(seed):
        times_s = T0 + 3600 * np.random.default_rng(seed).permutation(1000)
        with database.transaction() as db:
            return measurements.add(db, batch(1, times_s)).has_value().sum()

    with ThreadPoolExecutor(4) as threads:
        assert sum(threads.map(write, range(4))) == 1000


def test_writers_that_merge_into_the_same_rows_add_each_value_once(database):
    def write(name):
        with database.transaction() as db:
            sent = batch(1, T0 + np.arange(500), **{name: np.full(500, 20.0)})
            return [(~np.isnan(each)).sum() for each in measurements.add(db, sent).values.values()]

    with ThreadPoolExecutor(4) as threads:
        added = np.sum(list(threads.map(write, ["indoor_c", "tank_c"] * 4)), axis=0)
    assert added.tolist() == [500, 1000]


def test_the_inbox_keeps_later_readings_and_drops_retired_devices(db):
    inbox.append(
        db, "p", batch([30, 10, 20, 10], [T0, T0 + 600, T0, T0 - 300], power_kw=[0.1, 0.2, 0.3, 0.4])
    )
    (due,) = inbox.drain(db, "p", 1, np.array([10, 30]), T0)
    assert (due.device.tolist(), due.power_kw.tolist()) == ([1, 0], [0.1, 0.4])
    assert np.isnan(due.tank_c).all()
    assert [len(each) for each in inbox.drain(db, "p", 1, np.array([10, 30]), T0 + 599)] == [0]
    assert [each.time_s.tolist() for each in inbox.drain(db, "p", 1, np.array([10]), T0 + 600)] == [
        [T0 + 600]
    ]


def test_the_inbox_reads_and_erases_in_the_layouts_of_earlier_releases(db):
    put = text("INSERT INTO inbox (pool_id, pool_version, first_s, readings) VALUES ('p', 1, 0, :readings)")
    unmarked = b"".join(struct.pack("<qq3d", row, T0, 1.0, 20.0, 50.0) for row in (1, 2))
    marked = b"".join(struct.pack("<qq4d", row, T0 + 1, 2.0, 21.0, 51.0, 35.0) for row in (1, 2))
    for erases in (False, True):
        db.execute(put, [{"readings": unmarked}, {"readings": struct.pack("<q", -1) + marked}])
        inbox.append(db, "p", batch(1, [T0 + 2], energy_kwh=[7.5]))
        if erases:
            inbox.remove_device(db, "p", 2)
        (due,) = inbox.drain(db, "p", 1, np.array([1, 2]), T0 + 2)
        own = due.take(due.device == 0)
        assert len(due) == (3 if erases else 5) and own.power_kw.tolist() == [1, 2, 1]
        np.testing.assert_array_equal(own.forward_c, [np.nan, 35, np.nan])
        np.testing.assert_array_equal(own.energy_kwh, [np.nan, np.nan, 7.5])


def test_a_running_job_leaves_the_readings_of_a_device_enrolled_meanwhile(db):
    version = pools.change(db, "p").version
    inbox.append(db, "p", batch(2, [T0]))
    assert [len(each) for each in inbox.drain(db, "p", version - 1, np.array([1]), T0)] == [0]
    assert [len(each) for each in inbox.drain(db, "p", version, np.array([1, 2]), T0)] == [1]


def test_a_full_inbox_is_drained_in_portions(db, monkeypatch):
    monkeypatch.setattr(inbox, "PORTION_READINGS", 4)
    for first_s in range(T0, T0 + 10, 2):
        inbox.append(db, "p", batch(1, [first_s, first_s + 1]))
    portions = [(each.time_s - T0).tolist() for each in inbox.drain(db, "p", 1, np.array([1]), T0 + 99)]
    assert portions == [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9]]


def test_the_stored_rollup_adds_up_exactly_as_in_memory(db):
    random = np.random.default_rng(1)
    expected = Rollup()
    for start_s in (9000, 0, 2700):
        added = Rollup(start_s, random.normal(size=(8, len(Channel))))
        assert rollups.add(db, "p", added)[0] == start_s
        expected = expected.plus(added)
    np.testing.assert_array_equal(rollups.read(db, "p", -900, 18_000).sums, expected.window(-900, 18_000))


def test_rows_from_before_a_channel_was_added_count_it_as_zero(db):
    rollups.add(db, "p", Rollup(0, np.ones((2, 2))))
    rollups.add(db, "p", Rollup(900, np.ones((1, len(Channel)))))
    assert rollups.read(db, "p", 0, 1800).sums[:, :3].tolist() == [[1, 1, 0], [2, 2, 1]]


def test_nan_never_overwrites_a_series(db):
    series.plans.merge(db, "p", {"purchased_kw": Series(0, np.array([1.0, 2.0]))})
    newer = {
        "purchased_kw": Series(0, np.array([np.nan, 0.0])),
        "reference_kw": Series(900, np.array([1 / 3])),
    }
    assert [series.plans.merge(db, "p", newer) for _ in range(2)] == [1, 0]
    stored = series.plans.read(db, "p", 0, 2700)
    np.testing.assert_array_equal(stored["purchased_kw"].values, [1, 0, np.nan])
    np.testing.assert_array_equal(stored["reference_kw"].values, [np.nan, 1 / 3, np.nan])


def test_only_changed_schedules_are_written(db):
    def issue(device_rows, commands):
        count = len(commands)
        command = np.array([[each, Command.NONE] for each in commands], np.int8)
        issued = Schedules(T0, np.full(count, 1800), np.full((count, 2), T0), command)
        return schedules.issue(db, "p", np.array(device_rows), issued)

    assert issue([1, 2, 3], [0, 0, 0]) == 3
    assert issue([1, 2, 3], [0, 0, 0]) == 0
    assert issue([1, 3, 4], [0, 1, 0]) == 2
    assert db.scalar(text("SELECT command FROM schedules WHERE device_row = 3")) == [1, -1]
    assert schedules.last_issued(db, "p").in_force(T0).tolist() == [0, 1, 0]
