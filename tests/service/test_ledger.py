import numpy as np
import pytest

from app.core.series import Series
from app.store import series
from tests.support.pools import HOUR, START_S, add_pool, at, hourly, problem, report

DAY_START = -HOUR  # 15 January begins at 23:00 UTC
DAY_END = 23 * HOUR
PARTS = ("day_ahead_eur", "imbalance_eur", "regulating_eur", "tariff_eur")


def settlement(api, **days):
    return api.ok("GET", "/v1/pools/north/settlement", **{"from": "2024-01-15", "to": "2024-01-16"} | days)


@pytest.fixture
def evening(start_service):
    """A pool that bought 3 kW all day, five minutes before the day ends."""
    api = start_service(start=at(DAY_END - 5))
    add_pool(api)
    with api.service.transaction() as db:
        series.plans.merge(db, "north", {"purchased_kw": Series(START_S - 3600, np.full(96, 3.0))})
    return api


def test_a_day_is_settled_and_imbalance_prices_correct_it(evening):
    evening.ok("PUT", "/v1/zones/DK1/prices", hourly(-5, 30, price_eur_mwh=100.0))
    report(evening, "ab", range(DAY_START - HOUR, DAY_END + 20, 5))
    evening.move_clock(at(DAY_END + 15))
    day = settlement(evening)
    assert day["energy_mwh"] == pytest.approx(0.096)
    assert [day[part] for part in PARTS] == pytest.approx([0.072 * 100, 0.024 * 110, 0, 0])
    assert day["cost_eur"] == pytest.approx(sum(day[part] for part in PARTS))
    assert (day["complete"], day["intervals"], day["assumed_imbalance_intervals"]) == (True, 96, 96)

    evening.ok("PUT", "/v1/zones/DK1/regulating-prices", hourly(-1, 11, imbalance_eur_mwh=-50.0))
    day = settlement(evening)
    assert day["imbalance_eur"] == pytest.approx(0.012 * -50 + 0.012 * 110)
    assert day["assumed_imbalance_intervals"] == 48


def test_missing_data_is_named_until_it_arrives(evening):
    evening.ok("PUT", "/v1/zones/DK1/prices", hourly(-1, 20, price_eur_mwh=100.0))
    minutes = range(DAY_START, DAY_END + 5, 5)
    late = [minute for minute in minutes if 2 * HOUR < minute <= 4 * HOUR]
    report(evening, "ab", [minute for minute in minutes if minute not in late])
    assert settlement(evening)["pending"]["intervals"] == 96
    evening.move_clock(at(DAY_END))
    day = settlement(evening)
    assert not day["complete"]
    assert day["missing_price"] == {"intervals": 12, "spans": [{"start": at(20 * HOUR), "end": at(DAY_END)}]}
    assert day["missing_measurement"]["spans"] == [{"start": at(2 * HOUR), "end": at(4 * HOUR)}]
    assert day["settled_intervals"] == 96 - 12 - 8
    assert day["day_ahead_eur"] == pytest.approx(21 * 0.003 * 100)  # what was bought is owed, measured or not

    evening.ok("PUT", "/v1/zones/DK1/prices", hourly(20, 23, price_eur_mwh=0.0))
    report(evening, "ab", late)
    evening.move_clock(at(DAY_END + 15))
    day = settlement(evening)
    assert day["complete"]
    assert day["energy_mwh"] == pytest.approx(0.096)
    assert day["cost_eur"] == pytest.approx(21 * (0.003 * 100 + 0.001 * 110))


@pytest.mark.parametrize(
    ("to", "cause"), [("2024-01-15", "exclusive"), ("2124-01-15", "limit"), ("x", "day")]
)
def test_a_bad_range_is_refused(evening, to, cause):
    assert cause in problem(evening.get(f"/v1/pools/north/settlement?from=2024-01-15&to={to}"), 422)


@pytest.mark.parametrize("path", ["/v1/devices/a", "/v1/pools/north"])
def test_retiring_loses_no_accepted_reading(evening, path):
    evening.move_clock(at(DAY_END))
    minutes = range(DAY_START + 5, DAY_END + 5, 5)
    report(evening, "a", minutes, power_kw=3.0)
    report(evening, "b", minutes, power_kw=1.0)
    evening.ok("DELETE", path)
    evening.move_clock(at(DAY_END + 15))
    assert settlement(evening)["energy_mwh"] == pytest.approx(24 * 0.004)


def test_a_changed_tariff_applies_from_then_on(start_service):
    api = start_service(start=at(-60))
    add_pool(api, settings={"tariff": [{"eur_mwh": 100}]})
    api.move_clock(at(0))
    report(api, "ab", range(-55, 5, 5))
    api.ok("PATCH", "/v1/pools/north", {"settings": {"tariff": [{"eur_mwh": 300, "from_hour": 1}]}})
    api.move_clock(at(30))
    report(api, "ab", range(5, 35, 5))
    api.move_clock(at(45))
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(-1, 1, price_eur_mwh=0.0))
    day = settlement(api)
    assert day["cost_eur"] == day["tariff_eur"] == pytest.approx(0.004 * 100 + 0.002 * 300)
