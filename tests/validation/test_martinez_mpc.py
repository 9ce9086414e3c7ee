import numpy as np
import pytest

from app.core.commands import probability_of, shift_of
from app.core.devices import Devices
from app.kinds.water_heater.broadcast_signals import probabilistic_switching, set_point_variation
from validation.martinez.mpc import Mpc, StateSpace

MODEL = StateSpace(np.array([[0.9]]), np.array([0.1]), np.array([0.02]), np.array([0.9]))


def follow(mpc, wanted, gain=0.1, feedback=False):
    response, signals = 0.0, []
    for _ in range(60):
        signals.append(mpc.step(np.full(60, wanted), np.ones(60), response if feedback else None))
        response = 0.9 * response + gain * signals[-1] + 0.02
    return response, np.array(signals)


@pytest.mark.parametrize("horizon_steps", [30, 60])
def test_the_mpc_follows_its_own_model_and_keeps_its_bounds(horizon_steps):
    mpc = Mpc(MODEL, horizon_steps)
    response, signals = follow(mpc, 0.5)
    assert (response, signals[-1], signals.max()) == pytest.approx((0.5, 0.3, 0.95), abs=1e-3)
    assert follow(mpc, -50)[1] == pytest.approx(-0.95)
    assert mpc.failures == 0


def test_feedback_mends_a_wrong_model():
    assert follow(Mpc(MODEL), 0.5, gain=0.05)[0] == pytest.approx(0.35, abs=0.01)
    assert follow(Mpc(MODEL), 0.5, gain=0.05, feedback=True)[0] == pytest.approx(0.5, abs=0.03)


def test_a_solve_that_fails_is_counted_and_sends_nothing():
    mpc = Mpc(MODEL)
    assert (mpc.step(np.full(30, np.nan), np.zeros(30)), mpc.failures) == (0, 1)


def test_a_signal_is_a_share_of_each_deadband_or_a_probability():
    devices = Devices(np.ones(2), np.array([55.0, 50]), np.array([60, 52.5]), np.array([65.0, 55]))
    assert shift_of(set_point_variation(0.1, devices)) == pytest.approx([1, 0.5])
    assert probability_of(probabilistic_switching(-0.5, devices)) == pytest.approx([-0.5, -0.5])
