import numpy as np
import pytest

from app.core.trades import Activation, Block, Direction, activated_kw

UP, DOWN = Direction.UP, Direction.DOWN


@pytest.mark.parametrize(
    ("activations", "expected_kw"),
    [
        pytest.param([(UP, 90, 900, 1800)], [0, -90, 0], id="a quarter-hour"),
        pytest.param([(DOWN, 90, 600, 1900)], [30, 90, 10], id="off the grid"),
        pytest.param(
            [(UP, 90, 0, 1800), (UP, 10, 900, 2700), (DOWN, 30, 0, 900)], [-60, -100, -10], id="overlap"
        ),
        pytest.param([(DOWN, 90, -5000, 5000)], [90, 90, 90], id="past both ends"),
        pytest.param(
            [(UP, 90, -900, 0), (UP, 90, 2700, 3600), (UP, 90, 50, 50)], [0, 0, 0], id="outside or empty"
        ),
    ],
)
def test_activations_are_spread_over_their_quarter_hours(activations, expected_kw):
    assert activated_kw([Activation(*each) for each in activations], 0, 2700) == pytest.approx(expected_kw)


def test_a_blocks_welfare_is_its_limit_less_the_price_on_each_mwh():
    assert Block(np.array([4000.0, 8000.0]), 100.0).welfare_eur(np.array([40.0, 110.0])) == pytest.approx(40)
