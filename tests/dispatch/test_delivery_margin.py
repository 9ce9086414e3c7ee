import pytest

from app.dispatch.delivery_margin import span_kw, trusted_residual_kw


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_activated_pool_aims_past_what_was_asked_and_keeps_a_surplus(sign):
    def beyond_kw(activated_kw, closing_kw=0.0):
        asked_kw = 300 + sign * activated_kw
        span = span_kw(300.0, sign * activated_kw, asked_kw + sign * closing_kw, 2.5)
        assert span[0] < span[1]
        return min(sign * (kw - asked_kw) for kw in span)

    assert 20 < beyond_kw(100) < 40  # chance moves this pool by about 30 kW
    assert beyond_kw(5) < 5
    assert beyond_kw(100, closing_kw=15) == pytest.approx(beyond_kw(100) + 15)
    assert beyond_kw(100, closing_kw=-15) == beyond_kw(100)


def test_a_shortfall_is_answered_in_full_and_a_surplus_is_not():
    assert (trusted_residual_kw(-40.0, 100.0), trusted_residual_kw(40.0, -100.0)) == (-40, 40)
    assert 0 < trusted_residual_kw(40.0, 100.0) == -trusted_residual_kw(-40.0, -100.0) < 20
