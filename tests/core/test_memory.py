import numpy as np
from numpy.testing import assert_array_equal

from app.core.memory import Memory


def blank(devices):
    return Memory({"ring": np.full((devices, 2), -1, np.int16)}, {"counted_s": np.zeros((), np.int64)})


def test_rows_follow_their_devices_when_some_retire_and_others_enrol():
    earlier, memory = blank(3), blank(4)
    earlier.devices["ring"][:] = [[1, 2], [3, 4], [5, 6]]
    earlier.pool["counted_s"][...] = 900
    memory.restore(earlier.to_bytes(), np.array([0, 2, -1, -1]))
    assert_array_equal(memory.devices["ring"], [[1, 2], [5, 6], [-1, -1], [-1, -1]])
    assert memory.pool["counted_s"] == 900


def test_arrays_that_another_release_kept_otherwise_start_anew():
    earlier = Memory({"ring": np.ones((1, 3)), "gone": np.ones(1)}, {"counted_s": np.ones(2)})
    memory = blank(1)
    memory.devices["added"] = np.array([7.0])
    memory.restore(earlier.to_bytes(), np.array([0]))
    assert {name: array.tolist() for name, array in memory.devices.items()} == {
        "ring": [[-1, -1]],
        "added": [7],
    }
    assert memory.pool["counted_s"] == 0
