from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.planning.flexoffers.bounds import Bounds
from app.planning.flexoffers.offer import SLICES, Offer, cut
from app.planning.flexoffers.split import split
from app.planning.flexoffers.strategies import Runs
from app.planning.flexoffers.weather import draw_weathers

PAPER = Bounds(NormalDist(72.30, 0.66), NormalDist(112.31, 0.63))


def test_the_paper_s_bounds_give_its_95_percent_interval():
    assert np.round(PAPER.interval_kwh(0.95), 2).tolist() == [73.39, 111.27]
    assert [PAPER.success(kwh) for kwh in (60, 72.30, 90, 112.31, 120)] == pytest.approx([0, 0.5, 1, 0.5, 0])


def test_bounds_that_overlap_narrow_the_interval_and_then_leave_none():
    near = Bounds(NormalDist(10, 1), NormalDist(14, 1))
    low_kwh, high_kwh = near.interval_kwh(0.95)
    assert low_kwh > near.least.inv_cdf(0.95) + 0.1
    assert [near.success(low_kwh), near.success(high_kwh)] == pytest.approx([0.95, 0.95])
    assert near.interval_kwh(0.96) is None


def test_the_weather_s_error_is_a_capped_walk_and_the_night_stays_dark():
    solar_w_m2 = np.tile([0.0, 200.0], 96)
    drawn = draw_weathers(np.random.default_rng(1), np.zeros(192), solar_w_m2, 4000)
    assert drawn.outdoor_c[:, [0, 24]].var(axis=0) == pytest.approx([0.02, 0.5], rel=0.1)
    assert np.abs(drawn.outdoor_c).max() == 3.0
    assert not drawn.solar_w_m2[:, ::2].any()


def storing_offer(cap_kwh=2.0):
    """A house that coasts, or charges, for four hours, and then holds its temperature."""
    demand = np.random.default_rng(1).normal(1, 0.02, (500, 1))
    least_kwh, most_kwh = (np.repeat(kwh, [16, 80]) * demand for kwh in ([0.0, 0.4], [0.9, 0.5]))
    runs = Runs(least_kwh, most_kwh, np.ones((500, SLICES)))
    return cut(runs, 0.95, retention=0.99, standing_kwh=np.zeros(SLICES), cap_kwh=cap_kwh)


OFFER = storing_offer()


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.9, 1])
def test_every_blend_of_the_edges_is_inside_the_offer(share):
    schedule_kwh = np.array([1 - share, share]) @ OFFER.edges_kwh
    assert OFFER.fault_of(schedule_kwh.round(3)) is None
    assert OFFER.success_of(schedule_kwh) >= 0.949


def test_heat_bought_early_cannot_stand_in_for_all_that_is_needed_late():
    least_kwh, most_kwh = OFFER.sums_kwh
    early_kwh = np.diff(np.maximum(least_kwh, np.minimum(most_kwh, most_kwh[40])), prepend=0.0)
    assert "still stored" in OFFER.fault_of(early_kwh)[1]
    assert OFFER.success_of(early_kwh) < 0.5


def test_a_fault_names_its_first_slice_and_its_cause():
    assert OFFER.fault_of(np.zeros(SLICES))[0] == 16
    assert "up to its end is 0.000 kWh, under" in OFFER.fault_of(np.zeros(SLICES))[1]
    assert OFFER.fault_of(np.full(SLICES, 3.0)) == (
        0,
        "its energy is 3.000 kWh, over the offer's most of 1.000 kWh",
    )
    at, cause = replace(OFFER, ramp_kwh=0.2).fault_of(OFFER.edges_kwh[0])
    assert at == 16 and "change" in cause


def test_a_cap_holds_every_slice_and_one_under_the_need_leaves_no_offer():
    capped = storing_offer(cap_kwh=0.5)
    assert capped.slices_kwh.max() <= 0.501 and capped.sums_kwh[1, -1] <= 48
    assert storing_offer(cap_kwh=0.3).is_empty


@pytest.mark.parametrize("offer", [OFFER, storing_offer(cap_kwh=0.3)])
def test_an_offer_survives_its_storage(offer):
    assert Offer.from_json(offer.to_json()).to_json() == offer.to_json()


@given(st.integers(0, 2**32), st.integers(1, 30))
def test_parts_add_up_to_the_schedule_and_none_is_more_than_its_device_can_draw(seed, count):
    rng = np.random.default_rng(seed)
    most_kwh, bounds_kwh = rng.uniform(0.2, 2, count), rng.uniform(-10, 60, (count, 2)).clip(0)
    schedule_kwh = rng.uniform(-0.1, 1.1, SLICES).clip(0, 1) * most_kwh.sum()
    parts_kwh = split(schedule_kwh, bounds_kwh, most_kwh).schedules_kwh(slice(None))
    assert parts_kwh.sum(axis=0) == pytest.approx(schedule_kwh, abs=1e-6)
    assert ((parts_kwh >= 0) & (parts_kwh <= most_kwh[:, None])).all()


def test_every_device_lies_equally_far_between_its_own_bounds():
    parts = split(np.full(SLICES, 60 / SLICES), np.array([[10.0, 50.0], [20.0, 20.0]]), np.ones(2))
    assert parts.schedules_kwh(slice(None)).sum(axis=1) == pytest.approx([40, 20])
