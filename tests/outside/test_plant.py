"""The outside plant is a fair judge only if it behaves like houses."""

import ast
from pathlib import Path

import numpy as np
import pytest

from tests.outside.plant import Period, Plant, run_on_thermostats
from tests.outside.score import score
from tests.outside.world import make_world

WORLD = make_world(3)


@pytest.fixture(scope="module")
def baseline():
    return run_on_thermostats(WORLD, 3)


def test_it_imports_nothing_from_heatpool():
    for path in Path(__file__).parent.glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        assert "app" not in {module.split(".")[0] for module in modules}, path.name


def test_thermostats_hold_the_target(baseline):
    run = Period(*np.array(baseline.periods).T)
    assert run.indoor_c.mean() == pytest.approx(baseline.target_c.mean(), abs=0.15)
    assert run.discomfort_kh.sum() == 0
    assert 0.2 < run.power_kw.mean() / baseline.rated_kw.sum() < 0.5
    assert 5 < run.starts.sum() / baseline.count / 3 < 30


def test_a_block_stops_the_pumps_and_cools_the_houses():
    plant = Plant(WORLD, enrolled=True)
    for _ in range(24):
        plant.step(blocked=True)
    assert plant.periods[-1].power_kw < 0.01 * plant.rated_kw.sum()
    assert 0.3 < plant.target_c.mean() - plant.periods[-1].indoor_c < 2


def test_a_plant_scored_against_itself_saves_only_by_buying_right(baseline):
    used_kw = np.array(baseline.periods)[:, 0].reshape(-1, 3).mean(axis=1)
    exact = score(baseline, baseline, used_kw, used_kw, first_day=1)
    assert (exact.saving_percent, exact.tracking_error_percent) == pytest.approx((0, 0), abs=1e-9)
    unbought = score(baseline, baseline, np.full_like(used_kw, np.nan), 2 * used_kw, first_day=1)
    assert (unbought.saving_percent, unbought.tracking_error_percent) == pytest.approx((-10, 50))
