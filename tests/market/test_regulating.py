import numpy as np
import pytest

from app.market.regulating import break_even_price, delivered_kw


@pytest.mark.parametrize(("activated_mwh", "price"), [(10, 180), (-10, 220)], ids=["down", "up"])
def test_the_papers_bid_example(activated_mwh, price):
    assert (
        break_even_price(cost_without=1000, cost_with=1200, activated_mwh=activated_mwh, spot_price=200)
        == price
    )


def test_delivery_counts_only_the_way_that_was_asked_and_no_further():
    delivered = delivered_kw(
        activated_kw=np.array([-100.0, -100, -100, 100, 100, 100, 0]),
        scheduled_kw=np.full(7, 500.0),
        measured_kw=np.array([430.0, 300, 520, 560, 700, 480, 400]),
    )
    assert delivered.tolist() == [70, 100, 0, 60, 100, 0, 0]
