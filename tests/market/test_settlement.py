import numpy as np
import pytest

from app.market.settlement import settle

NAN = np.nan


def settle_one(purchased_kw, measured_kw, spot_eur_mwh, imbalance_eur_mwh, **more):
    return settle(
        purchased_kw=np.array([purchased_kw]),
        measured_kw=np.array([measured_kw]),
        spot_eur_mwh=np.array([spot_eur_mwh]),
        imbalance_eur_mwh=np.array([imbalance_eur_mwh]),
        **more,
    )


# 4,000 kW for a quarter-hour is 1 MWh.
@pytest.mark.parametrize(
    ("purchased_kw", "measured_kw", "spot_eur_mwh", "imbalance_eur_mwh", "day_ahead_eur", "imbalance_eur"),
    [
        pytest.param(4000, 4000, 100, 500, 100, 0, id="in balance"),
        pytest.param(4000, 6000, 100, 160, 100, 80, id="short"),
        pytest.param(4000, 3000, 100, 40, 100, -10, id="long"),
        pytest.param(4000, 2000, -20, -60, -20, 30, id="long at negative prices"),
        pytest.param(4000, 6000, 100, 0, 100, 0, id="a published zero is a price"),
        pytest.param(4000, 8000, 100, NAN, 100, 110, id="assumed, short"),
        pytest.param(4000, 0, 100, NAN, 100, -90, id="assumed, long"),
        pytest.param(4000, 8000, -100, NAN, -100, -90, id="assumed, short at a negative price"),
        pytest.param(4000, 0, -100, NAN, -100, 110, id="assumed, long at a negative price"),
        pytest.param(NAN, 4000, 100, NAN, 0, 110, id="nothing bought"),
    ],
)
def test_equation_6(purchased_kw, measured_kw, spot_eur_mwh, imbalance_eur_mwh, day_ahead_eur, imbalance_eur):
    settled = settle_one(purchased_kw, measured_kw, spot_eur_mwh, imbalance_eur_mwh)
    assert settled.day_ahead_eur == pytest.approx([day_ahead_eur])
    assert settled.imbalance_eur == pytest.approx([imbalance_eur])
    assert settled.cost_eur == pytest.approx([day_ahead_eur + imbalance_eur])


def test_the_tariff_is_paid_on_what_was_used():
    settled = settle_one(4000, 6000, 100, 160, tariff_eur_mwh=30.0)
    assert [*settled.energy_mwh, *settled.tariff_eur, *settled.cost_eur] == pytest.approx([1.5, 45, 225])


def test_an_unmeasured_quarter_hour_owes_its_purchase_and_has_no_total():
    settled = settle_one(4000, NAN, 100, 160)
    assert settled.day_ahead_eur == pytest.approx([100])
    assert np.isnan(settled.cost_eur).all()
