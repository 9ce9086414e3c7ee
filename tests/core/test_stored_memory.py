import numpy as np
import pytest
from numpy.testing import assert_array_equal

from app.core.errors import ConflictError
from app.core.memory import Memory
from app.core.stored_memory import Layout, Migration, restore, to_bytes

PLAIN = Layout()


def blank(devices):
    return Memory({"ring": np.full((devices, 2), -1, np.int16)}, {"counted_s": np.zeros((), np.int64)})


def reopened(earlier, memory, layout=PLAIN, earlier_layout=PLAIN, rows=None):
    """Fill `memory`, and return what was reset."""
    count = len(next(iter(memory.devices.values())))
    stored = to_bytes(earlier, {"": earlier_layout})
    return restore(memory, {"": layout}, stored, np.arange(count) if rows is None else np.array(rows))


def test_rows_follow_their_devices_when_some_retire_and_others_enrol():
    earlier, memory = blank(3), blank(4)
    earlier.devices["ring"][:] = [[1, 2], [3, 4], [5, 6]]
    earlier.pool["counted_s"][...] = 900
    assert reopened(earlier, memory, rows=[0, 2, -1, -1]) == []
    assert_array_equal(memory.devices["ring"], [[1, 2], [5, 6], [-1, -1], [-1, -1]])
    assert memory.pool["counted_s"] == 900


@pytest.mark.parametrize("dtype", [np.int16, np.int64, np.float32, np.bool_])
def test_a_type_that_cannot_hold_the_values_is_reset_and_named(dtype):
    memory = Memory({"x": np.zeros(3, dtype)}, {})
    assert reopened(Memory({"x": np.array([np.nan, 2.7, 1.7e9])}, {}), memory) == ["x"]
    assert not memory.devices["x"].any()


def test_a_wider_type_keeps_the_values():
    memory = Memory({"x": np.zeros(2, np.int64)}, {})
    assert reopened(Memory({"x": np.array([-3, 9], np.int8)}, {}), memory) == []
    assert memory.devices["x"].tolist() == [-3, 9]


def test_another_shape_or_a_missing_array_is_reset_and_named():
    earlier, memory = Memory({"ring": np.ones((1, 3), np.int16), "gone": np.ones(1)}, {}), blank(1)
    assert reopened(earlier, memory) == ["ring", "counted_s"]
    assert memory.devices["ring"].tolist() == [[-1, -1]]


def test_a_name_in_the_code_may_change_while_its_key_stays():
    memory = Memory({"level": np.zeros(2)}, {})
    layout = Layout(stored_keys={"level": "rung"})
    assert reopened(Memory({"rung": np.array([1.0, 4.0])}, {}), memory, layout) == []
    assert memory.devices["level"].tolist() == [1, 4]
    assert b'"rung"' in to_bytes(memory, {"": layout})


@pytest.mark.parametrize(("length", "kept"), [(2, [[9, 8]]), (4, [[9, 8, 7, 0]])])
def test_a_growing_array_keeps_its_start(length, kept):
    memory = Memory({"blocks_s": np.zeros((1, length), int)}, {})
    assert (
        reopened(Memory({"blocks_s": np.array([[9, 8, 7]])}, {}), memory, Layout(growing=["blocks_s"])) == []
    )
    assert memory.devices["blocks_s"].tolist() == kept


def to_seconds(stored):
    stored.devices["lock_s"] = stored.devices.pop("lock_min") * 60


def doubled(stored):
    stored.devices["lock_s"] = stored.devices["lock_s"] * 2


MIGRATIONS = (Migration(convert=to_seconds), Migration(added=["fresh"], convert=doubled))


@pytest.mark.parametrize(
    ("done", "arrays"), [(0, {"lock_min": [5]}), (1, {"lock_s": [300]}), (2, {"lock_s": [600], "fresh": [7]})]
)
def test_each_version_takes_only_the_migrations_after_it(done, arrays):
    earlier = Memory({name: np.array(values) for name, values in arrays.items()}, {})
    memory = Memory({"lock_s": np.zeros(1, int), "fresh": np.full(1, 7)}, {})
    assert (
        reopened(earlier, memory, Layout(migrations=MIGRATIONS), Layout(migrations=MIGRATIONS[:done])) == []
    )
    assert (memory.devices["lock_s"][0], memory.devices["fresh"][0]) == (600, 7)


def test_the_state_of_a_later_release_is_refused():
    with pytest.raises(ConflictError, match="stored in version 3, and this release reads up to 1"):
        reopened(blank(1), blank(1), PLAIN, Layout(migrations=MIGRATIONS))
