import pytest

from validation.martinez import models, our_fit, ours, population, tracking
from validation.martinez.events import CONSECUTIVE, SINGLE
from validation.martinez.trials import HOUR_STEPS, Baseline, Trials


@pytest.fixture(scope="module")
def baseline():
    return Baseline.measure(Trials(1000, 4, seed=1, series=0))


@pytest.fixture(scope="module")
def identified(baseline):
    return models.identify_models(Trials(1000, 8, seed=1, series=1), baseline, hours=[16, 20])


def test_the_share_on_is_the_thesiss(baseline):
    mean, deviation, peak, _ = (value for _, _, value in population.figures(baseline))
    assert mean == pytest.approx(11, abs=2)
    assert deviation == pytest.approx(5, abs=1)
    assert peak == pytest.approx(20, abs=3)


def test_the_models_fit_new_pulses_up_better_than_down(baseline, identified, capsys):
    fits = models.fits_percent(identified, Trials(1000, 4, seed=1, series=2), baseline)
    up, down = (fits["set-point", 20, sign].mean() for sign in models.SIGNS)
    assert up > max(down, 55)
    models.print_fits(identified, fits)
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("| up | set-point |"))
    printed = [float(cell) for cell in row.split("|")[3:-1]]
    assert printed == pytest.approx([fits["set-point", hour, 1].mean() for hour in (16, 20)], abs=0.5)


def test_the_bin_model_fits_pulses_and_gains_by_readings(baseline):
    learning, testing = (Trials(1000, 3, seed=1, series=series) for series in (1, 2))
    fits = our_fit.fits_percent(learning, testing, baseline, [16])
    blind, reading = (fits[name, 16, 1].mean() for name in our_fit.NAMES.values())
    assert 50 < blind < reading < 100


def test_the_thesiss_controller_is_weak_on_a_second_event_and_ours_halves_its_error(baseline, identified):
    trials, variants = Trials(1000, 1, seed=1, series=3), [tracking.Thesis("set-point")]
    none, thesis = tracking.track(trials, identified, baseline, variants)
    assert thesis.failures == 0
    assert thesis.rms_percent(SINGLE) < 0.6 * none.rms_percent(SINGLE)
    assert thesis.rms_percent(CONSECUTIVE, from_step=HOUR_STEPS // 2) > 1.4 * thesis.rms_percent(SINGLE)
    default = ours.track(Trials(1000, 1, seed=1, series=3), baseline, ours.Ours(sends_temperatures=True))
    assert default.rms_percent(CONSECUTIVE) < 0.5 * thesis.rms_percent(CONSECUTIVE)
