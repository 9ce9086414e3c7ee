from datetime import date

import pytest
from typer.testing import CliRunner

from app.backtest import sweep
from app.backtest.inputs import load_world
from app.cli.main import cli
from app.core.errors import InvalidInputError


def run(*flags, out):
    return CliRunner().invoke(cli, ["sweep", "heat-pumps", "--out", str(out), *flags])


def test_years_are_whole_or_move_the_season():
    assert sweep.periods([2023], None, None) == [(date(2023, 1, 1), date(2024, 1, 1))]
    assert sweep.periods([2019, 2020], date(2023, 10, 1), date(2024, 2, 29)) == [
        (date(2019, 10, 1), date(2020, 2, 29)),
        (date(2020, 10, 1), date(2021, 3, 1)),
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--seeds 5-1", "--seeds: '5-1' is not a whole number or a range"),
        ("--devices 10,,20", "--devices: '' is not"),
        ("--devices 10,0", "--devices 0: "),
        ("--seeds 0-4000000000", "the limit is 1,000"),
        ("--seeds 1-100 --years 2000-2020", "that makes 2,100 back-tests"),
        ("--years 23", "--years must be from 1971"),
        ("--years 2023 --from 2023-10-01", "both --from and --to, or neither"),
        ("--years 2023 --from 2023-10-01 --to 2023-04-01", "days after --from"),
        ("--dask-address scheduler", "--dask-address must look like"),
    ],
)
def test_bad_input_is_named_before_anything_runs(flags, cause, tmp_path):
    error = run(*flags.split(), out=tmp_path).exception
    assert isinstance(error, InvalidInputError) and cause in str(error)
    assert not list(tmp_path.iterdir())


def test_each_seed_has_its_own_generated_prices_at_every_size():
    def load(scenario, span):
        return load_world(scenario, first_day=span[0], end_day=span[1])

    span = date(2024, 1, 1), date(2024, 1, 2)
    cases = sweep.plan_cases("heat-pumps", [span], [10, 20], [1, 2], load, lambda scenario: scenario)
    first, second, *larger = (case.inputs.world.prices_eur_mwh.values.sum() for case in cases)
    assert first != second and larger == [first, second]


def test_an_interrupted_sweep_keeps_the_cases_that_it_has_done(tmp_path, monkeypatch):
    def run_case(case):
        if case.scenario.pool.devices == 30:
            raise KeyboardInterrupt
        return {"devices": case.scenario.pool.devices, "seed": case.scenario.run.seed, "saving": None}

    monkeypatch.setattr(sweep, "run_case", run_case)
    result = run("--devices", "20, 30", "--seeds", "2", "--seeds", "1-2", "--workers", "1", out=tmp_path)
    assert (result.exit_code, "holds the first 2" in result.stderr) == (130, True)
    assert (tmp_path / "sweep.csv").read_text() == "devices,seed,saving\n20,2,\n20,1,\n"
