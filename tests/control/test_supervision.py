"""What exempt devices leave of a pool's flexibility, and the estimate of the baseline."""

from dataclasses import replace

import numpy as np
import pytest

from app.control import controller
from app.core.devices import Devices, Readings
from app.core.pool import Pool
from app.core.records import Situation
from app.core.rollup import Channel, Rollup
from app.core.series import Series, Weather
from app.core.settings import control_settings
from app.core.timegrid import DAY_S
from app.kinds.relay import dispatcher
from app.kinds.sg_ready.dispatcher import allowed_levels
from app.kinds.water_heater.dispatcher import mean_charge

NOW_S, COUNT = 19_737 * DAY_S, 10
STEERED_SHARE = {
    "relay": lambda pool, memory: 1 - dispatcher.census(pool, memory, NOW_S)[0],
    "sg-ready": lambda *own: np.less(*allowed_levels(*own, NOW_S, NOW_S)).mean(),
    "water-heater": lambda *own: mean_charge(*own, NOW_S, NOW_S)[2],
}


def pool_of(kind):
    devices = Devices(*(np.full(COUNT, value) for value in (4.0, 19.5, 21.5, 23.5)))
    return Pool("DK1", kind, devices, control_settings({}))


@pytest.mark.parametrize("kind", STEERED_SHARE)
def test_the_share_that_bids_rest_on_leaves_exempt_devices_out(kind):
    pool = pool_of(kind)
    memory, values = (
        controller.new_memory(pool),
        (np.full(COUNT, value) for value in (NOW_S, 2.0, 21.0, 55.0)),
    )
    controller.observe(pool, memory, Readings(np.arange(COUNT), *values))
    before = STEERED_SHARE[kind](pool, memory)
    controller.supervise(pool, memory, np.arange(COUNT) >= 6)
    assert before - STEERED_SHARE[kind](pool, memory) == pytest.approx(0.4)


@pytest.mark.parametrize("kind", STEERED_SHARE)
def test_the_baseline_spreads_shifted_energy_out_again(kind):
    pool, start_s, quarters = pool_of(kind), NOW_S - 3 * DAY_S, np.arange(3 * 96)
    sums = np.zeros((len(quarters), len(Channel)))
    sums[:, Channel.REPORTED_KWH] = pool.rated_kw / 4
    sums[:, Channel.ENERGY_KWH] = np.where(quarters % 96 < 24, 10.0, 0.0)  # 40 kW for a quarter of each day
    weather = Weather(Series(start_s, np.zeros(len(quarters))), Series(start_s, np.zeros(len(quarters))))
    situation = Situation(None, Rollup(start_s, sums), Series(), weather, Series(), Series())
    memory = controller.new_memory(pool)
    assert len(controller.baseline_kw(pool, memory, situation, NOW_S).values) == 0
    estimate = controller.baseline_kw(
        pool, memory, replace(situation, model=controller.prior_model(pool)), NOW_S
    )
    assert estimate.end_s == NOW_S
    assert estimate.values == pytest.approx(10.0)
