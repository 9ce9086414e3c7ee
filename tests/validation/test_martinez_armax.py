import numpy as np
import pytest
from scipy.signal import lfilter

from validation.martinez.armax import Armax, fit_percent, identify

TRUE = Armax(
    np.poly([0.9, 0.6, -0.3, 0.2])[1:], np.array([0.3, -0.1, 0.05, 0]), np.array([0.1, 0, 0, 0.2]), 0.5
)


def test_a_known_model_is_found_under_coloured_noise():
    signal, draw, noise = np.random.default_rng(0).normal(size=(3, 40, 360))
    response = TRUE.simulate(signal, draw) + lfilter([1, TRUE.c], [1, *TRUE.a], 0.02 * noise)
    found = identify(response, signal, draw)
    assert np.hstack(found) == pytest.approx(np.hstack(TRUE), abs=0.02)
    assert found.is_stable
    assert not found._replace(a=np.poly([1.01, 0, 0, 0])[1:]).is_stable


def test_the_state_space_form_is_the_same_model():
    signal, draw, noise = np.random.default_rng(0).normal(size=(3, 50))
    noise[0] = 0
    transition, from_signal, from_draw, from_error = TRUE.state_space()
    state, outputs = np.zeros(4), []
    for step in range(49):
        state = (
            transition @ state
            + from_signal * signal[step]
            + from_draw * draw[step]
            + from_error * noise[step]
        )
        outputs.append(state[0] + noise[step + 1])
    expected = TRUE.simulate(signal, draw)[:49] + lfilter([1, TRUE.c], [1, *TRUE.a], noise[1:])
    assert outputs == pytest.approx(expected)


def test_the_fit_is_100_when_exact_and_0_for_the_mean():
    response = np.array([[1.0, 3.0]] * 3)
    assert fit_percent(response, np.array([[1, 3], [2, 2], [1.5, 2.5]])) == pytest.approx([100, 0, 50])
