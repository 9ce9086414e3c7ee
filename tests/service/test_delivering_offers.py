"""Simulated houses follow an assigned schedule, by way of the service's own dispatch."""

from dataclasses import replace

import numpy as np
import pytest

from app.backtest.loop import new_fleet
from app.backtest.scenario import load_scenario
from app.core.series import Series, Weather
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S, format_time
from app.demo.link import ServiceLink
from tests.support.offers import edges_kwh, get_offer, make_models, schedule, store_models
from tests.support.pools import START_S
from tests.support.service import OPERATOR_KEY


def test_two_houses_and_then_their_pool_use_what_was_assigned(api):
    scenario = load_scenario("heat-pumps", devices=40)
    scenario = replace(scenario, control_changes={"bids": False})
    fleet, link = new_fleet(scenario, START_S, enrolled=True), ServiceLink(api, OPERATOR_KEY, scenario)
    link.enrol(fleet.devices)
    houses = fleet.plant.houses
    store_models(api, "heat-pumps", make_models(40, houses.room_loss_kw_k + houses.mass_loss_kw_k))
    flat = [Series(START_S - DAY_S, np.full(5 * 96, value)) for value in (100.0, 0.0, 0.0)]
    link.put_prices(flat[0])
    link.put_weather(Weather(*flat[1:]))

    def live(until_s):
        used_kwh = []
        for now_s in range(fleet.now_s, until_s, SLOT_S):
            link.report(fleet.arrivals())
            assert link.move_clock(now_s) == 0
            fleet.step(0.0, 0.0, link.poll(now_s))
            used_kwh.append(fleet.plant.sensors.power_kw * SLOT_S / HOUR_S)
        return np.array(used_kwh)

    def assign(offer, slices_kwh):
        api.ok("PUT", f"/v1/flexoffers/{offer['id']}/schedule", schedule(offer, slices_kwh))

    # Two houses go opposite ways, whatever the pool's plan is.
    live(START_S + 4 * SLOT_S)
    start_s = fleet.now_s + 2 * SLOT_S + QUARTER_S
    offers = [
        get_offer(api, f"/v1/devices/{each}", start=format_time(start_s)) for each in link.device_ids[:2]
    ]
    asked_kwh = np.array([edges_kwh(offer)[side] for side, offer in enumerate(offers)])
    for offer, slices_kwh in zip(offers, asked_kwh, strict=True):
        assign(offer, slices_kwh)
    live(start_s)
    used_kwh, due_kwh = live(start_s + 3 * HOUR_S)[:, :2], asked_kwh[:, :12].sum(axis=1)
    assert due_kwh[1] > due_kwh[0] + 3
    assert used_kwh.sum(axis=0) == pytest.approx(due_kwh, abs=1.0)
    (read,) = api.ok("GET", f"/v1/flexoffers/{offers[1]['id']}")["flexOffer"]
    assert sum(read["measuredEnergy"][:10]) == pytest.approx(used_kwh[:30, 1].sum(), rel=0.05)
    assert read["measuredEnergy"][12:] == [None] * 84
    for offer in offers:
        api.ok("DELETE", f"/v1/flexoffers/{offer['id']}/schedule")

    # The pool uses less than its default for an hour, and makes that up in the next.
    start_s = fleet.now_s + 2 * QUARTER_S
    offer = get_offer(api, "/v1/pools/heat-pumps", start=format_time(start_s), confidence=0.8)
    slices_kwh = edges_kwh(offer).mean(axis=0)
    slices_kwh[:8] += np.repeat([-0.4, 0.4], 4) * slices_kwh[:4].mean()
    assign(offer, slices_kwh)
    live(start_s)
    hours_kwh = live(start_s + 2 * HOUR_S).reshape(2, -1).sum(axis=1)
    assert hours_kwh == pytest.approx(slices_kwh[:8].reshape(2, -1).sum(axis=1), rel=0.1)
