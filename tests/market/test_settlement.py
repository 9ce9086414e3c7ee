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


# 2 MWh are bought at 100, and the imbalance price is 300.
@pytest.mark.parametrize(
    ("measured_kw", "activated", "imbalance_eur", "regulating_eur"),
    [
        pytest.param(4000, {"up_kw": 4000, "up_eur_mwh": 250}, 0, -250, id="up, exact"),
        pytest.param(6000, {"up_kw": 4000, "up_eur_mwh": 250}, 150, -250, id="up, half delivered"),
        pytest.param(2000, {"up_kw": 4000, "up_eur_mwh": 250}, -150, -250, id="up, overdone"),
        pytest.param(12000, {"down_kw": 4000, "down_eur_mwh": 30}, 0, 30, id="down, exact"),
        pytest.param(12000, {"down_kw": 4000, "down_eur_mwh": -80}, 0, -80, id="down at a negative price"),
        pytest.param(8000, {"down_kw": 4000, "down_eur_mwh": 30}, -300, 30, id="down, not delivered"),
        pytest.param(4000, {"up_kw": 4000}, 0, -300, id="no price of its own"),
        pytest.param(
            6000,
            {"up_kw": 4000, "up_eur_mwh": 250, "down_kw": 2000, "down_eur_mwh": 30},
            0,
            -235,
            id="both ways",
        ),
    ],
)
def test_activated_energy_is_paid_and_taken_out_of_the_imbalance(
    measured_kw, activated, imbalance_eur, regulating_eur
):
    settled = settle_one(8000, measured_kw, 100, 300, tariff_eur_mwh=40.0, **activated)
    assert [*settled.imbalance_eur, *settled.regulating_eur] == pytest.approx([imbalance_eur, regulating_eur])
    assert settled.cost_eur == pytest.approx([200 + imbalance_eur + regulating_eur + 40 * measured_kw / 4000])


def test_with_no_published_price_an_activation_is_paid_spot():
    settled = settle_one(8000, 4000, 100, NAN, up_kw=4000)
    assert [*settled.imbalance_eur, *settled.regulating_eur] == pytest.approx([0, -100])
