import numpy as np
import pytest
from scipy.signal import lfilter

from app.core.filters import first_order


@pytest.mark.parametrize("shape", [(50,), (50, 3), (1,), (20, 2, 2)])
@pytest.mark.parametrize(("gain", "earlier_gain"), [(1.0, 0.0), (0.1, 0.0), (0.05, 0.05)])
def test_the_filter_gives_what_scipy_gives(shape, gain, earlier_gain):
    values = np.random.default_rng(1).standard_normal(shape)
    expected = lfilter([gain, earlier_gain], [1, -0.9], values, axis=0)

    np.testing.assert_allclose(first_order(values, 0.9, gain, earlier_gain), expected, atol=1e-14)


def test_the_filter_leaves_its_input_alone_and_takes_an_empty_one():
    values = np.ones(3)

    assert first_order(values, 0.5).tolist() == [1.0, 1.5, 1.75]
    assert values.tolist() == [1.0, 1.0, 1.0]
    assert first_order(np.empty(0), 0.5).shape == (0,)
