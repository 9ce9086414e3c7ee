import numpy as np
import pytest

from app.learning import comfort

COUNTERFACTUAL = comfort.Counterfactual(time_constant_h=33.0, headroom_k=2.0)


def balance_kh(indoor_k, free_k):
    account = comfort.new_account()
    comfort.count(account, COUNTERFACTUAL, np.array(indoor_k), np.full(len(indoor_k), free_k), day_mean_c=0.0)
    return comfort.balance_kh(account)


def test_in_winter_the_account_sums_the_known_kelvin_hours_from_the_target():
    assert balance_kh([1.0] * 8 + [np.nan] * 4 + [-0.5] * 4, free_k=-15.0) == pytest.approx(1.5)


def test_warmth_that_the_sun_would_have_given_is_owed():
    assert -2 * 24 < balance_kh([0.0] * 96, free_k=10.0) < -24


def test_neither_debt_nor_credit_grows_for_ever():
    for indoor_k in (-2.0, 2.0):
        assert balance_kh([indoor_k] * 9600, -15.0) == balance_kh([indoor_k] * 4800, -15.0) != 0
