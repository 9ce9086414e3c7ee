import numpy as np

from app.control import controller
from app.core.series import Series
from app.core.timegrid import HOUR_S, SLOT_S
from app.dispatch.target import Target
from app.kinds.relay import dispatcher
from tests.control.cases import RATED_KW, at_s, make_pool, make_readings

START_S, COUNT = at_s("2024-01-15T00:00Z"), 60


def mean_miss_kw(predicted):
    """Half of the released pumps run, a new half in each period. `predicted` distorts the truth."""
    pool, rng = make_pool(COUNT), np.random.default_rng(0)
    memory, reference_kw = controller.new_memory(pool), Series(START_S - HOUR_S, np.full(99, 50.0))
    would_kw, power_kw, misses_kw = RATED_KW * (rng.random((200, COUNT)) < 0.5), np.zeros(COUNT), []

    def predict(start_s):
        return predicted(would_kw[(start_s - START_S) // SLOT_S])

    for period in range(199):
        now_s = START_S + period * SLOT_S
        controller.observe(pool, memory, make_readings(np.arange(COUNT), now_s, power_kw))
        power_kw = would_kw[period] * ~memory.devices["blocked"]
        misses_kw.append(abs(power_kw.sum() - dispatcher.used_kw(memory, now_s)))
        dispatcher.dispatch(pool, memory, Target(reference_kw, ()), now_s, predict)
    return np.mean(misses_kw[60:])


def test_a_model_counts_for_as_much_as_it_has_been_right():
    without_kw, rng = mean_miss_kw(lambda _: None), np.random.default_rng(1)
    assert mean_miss_kw(lambda true_kw: true_kw * np.nan) == without_kw
    assert mean_miss_kw(lambda true_kw: true_kw) < 0.2 * without_kw
    assert mean_miss_kw(lambda true_kw: RATED_KW * rng.random(COUNT)) < 1.2 * without_kw
