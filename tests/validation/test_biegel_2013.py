from datetime import date

import numpy as np

from app.backtest.synthetic import generate_prices
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S
from app.market import calendar
from validation import biegel_2013 as paper


def test_the_pool_saves_within_its_band_and_sees_no_price_early():
    first_day, end_day = date(2013, 1, 14), date(2013, 1, 17)
    start_s = calendar.day_start_s("DK1", first_day)
    spot = generate_prices(1, "DK1", start_s - 14 * DAY_S, start_s + 3 * DAY_S)
    spread_eur_mwh = np.resize(np.repeat([0.0, 60.0, 0.0, -60.0, 0.0], 4), len(spot.values))

    def case_of(prices_eur_mwh):
        prices = (Series(spot.start_s, prices_eur_mwh + more) for more in (0, spread_eur_mwh))
        return paper.new_case(*prices, first_day, end_day, seed=1)

    case = case_of(spot.values)
    plain, bidding = (paper.run_pool(case, paper.DRIFT_WEIGHT_EUR_KH2, bids=bids) for bids in (False, True))
    rows = [paper.summarise(case, run) for run in (paper.run_thermostats(case), plain, bidding)]
    assert rows[0].price_dkk_mwh > rows[1].price_dkk_mwh > rows[2].price_dkk_mwh
    assert np.abs(bidding.indoor_c - 21.5).max() < 2.4  # the disturbance is unforeseen
    assert {-1, 1} <= set(np.sign(bidding.activated_kw))
    assert (bidding.activated_kw * paper.HOUSES % 10_000 == 0).all()

    last_day_s = start_s + 2 * DAY_S
    changed = case_of(np.where(spot.starts_s >= last_day_s, 200 - spot.values, spot.values))
    other = paper.run_pool(changed, paper.DRIFT_WEIGHT_EUR_KH2, bids=True)
    unpublished = case.starts_s <= last_day_s - 11 * HOUR_S
    assert np.array_equal(other.purchased_kw, bidding.purchased_kw)
    assert np.array_equal(other.power_kw[unpublished], bidding.power_kw[unpublished])
    assert not np.array_equal(other.power_kw, bidding.power_kw)
