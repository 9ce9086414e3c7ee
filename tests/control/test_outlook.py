from dataclasses import asdict, replace

import numpy as np
import pytest
from numpy.testing import assert_equal

from app.control import outlook
from app.core.series import Series
from app.core.timegrid import DAY_S, QUARTER_S
from tests.control.cases import at_s, make_pool, steady

POOL, NOW_S = make_pool(), at_s("2024-01-16T09:10+01:00")


@pytest.fixture(scope="module")
def situation():
    return steady(POOL, NOW_S)[1]


def revised(series):
    return series.merged(Series(NOW_S - 600 - DAY_S, np.full(8, 30.0)))


def test_the_jobs_of_one_hour_share_a_forecast_that_none_can_change(situation):
    first, second = (outlook.outlook_from(POOL, situation, NOW_S + late_s) for late_s in (0, 3 * QUARTER_S))
    assert first.forecast is second.forecast
    with pytest.raises(ValueError, match="read-only"):
        first.forecast.prices_eur_mwh[0] = 0.0


@pytest.mark.parametrize("changed", ["zone", "hour", "prices", "temperature_c", "solar_w_m2"])
def test_an_outlook_does_not_depend_on_the_ones_before(situation, changed):
    before = outlook.outlook_from(POOL, situation, NOW_S)
    pool, now_s = POOL, NOW_S
    if changed == "zone":
        pool = make_pool(zone="FI")
    elif changed == "hour":
        now_s += 4 * QUARTER_S
    elif changed == "prices":
        situation = replace(situation, prices_eur_mwh=revised(situation.prices_eur_mwh))
    else:
        weather = replace(situation.weather, **{changed: revised(getattr(situation.weather, changed))})
        situation = replace(situation, weather=weather)

    warm = outlook.outlook_from(pool, situation, now_s)
    outlook._forecast.cache_clear()

    assert warm.forecast is not before.forecast
    assert_equal(asdict(warm), asdict(outlook.outlook_from(pool, situation, now_s)))
