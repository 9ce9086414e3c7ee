import pytest

from validation.martinez import models, population, tracking
from validation.martinez.events import CONSECUTIVE, SINGLE
from validation.martinez.trials import HOUR_STEPS, Baseline, Trials


@pytest.fixture(scope="module")
def baseline():
    return Baseline.measure(Trials(1000, 4, seed=1, series=0))


@pytest.fixture(scope="module")
def identified(baseline):
    return models.identify_models(Trials(1000, 8, seed=1, series=1), baseline, hours=[16, 20])


def test_the_share_on_is_the_thesiss(baseline):
    mean, deviation, peak, _ = (ours for _, _, ours in population.figures(baseline))
    assert mean == pytest.approx(11, abs=2)
    assert deviation == pytest.approx(5, abs=1)
    assert peak == pytest.approx(20, abs=3)


def test_the_models_fit_new_pulses_up_better_than_down(baseline, identified, capsys):
    fits = models.fits_percent(identified, Trials(1000, 4, seed=1, series=2), baseline)
    up, down = (fits[models.Case("set-point", 20, sign, False)].mean() for sign in models.SIGNS)
    assert up > max(down, 55)
    models.print_fits(identified, fits)
    assert "| up | thesis, set-point | 75 | 78 |" in capsys.readouterr().out


def test_the_thesiss_controller_is_weak_on_a_second_event(baseline, identified):
    trials, variants = Trials(1000, 1, seed=1, series=3), [tracking.Thesis("set-point")]
    none, thesis = tracking.track(trials, identified, baseline, variants)
    assert thesis.failures == 0
    assert thesis.rms_percent(SINGLE) < 0.6 * none.rms_percent(SINGLE)
    assert thesis.rms_percent(CONSECUTIVE, from_step=HOUR_STEPS // 2) > 1.4 * thesis.rms_percent(SINGLE)
