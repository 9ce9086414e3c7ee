from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core.trades import Block, Order
from app.market.auction import Profile, clear, exclusive_group, to_ticks

EARLY_KW, LATE_KW = np.array([4000.0, 0.0]), np.array([0.0, 8000.0])  # 1 and 2 MWh


def order_of(*blocks):
    return Order(date(2024, 1, 17), 0, blocks)


@pytest.mark.parametrize(
    ("prices_eur_mwh", "block"),
    [
        pytest.param([50, 80], 0, id="the greater welfare"),
        pytest.param([50, 60], 1, id="though its margin on a MWh is less"),
        pytest.param([100, 91], 0, id="at the money"),
        pytest.param([101, 91], None, id="out of the money"),
    ],
)
def test_the_block_of_the_greatest_welfare_clears(prices_eur_mwh, block):
    assert (
        clear(order_of(Block(EARLY_KW, 100.0), Block(LATE_KW, 90.0)), np.array(prices_eur_mwh, float))
        == block
    )


def test_equal_profiles_are_one_block_that_is_bought_at_any_price():
    (block,) = exclusive_group([Profile(EARLY_KW, 5.0), Profile(EARLY_KW.copy(), 6.0)], 4000.0)
    assert (block.power_kw.tolist(), block.limit_eur_mwh) == ([4000, 0], 4000)
    assert clear(order_of(block), np.full(2, 5000.0)) == 0


def test_limits_differ_as_worths_do_and_reach_the_cap():
    profiles = [Profile(EARLY_KW, 100.0), Profile(np.zeros(2), 0.0), Profile(LATE_KW, 180.0)]
    assert [block.limit_eur_mwh for block in exclusive_group(profiles, 4000.0)] == [4000, 2040]


@given(seed=st.integers(0, 2**32), count=st.integers(2, 24), level_eur_mwh=st.floats(-400, 2000))
def test_the_block_that_clears_has_the_least_net_cost(seed, count, level_eur_mwh):
    rng = np.random.default_rng(seed)
    profiles = [
        Profile(rng.uniform(0, rng.uniform(2000, 4000), 96), rng.normal(-9000, 500)) for _ in range(count)
    ]
    prices_eur_mwh, blocks = rng.normal(level_eur_mwh, 100, 96), exclusive_group(profiles, 4000.0)
    costs_eur = [profile.net_cost_eur(prices_eur_mwh) for profile in profiles]
    # Limits come in cents, on at most 96 MWh.
    assert costs_eur[clear(order_of(*blocks), prices_eur_mwh)] <= min(costs_eur) + 0.96
    assert all(block.limit_eur_mwh == round(block.limit_eur_mwh, 2) <= 4000 for block in blocks)


def test_rounding_to_ticks_carries_the_energy_on():
    assert to_ticks(np.full(5, 140.0), np.ones(5), 100, 1000, 1000).tolist() == [100, 200, 100, 200, 100]


def test_a_cap_of_whole_ticks_can_be_reached():
    assert to_ticks(np.full(2, 3.0), np.ones(2), 0.1, 3.0, 3.0) == pytest.approx([3, 3])


@given(seed=st.integers(0, 2**32), ramp_kw=st.sampled_from([40, 100, 250, 400, 3000]))
def test_ticks_keep_the_cap_and_the_ramp(seed, ramp_kw):
    moves_kw = np.random.default_rng(seed).choice([-ramp_kw, 0, 0, ramp_kw], 96)
    wanted_kw = np.clip(1030.0 + np.cumsum(moves_kw), 0, 2050)
    ticks_kw = to_ticks(wanted_kw, np.full(96, 0.25), 100, 2050, ramp_kw)
    assert set(ticks_kw) <= set(range(0, 2001, 100))
    assert np.abs(np.diff(ticks_kw)).max() <= max(ramp_kw, 100)
    assert ticks_kw.mean() == pytest.approx(wanted_kw.mean(), abs=50)
