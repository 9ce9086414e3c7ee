"""Triebel 2017, section 6.1."""

import numpy as np
import pytest

from app.kinds.sg_ready.triggering import count_run_time, shuffled, trigger

RUN_TIME = np.array([3, -9, 8, -2, -5])
POWER_KW = np.array([1.0, 0.0, 3.0, 0.0, 0.0])  # an active unit draws 2 kW


def test_run_times_count_up_while_on_and_down_while_off():
    run_time = np.array([4, 4, -4, -4])
    count_run_time(run_time, np.array([2.0, 0.02, 2.0, 0.02]))
    assert run_time.tolist() == [5, -1, 1, -5]


@pytest.mark.parametrize(
    ("control_kw", "levels"),
    [
        (0.0, [1, 1, 1, 1, 1]),
        (-0.1, [1, 1, 0, 1, 1]),  # rounded up, and the longest run first
        (-6.0, [0, 1, 0, 0, 1]),  # then the shortest pause
        (-99.0, [0, 0, 0, 0, 0]),
        (2.1, [1, 2, 1, 1, 2]),  # the longest pauses first
        (10.0, [2, 2, 2, 2, 2]),
        (12.0, [2, 3, 2, 2, 2]),
        (24.0, [3, 4, 3, 3, 4]),
        (99.0, [4, 4, 4, 4, 4]),
    ],
)
def test_the_sorted_controller_follows_figure_6_3(control_kw, levels):
    assert trigger(control_kw, POWER_KW, RUN_TIME, 4.5).tolist() == levels


def test_with_no_active_unit_the_given_power_stands_in():
    assert trigger(9.0, np.zeros(5), -np.arange(1, 6), 4.5).tolist() == [1, 1, 1, 2, 2]


@pytest.mark.parametrize(("control_kw", "units"), [(-1.0, {0, 2}), (1.0, {1, 3, 4})])
def test_the_random_controller_picks_any_unit_that_can_answer(control_kw, units):
    rng = np.random.default_rng(1)
    levels = np.array([trigger(control_kw, POWER_KW, shuffled(RUN_TIME, rng), 4.5) for _ in range(30)])
    assert set(np.nonzero(levels != 1)[1]) == units
