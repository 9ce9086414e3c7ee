"""The bin model's fit to pulses, by the measure of table 4.1.

It knows only held, free and charged heaters, and steps by five minutes. So its pulse charges or holds a share
of the heaters, for whole periods, where the thesis's shifts every set point by a share of its deadband.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np

from app.control import controller
from app.core.arrays import Floats, Ints
from app.core.devices import Devices
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from app.dispatch import expectations
from app.dispatch.expectations import SLOTS, Responses
from app.fleet.water_heater.draws import SLOT_STEPS
from app.kinds.water_heater import bins
from app.kinds.water_heater.charge import Charges
from app.kinds.water_heater.thermostats import FREE, LEVELS, commands_for, thermostats_of
from validation.martinez.armax import fit_percent
from validation.martinez.models import SIGNS, pulses
from validation.martinez.ours import EPOCH_S, new_pool, readings
from validation.martinez.trials import Baseline, Trials, from_hour

NAMES = {False: "ours, no readings", True: "ours, a period ahead"}  # by whether it reads during the hour


def fits_percent(
    learning: Trials, testing: Trials, baseline: Baseline, hours: Sequence[int]
) -> dict[tuple[str, int, int], Floats]:
    """Return the fits by name, hour and sign. As in the thesis, each hour and sign is learned apart."""
    fits = {}
    for hour, learner, tester in zip(hours, _watch(learning, hours), _watch(testing, hours), strict=True):
        usual = from_hour(baseline.power, hour).reshape(-1, SLOT_STEPS).mean(axis=1)
        for sign in SIGNS:
            for reads, name in NAMES.items():
                _, _, learned = _pulse(learning, *learner, sign, reads=reads)
                power, foreseen, _ = _pulse(testing, *tester, sign, reads=reads, share=learned)
                fits[name, hour, sign] = fit_percent(power - usual, foreseen - usual)
    return fits


def _watch(trials: Trials, hours: Sequence[int]) -> Iterator[tuple[Pool, Memory]]:
    """Feed the model the power of all trials as one uncontrolled pool, up to each hour of the second day."""
    columns = (np.tile(getattr(trials.devices, each.name), trials.count) for each in fields(Devices))
    pool = new_pool(Devices(*columns))
    memory = controller.new_memory(pool)
    for hour in hours:
        while trials.now_s < DAY_S + hour * HOUR_S:
            power_kw = trials.live_period().ravel()
            controller.observe(pool, memory, readings(trials.now_s, power_kw))
        yield pool, memory


def _levels(trials: Trials, sign: int) -> Ints:
    """Return command levels, with a row for each period and a column for each heater of each trial."""
    rng = np.random.default_rng([*trials.seeds, trials.now_s])
    heights = np.abs(pulses(rng, trials.count, sign))[:, SLOT_STEPS // 2 :: SLOT_STEPS].T
    chosen = rng.random(trials.power_kw.shape) < heights[:, :, None]
    return FREE + sign * chosen.reshape(len(heights), -1)


def _pulse(
    trials: Trials, pool: Pool, memory: Memory, sign: int, *, reads: bool, share: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """Return the power, its prediction, and the bins' shares. Given a `share`, nothing is learned."""
    trials, memory, thermostats = trials.branch(), copy.deepcopy(memory), thermostats_of(pool)
    charges, responses, rated_kw = memory.view(Charges), memory.view(Responses), pool.devices.rated_kw
    everyone, power_kw, foreseen_kw = np.ones(len(rated_kw), bool), [], []
    for level in _levels(trials, sign):
        slot = (EPOCH_S + trials.now_s) // SLOT_S
        if share is not None:
            responses.share[:] = share
        options = bins.new_options(len(rated_kw))
        bins.weigh_options(options, charges, responses, rated_kw, thermostats, slot)
        expectations.expect(responses, options.case, options.power_kw, level, everyone, slot)
        charges.sent_level[:, slot % SLOTS], charges.sent_slot[slot % SLOTS] = level, slot
        foreseen_kw.append(responses.expected_kw[:, slot % SLOTS].reshape(trials.count, -1).sum(axis=1))

        codes = commands_for(pool, LEVELS.command[level, None]).ravel()
        drawn_kw = trials.live_period(codes)
        power_kw.append(drawn_kw.sum(axis=1))
        read = readings(trials.now_s, drawn_kw.ravel())
        if reads:
            controller.observe(pool, memory, read)
        else:
            period_s = np.full(len(read), SLOT_S)
            expectations.learn(
                responses, rated_kw, (read.device, read.time_s, period_s, read.power_kw, read.tank_c)
            )
    return np.array(power_kw).T / trials.rated_kw, np.array(foreseen_kw).T / trials.rated_kw, responses.share
