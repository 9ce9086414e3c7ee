from dataclasses import replace

import numpy as np
import pytest

from app.core.commands import probability_of, shift_of
from app.core.devices import Command
from app.core.pool import Pool
from app.core.settings import control_settings
from app.fleet.fleet import Fleet
from app.fleet.settings import GatewaySettings, WaterHeaterFleetSettings
from tests.kinds.sg_ready.test_dispatcher import BERLIN, START_S, Rig

CONTROLS = ["switching", "set-point"]


def heater_rig(**settings):
    gateway = GatewaySettings(sends_temperatures=False)
    fleet = Fleet(WaterHeaterFleetSettings(), gateway, count=400, seed=1, start_s=START_S, time_zone=BERLIN)
    rig = Rig(Pool("DK1", "water-heater", fleet.devices, control_settings(settings)), fleet)
    rig.live(12, np.nan)
    return rig


@pytest.mark.parametrize("control", CONTROLS)
def test_a_broadcast_moves_the_pool_towards_its_reference(control):
    free_kw = heater_rig().live(1, np.nan)[3:].mean()
    for asked in (0.3, 2):
        moved = heater_rig(dispatcher=control, charge_to_c=73).live(1, asked * free_kw)[3:].mean() / free_kw
        assert 0.4 < (moved - 1) / (asked - 1) < 1.2


def test_all_but_the_control_group_get_one_probability_anew_in_each_period():
    rig = heater_rig(dispatcher="switching")
    sent = probability_of(rig.hold(4, 1e5, 0.0)[1:])
    assert ((sent == sent.max(axis=1, keepdims=True)).sum(axis=1) == 390).all()
    assert sent.min() == 0 and np.diff(sent.max(axis=1)).all()


def test_a_shift_is_one_share_of_each_deadband_within_the_pools_limits():
    rig = heater_rig(dispatcher="set-point", charge_to_c=68, hold_down_to_c=48)
    low_c, high_c = rig.pool.devices.min_c, rig.pool.devices.max_c
    for target_kw, power_kw, wanted_k in (
        (1e5, 0.0, np.minimum(0.95 * (high_c - low_c), (68 - high_c).clip(0))),
        (0, 3.0, -np.minimum(0.95 * (high_c - low_c), (low_c - 48).clip(0))),
    ):
        sent = rig.hold(10, target_kw, power_kw)[-1]
        steered = sent != Command.NORMAL
        assert steered.sum() == 390
        assert shift_of(sent)[steered] == pytest.approx(wanted_k[steered], abs=0.011)


@pytest.mark.parametrize("control", CONTROLS)
def test_a_step_may_be_repeated_and_the_dispatcher_changed(control):
    rig = heater_rig(dispatcher=control, charge_to_c=73)
    rig.live(1, 400)
    assert (rig.dispatch(400).command == rig.dispatch(400, after_s=20).command).all()
    rig.pool = replace(rig.pool, settings=control_settings({"hold_down_to_c": 10}))
    sent = rig.hold(2, 0, 1.0)[-1]
    assert (shift_of(sent) < -30).sum() == 390 and not probability_of(sent).any()
