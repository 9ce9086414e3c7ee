"""The fleet's link to a real service."""

import json
from dataclasses import replace

import httpx
import numpy as np
import pytest

from app.backtest.scenario import load_scenario
from app.backtest.synthetic import generate_prices, generate_weather
from app.core.errors import ConflictError, HeatpoolError
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S, floor_s, format_time
from app.demo.link import ServiceLink
from app.demo.publisher import Publisher
from app.demo.remote_fleet import RemoteFleet
from app.fleet.settings import GatewaySettings
from tests.support.pools import START_S, add_pool, hourly
from tests.support.service import OPERATOR_KEY

SCENARIO = replace(
    load_scenario("heat-pumps", devices=12), gateway=GatewaySettings(dropout_share=0, outages_per_year=0)
)
MIDNIGHT_S = START_S - HOUR_S  # in Denmark


def link_to(api, scenario=SCENARIO):
    return ServiceLink(api, OPERATOR_KEY, scenario)


def enrolled(api, scenario=SCENARIO, **options):
    return RemoteFleet(link_to(api, scenario), scenario, START_S, print, **options)


def stored_prices(api):
    span_s = MIDNIGHT_S - DAY_S, MIDNIGHT_S + 3 * DAY_S
    return link_to(api).prices_eur_mwh(*span_s).window(*span_s).reshape(4, 96)


def test_enrolment_carries_the_scenario_and_can_be_repeated(api):
    pool = SCENARIO.pool.model_copy(
        update={"id": "fyn & co", "max_kw": 30.0, "ramp_kw": 10.0, "bid_step_kw": 2}
    )
    scenario = replace(SCENARIO, pool=pool, control_changes={"lock_minutes": 20})
    enrolled(api, scenario)
    enrolled(api, scenario).step_on_manual_clock()
    (stored,) = api.ok("GET", "/v1/pools")["items"]
    assert (stored["id"], stored["devices"], stored["max_kw"], stored["ramp_kw"]) == ("fyn & co", 12, 30, 10)
    assert (stored["settings"], stored["bid_step_kw"]) == ({"lock_minutes": 20}, 2)


def test_simulated_houses_stay_out_of_a_real_pool(api):
    add_pool(api, "heat-pumps")
    with pytest.raises(ConflictError, match="holds devices that are not this fleet's"):
        enrolled(api)
    assert api.ok("GET", "/v1/pools/heat-pumps")["devices"] == 2


def test_other_houses_under_the_same_ids_are_refused(api):
    enrolled(api)
    with pytest.raises(ConflictError, match="another pool id"):
        enrolled(api, load_scenario("heat-pumps", devices=12, seed=2))


def test_tomorrows_prices_come_at_one_and_the_weather_is_a_forecast(api):
    enrolled(api)
    publisher = Publisher(link_to(api), SCENARIO, pytest.fail)
    publisher.publish_due(MIDNIGHT_S + 13 * HOUR_S - SLOT_S)
    assert np.isfinite(stored_prices(api)).mean(axis=1).tolist() == [1, 1, 0, 0]
    publisher.publish_due(MIDNIGHT_S + 13 * HOUR_S)
    generated = generate_prices(1, "DK1", MIDNIGHT_S - DAY_S, MIDNIGHT_S + 2 * DAY_S)
    assert stored_prices(api)[:3].ravel().tolist() == generated.values.tolist()

    span = {"from": format_time(MIDNIGHT_S), "to": format_time(MIDNIGHT_S + 3 * DAY_S)}
    stored_c = [
        row["temperature_c"] for row in api.ok("GET", "/v1/pools/heat-pumps/weather", **span)["items"]
    ]
    error_k = stored_c - generate_weather(1, MIDNIGHT_S, MIDNIGHT_S + 3 * DAY_S).temperature_c.values
    assert not error_k[:48].any()
    assert 0.1 < np.abs(error_k[48:]).mean() < 4


def test_real_prices_stay_and_history_is_not_made_up_beside_them(api):
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(-1, 5, price_eur_mwh=-12.5))
    enrolled(api).step_on_manual_clock()
    yesterday, today, *_ = stored_prices(api)
    assert np.isnan(yesterday).all()
    assert (today[:24] == -12.5).all()
    assert np.isfinite(today).all()


def test_prices_can_be_left_to_the_operator(api):
    enrolled(api, with_prices=False).step_on_manual_clock()
    assert np.isnan(stored_prices(api)).all()


def test_in_real_time_the_houses_run_free_through_an_outage_and_lose_no_reading(api):
    outage_s = range(START_S + HOUR_S, START_S + 5 * HOUR_S // 2)
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(-1, 4, price_eur_mwh=2000.0))  # so that pumps are blocked

    def cut_off(request):
        if remote and remote.fleet.now_s in outage_s:
            raise httpx.ConnectError("refused", request=request)

    remote = None
    with httpx.Client(base_url=api.base_url, event_hooks={"request": [cut_off]}, trust_env=False) as client:
        remote = enrolled(client)
        power_kw = [
            remote.step_on_wall_clock(
                lambda time_s: api.move_clock(format_time(max(floor_s(time_s, SLOT_S), START_S)))
            ).power_kw
            for _ in range(36)
        ]

    assert np.mean(power_kw[26:30]) > 2 * np.mean(power_kw[8:12])
    readings = api.ok("GET", "/v1/devices/heat-pumps-000001/measurements")["items"]
    assert [row["time"] for row in readings[:32]] == [format_time(START_S + n * SLOT_S) for n in range(1, 33)]


def test_in_real_time_the_gateways_take_turns_and_pools_keep_apart(api):
    def requests_of(pool_id):
        def note(request):
            if request.url.path in ("/v1/measurements", "/v1/schedules"):
                sent.append((times_s[-1] - START_S - 3 * SLOT_S, len(json.loads(request.content or "[]"))))

        sent, times_s = [], []
        scenario = replace(SCENARIO, pool=SCENARIO.pool.model_copy(update={"id": pool_id}))
        with httpx.Client(base_url=api.base_url, event_hooks={"request": [note]}, trust_env=False) as client:
            remote = enrolled(client, scenario)
            for _ in range(4):
                sent.clear()
                remote.step_on_wall_clock(times_s.append)
        return dict(sent)

    east, west = requests_of("east"), requests_of("west")
    assert east.keys().isdisjoint(west)
    assert max(east.values()) <= 4 and sum(east.values()) >= 10
    assert all(-240 <= second <= -30 if rows else 30 <= second < 60 for second, rows in east.items())


def test_another_kind_of_server_is_recognised():
    transport = httpx.MockTransport(lambda _: httpx.Response(200, text="<html>"))
    with pytest.raises(HeatpoolError, match="check --url"):
        link_to(httpx.Client(base_url="http://127.0.0.1", transport=transport)).clock()
