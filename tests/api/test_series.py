import json

import pytest

from tests.support.pools import DAY, HOUR, add_pool, at, hourly, problem

PRICES, WEATHER = "/v1/zones/DK1/prices", "/v1/pools/north/weather"


def stored(api, path, name):
    """Return the values by their minute."""
    items = api.ok("GET", path, **{"from": at(0), "to": at(DAY)})["items"]
    minutes = {at(minute): minute for minute in range(0, DAY, 15)}
    return {minutes[row["start"]]: row[name] for row in items}


def prices(**by_minute):
    return [{"start": at(int(minute[1:])), "price_eur_mwh": price} for minute, price in by_minute.items()]


def test_prices_are_hourly_unless_their_starts_or_minutes_say_otherwise(api):
    assert api.ok("PUT", PRICES, prices(m60=0.0, m0=-5.5)) == {"intervals": 8, "changed": 8, "gaps": []}
    api.ok("PUT", PRICES, prices(m0=1.0, m15=2.0))
    api.ok("PUT", PRICES, [prices(m60=3.0)[0] | {"minutes": 15}])
    assert list(stored(api, PRICES, "price_eur_mwh").values()) == [1, 2, -5.5, -5.5, 3, 0, 0, 0]
    assert api.ok("PUT", PRICES, prices(m0=1.0, m15=2.0))["changed"] == 0


def test_gaps_are_reported_within_the_list_and_back_to_earlier_prices(api):
    api.ok("PUT", PRICES, prices(m0=1.0))
    gaps = api.ok("PUT", PRICES, prices(m120=1.0, m600=1.0))["gaps"]
    assert gaps == [{"start": at(60), "end": at(120)}, {"start": at(180), "end": at(600)}]
    assert api.ok("PUT", PRICES, hourly(1, 10, price_eur_mwh=2.0))["gaps"] == []


@pytest.mark.parametrize(
    ("path", "change", "cause"),
    [
        (PRICES, {"price_eur_mwh": float("nan")}, "[1].price_eur_mwh: NaN"),
        (PRICES, {"price_eur_mwh": None}, "[1].price_eur_mwh"),
        (PRICES, {"price_eur_mwh": -9999}, "[1].price_eur_mwh: -9999 is a meter's code"),
        (PRICES, {"price_eur_mwh": 1e6}, "[1].price_eur_mwh: 1e+06 is impossible"),
        (PRICES, {"start": at(67)}, "[1].start: 2024-01-15T01:07:00Z is not the start of a quarter-hour"),
        (PRICES, {"start": at(75), "minutes": 60}, "[1].start"),
        (PRICES, {"start": "2024-01-15T01:00:00"}, "[1].start: '2024-01-15T01:00:00' has no offset"),
        (PRICES, {"start": at(0), "price_eur_mwh": 9}, "another price for 2024-01-15T00:00:00Z"),
        (PRICES, {"start": at(9000 * DAY)}, "limit of 1830 days"),
        (PRICES, {"minutes": 5}, "[1].minutes"),
        (WEATHER, {"temperature_c": 275.0}, "[1].temperature_c: 275 is an impossible temperature"),
        (WEATHER, {"solar_w_m2": -999}, "[1].solar_w_m2: -999 is a meter's code"),
        (WEATHER, {"solar_w_m2": float("nan")}, "[1].solar_w_m2: NaN"),
    ],
)
def test_a_bad_row_is_named_and_nothing_stored_is_lost(shared, path, change, cause):
    name = "price_eur_mwh" if path == PRICES else "temperature_c"
    shared.ok("PUT", path, hourly(0, 2, **{name: 1.0}))
    first, second = hourly(0, 2, **{name: 2.0})
    assert cause in problem(shared.put(path, content=json.dumps([first, second | change])), 422)
    assert list(stored(shared, path, name).values()) == [1.0] * 8


def test_regulating_prices_keep_what_a_later_row_leaves_out(api):
    path = "/v1/zones/DK1/regulating-prices"
    api.ok("PUT", path, hourly(0, 1, imbalance_eur_mwh=10.0, up_eur_mwh=30.0))
    api.ok("PUT", path, hourly(0, 1, imbalance_eur_mwh=20.0))
    first = api.ok("GET", path, **{"from": at(0), "to": at(15)})["items"]
    assert first == [{"start": at(0), "imbalance_eur_mwh": 20, "up_eur_mwh": 30, "down_eur_mwh": None}]


def test_weather_holds_until_the_next_row_for_up_to_six_hours(api):
    add_pool(api)
    rows = [{"start": at(hour * HOUR), "temperature_c": hour} for hour in (12, 0, 1, 4)]
    assert api.ok("PUT", WEATHER, rows)["gaps"] == [{"start": at(10 * HOUR), "end": at(12 * HOUR)}]
    assert list(stored(api, WEATHER, "temperature_c").values()) == [0] * 4 + [1] * 12 + [4] * 24 + [12] * 4
    assert set(stored(api, WEATHER, "solar_w_m2").values()) == {None}

    api.ok("PUT", WEATHER, hourly(0, 1, temperature_c=5.0, solar_w_m2=80.0))
    api.ok("PUT", WEATHER, hourly(0, 1, temperature_c=-3.0))
    assert (stored(api, WEATHER, "temperature_c")[45], stored(api, WEATHER, "solar_w_m2")[45]) == (-3, 80)
