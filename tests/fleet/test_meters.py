import numpy as np
import pytest
from pydantic import ValidationError

from app.core.timegrid import SLOT_S
from app.fleet.meters import Meters
from app.fleet.settings import GatewaySettings

THIRDS = {"counter_share": 1 / 3, "quarter_hour_share": 1 / 3, "negative_standby_share": 1 / 3}


def sent(true_kw, **habits):
    power_kw, total_kwh = (
        np.repeat(np.array(true_kw)[:, None], 30, axis=1),
        np.full((len(true_kw), 30), np.nan),
    )
    meters = Meters(GatewaySettings(**habits), 30, seed=1)
    for slot in range(len(true_kw)):
        meters.report(power_kw[slot], total_kwh[slot], (slot + 1) * SLOT_S)
    return power_kw, total_kwh


def test_each_home_has_one_habit():
    power_kw, total_kwh = sent([3.0, 3.0, 0.012, 1.5, 6.0, 6.0], **THIRDS, counter_step_kwh=0.5)
    counts, negative = ~np.isnan(total_kwh[0]), power_kw[2] == -0.002
    quarterly = np.isnan(power_kw[0]) & ~counts
    assert [each.sum() for each in (counts, negative, quarterly)] == [10, 10, 10]
    assert np.isnan(power_kw[:, counts]).all() and (total_kwh[:, counts] % 0.5 == 0).all()
    assert (np.diff(total_kwh[3:, counts], axis=0) == 0.5).all()
    assert (power_kw[2::3, quarterly].T == [2.004, 4.5]).all()


def test_counters_reset_as_often_as_asked():
    _, total_kwh = sent([3.0] * 2880, counter_share=1, counter_resets_per_year=365)
    assert (np.diff(total_kwh, axis=0) < 0).sum() == pytest.approx(300, rel=0.2)


def test_shares_beyond_the_whole_are_refused():
    with pytest.raises(ValidationError, match="add up to more than 1"):
        GatewaySettings(counter_share=0.6, quarter_hour_share=0.5)
