import pytest

from tests.support.cycles import trial
from validation import holm_2015 as thesis


def test_settings_that_were_never_told_are_found():
    found = thesis.recovered(trial("room thermostats"))
    assert found["learned"] > 0.9 and found["trigger"] > 0.8 and found["purpose"] > 0.97
    assert found["curve, K"] < 0.4 and found["slope"] < 0.1
    assert found["window, K"] < 0.4 and found["integral, K min"] < 12
    assert found["tau off, share"] < 0.15 and found["tank start, K"] < 0.4


@pytest.mark.parametrize("event", ["start", "stop"])
def test_on_pumps_like_holms_the_mean_error_is_under_that_of_the_thesis(event):
    """Holm's model has no room thermostat. Eq. 3.2 needs a range, and nearly every window has one."""
    scores = thesis.scores(trial("heating curve alone"), event)
    assert scores["with a range"] > 0.99
    assert scores["mean"] < thesis.THESIS[event]


@pytest.mark.parametrize("event", ["start", "stop"])
@pytest.mark.parametrize("population", thesis.POPULATIONS)
def test_the_prediction_has_under_half_the_error_of_persistence(population, event):
    scores = thesis.scores(trial(population), event)
    assert scores["with a range"] > 0.85
    assert scores["mean"] < 0.5 * min(scores["state held"], scores["mean held"])


@pytest.mark.parametrize("event", ["start", "stop"])
def test_a_heating_curve_that_is_5_percent_too_high_spoils_the_prediction(event):
    pumps = trial("heating curve alone")
    changed = thesis.scores(pumps, event, thesis.CHANGES["b +5 %"])
    assert changed["mean"] > 1.5 * thesis.scores(pumps, event)["mean"]


def test_hot_water_is_predicted_better_than_by_each_pumps_true_mean():
    errors = thesis.hot_water(trial("room thermostats"))
    assert errors["predicted"] < errors["the pump's true mean"] < errors["none, as Holm"]
    assert 0.6 < errors["energy, of the true"] < 1.25
