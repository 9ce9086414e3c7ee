"""The thesis's controllers and ours, on the thesis's terms: exact readings at once, and unlimited signals."""

from dataclasses import dataclass, field, replace

import numpy as np

from app.backtest.loop import new_fleet, new_pool
from app.control import controller
from app.core.arrays import Codes, Floats, Ints
from app.core.devices import Readings
from app.core.series import Series
from app.kinds.sg_ready import triggering
from app.kinds.sg_ready.levels import LEVELS
from validation.triebel.case import QUARTER_MIN, Case

BASELINES = ("random", "sorted", "pi")
_ANY_BLOCKS = 288  # One block in every five-minute period of a day is no limit at all.


@dataclass
class Baseline:
    """The controllers of section 6.1: one step's error sets the next step's signals. Both gains are 1."""

    name: str
    setpoint_kw: Floats  # a quarter-hour
    run_time: Ints
    idle_unit_kw: float
    step_min: int = 1
    integral_kw: float = 0.0
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(1))

    @classmethod
    def new(cls, case: Case, name: str, setpoint_kw: Floats, step_min: int = 1) -> "Baseline":
        idle_unit_kw = case.uncontrolled[0].power_kw.max() / case.devices  # See the text under eq. 6.1.
        return cls(name, setpoint_kw, np.zeros(case.devices, np.int64), idle_unit_kw, step_min)

    def __call__(self, minute: int, power_kw: Floats) -> Codes:
        quarter, past_min = divmod(max(minute - self.step_min, 0), QUARTER_MIN)
        control_kw = self.setpoint_kw.item(quarter) - float(power_kw.sum())
        if self.name == "pi":
            self.integral_kw = control_kw + (self.integral_kw if past_min else 0.0)
            control_kw += self.integral_kw
        triggering.count_run_time(self.run_time, power_kw)
        order = triggering.shuffled(self.run_time, self.rng) if self.name == "random" else self.run_time
        return LEVELS.command[triggering.trigger(control_kw, power_kw, order, self.idle_unit_kw)]


class Ours:
    """The default dispatcher, which starts knowing only rated powers, and is told nothing but power.

    Like a baseline, it sets a step's signals from the step before: it is called in that step's last second.
    With `ahead` it is called as the service calls it, a whole period earlier.
    """

    step_min = 5

    def __init__(self, case: Case, setpoint_kw: Floats, *, ahead: bool = False) -> None:
        scenario = replace(
            case.scenario, control_changes={"blocks_per_day": _ANY_BLOCKS, "signal_hold_minutes": 0}
        )
        self.setpoint_kw, self._start_s, self._ahead = setpoint_kw, case.world.start_s, ahead
        self._pool = new_pool(scenario, new_fleet(scenario, self._start_s, enrolled=False))
        self._memory = controller.new_memory(self._pool)

    def __call__(self, minute: int, power_kw: Floats) -> Codes:
        now_s, count = self._start_s + 60 * minute, len(power_kw)
        if minute:
            unknown_c = np.full(count, np.nan)
            readings = Readings(
                np.arange(count), np.full(count, now_s), power_kw.copy(), unknown_c, unknown_c
            )
            controller.observe(self._pool, self._memory, readings)
        reference_kw = Series(self._start_s, self.setpoint_kw)
        called_s = now_s if self._ahead else now_s - 1
        return controller.dispatch(self._pool, self._memory, reference_kw, called_s).schedules.in_force(now_s)
