import pickle
from dataclasses import replace

import numpy as np
import pytest

from app.control.flexoffers import make_offer
from app.core.errors import ConflictError
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.kinds.offer_request import Request
from app.kinds.relay.offers import aggregation
from app.learning.house.model import Status, cop
from tests.control.cases import at_s, make_pool, steady
from tests.support.offers import GAINS_K, HOT_WATER_KW, LOSS_KW_K, make_models

MADE_S = at_s("2024-01-16T15:00+01:00")


def made(count=1, models=None, *, case=None, map_groups=map, **changes):
    pool = make_pool(count)
    memory, situation = steady(pool, MADE_S, **case or {})
    models = make_models(count) if models is None else models
    request = Request(models, situation.weather, Series(), MADE_S, MADE_S + 2 * QUARTER_S, 0.95, runs=200)
    return make_offer(pool, memory, replace(request, **changes), map_groups)


def test_the_bounds_are_the_day_s_loss_at_each_edge_and_the_heat_stored_on_the_way():
    def by_hand_kwh(edge_c):
        heat_kwh = LOSS_KW_K * (24 * (edge_c - GAINS_K - 4.0) + 33 * (edge_c - 21.5))
        return heat_kwh / cop(4.0) + 24 * HOT_WATER_KW

    house = made(device=0).offer
    assert house.least_kwh[0] == pytest.approx(by_hand_kwh(19.8), rel=0.03)
    assert house.most_kwh[0] == pytest.approx(by_hand_kwh(23.3), rel=0.03)


def test_a_surer_offer_is_narrower_and_its_edges_are_as_sure_as_asked():
    bold, sure = (made(confidence=confidence).offer for confidence in (0.6, 0.99))
    assert bold.sums_kwh[0, -1] < sure.sums_kwh[0, -1] < sure.sums_kwh[1, -1] < bold.sums_kwh[1, -1]
    assert [bold.success_of(edge_kwh) for edge_kwh in bold.edges_kwh] == pytest.approx([0.6, 0.6], abs=5e-3)


@pytest.mark.parametrize("uncertainty", [{"loss_error": 0.1}, {"noise_k_sqrt_h": 0.2}])
def test_the_model_s_own_uncertainty_widens_the_bounds(uncertainty):
    assert made(models=make_models(1, **uncertainty)).offer.least_kwh[1] > 1.25 * made().offer.least_kwh[1]


def test_a_house_that_is_warm_now_or_will_be_by_the_start_needs_less():
    later_s, usual_kwh = MADE_S + 8 * HOUR_S, made().offer.least_kwh[0]
    assert made(case={"indoor_k": 1.5}).offer.least_kwh[0] < usual_kwh - 2.5
    assert (
        made(start_s=later_s, lead_kw=Series(MADE_S, np.full(96, 3.0))).offer.least_kwh[0] < usual_kwh - 2.5
    )


def test_a_house_that_needs_no_heat_offers_nothing():
    assert made(case={"outdoor_c": 26.0, "indoor_k": 3.0}).offer.is_empty


def test_the_houses_own_errors_cancel_in_a_pool_and_the_weather_s_does_not():
    house, pool = (made(count, make_models(count, noise_k_sqrt_h=0.15)).offer for count in (1, 100))
    assert pool.least_kwh[0] == pytest.approx(100 * house.least_kwh[0], rel=0.03)
    assert 50 * house.least_kwh[1] < pool.least_kwh[1] < 90 * house.least_kwh[1]  # unrelated houses give 10


def test_groups_that_take_turns_give_the_whole_pool_s_offer_wherever_they_run(monkeypatch):
    models = make_models(100, loss_kw_k=np.random.default_rng(1).uniform(0.15, 0.35, 100))
    whole, sizes = made(100, models), []

    def elsewhere(function, groups):
        groups = pickle.loads(pickle.dumps(list(groups)))
        sizes.extend(len(group.houses) * len(group.day.cop) for group in groups)
        return [function(group) for group in groups[::-1]][::-1]

    monkeypatch.setattr(aggregation, "_GROUP_HOUSES", 30)
    grouped = made(100, models, map_groups=elsewhere)
    assert sizes == [25 * 50] * 4
    assert grouped.offer.to_json() == made(100, models).offer.to_json()
    assert grouped.offer.sums_kwh[:, -1] == pytest.approx(whole.offer.sums_kwh[:, -1], rel=0.01)
    assert grouped.bounds_kwh == pytest.approx(whole.bounds_kwh, rel=0.05)


def test_a_device_with_no_model_adds_its_usual_energy_and_no_flexibility():
    models = make_models(20)
    models.status[0] = Status.STUCK_SENSOR
    pool = made(20, models)
    assert pool.modelled == 19
    assert pool.bounds_kwh[0, 0] == pool.bounds_kwh[0, 1] > 0
    assert pool.offer.most_kwh[0] == pytest.approx(pool.bounds_kwh[:, 1].sum(), rel=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"now_s": MADE_S + HOUR_S, "start_s": MADE_S + 2 * HOUR_S}, "last 30 minutes"),
        ({"start_s": MADE_S + 4 * DAY_S}, "none from 2024-01-20T14:00:00Z"),
    ],
)
def test_stale_telemetry_and_a_missing_forecast_are_named(changes, cause):
    with pytest.raises(ConflictError, match=cause):
        made(**changes)
