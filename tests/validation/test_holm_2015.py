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
def test_the_prediction_beats_the_thesis_and_persistence_and_needs_its_curve(event):
    as_holms, with_rooms = (
        thesis.scores(trial(name), event) for name in ("heating curve alone", "room thermostats")
    )
    assert max(as_holms["mean"], with_rooms["no hot water"]) <= thesis.THESIS[event]
    for scores in (as_holms, with_rooms):
        assert scores["mean"] < 0.6 * min(scores["state held"], scores["mean held"])
    changed = thesis.scores(trial("heating curve alone"), event, thesis.CHANGES["b +5 %"])
    assert changed["mean"] > 1.5 * as_holms["mean"]


def test_hot_water_is_predicted_better_than_by_each_pumps_true_mean():
    errors = thesis.hot_water(trial("room thermostats"))
    assert errors["predicted"] < errors["the pump's true mean"] < errors["none, as Holm"]
    assert 0.6 < errors["energy, of the true"] < 1.25
