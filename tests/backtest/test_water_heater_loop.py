"""The controller of water heaters, judged by the simulated tanks' true state."""

from dataclasses import replace

import numpy as np
import pytest

from app.backtest import loop
from app.backtest.driver import MemoryDriver
from app.backtest.forecast import Outlooks
from app.backtest.inputs import load_world
from app.backtest.report.files import write_reports
from app.backtest.results import Runs
from app.backtest.scenario import load_scenario
from app.control import controller
from app.core.commands import shift_of
from app.core.devices import Command
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, SLOT_S
from app.fleet.water_heater import protection, sheet
from app.fleet.water_heater.population import EFFICIENCY, LAYERS, STEP_S
from app.kinds.water_heater.charge import DEMAND, LACKING, SIZE
from app.kinds.water_heater.dispatcher import RETURN_SPREAD
from tests.control.cases import cheap_nights, local_hour

DAY_SLOTS = DAY_S // SLOT_S


def make_scenario(devices, days, *, control=None, **sections):
    scenario = load_scenario("water-heaters", devices=devices)
    sections["run"] = {"days": days, "warm_up_days": 1}
    changed = {name: getattr(scenario, name).model_copy(update=keys) for name, keys in sections.items()}
    control = scenario.control_changes if control is None else control
    return replace(scenario, control_changes=control | {"bids": False, "group_size": 1}, **changed)


class Run:
    """A pool under cheap nights, with the tanks' true state after each period."""

    def __init__(self, scenario, price=lambda starts_s: cheap_nights(local_hour("DK1", starts_s))):
        world = load_world(scenario).world
        starts_s = world.prices_eur_mwh.starts_s
        self.world = world = replace(world, prices_eur_mwh=Series(int(starts_s[0]), price(starts_s)))
        self.fleet = loop.new_fleet(scenario, world.start_s, enrolled=True)
        outlooks = Outlooks(world, "DK1", 1, world.start_s, perfect_foresight=False)
        self.driver = MemoryDriver(loop.new_pool(scenario, self.fleet), outlooks, world.start_s, world.end_s)
        self.totals, self.sheets, self.states, self.sent = [], [], [], []

    def live(self, hours, silent=0):
        """The first `silent` heaters' readings are lost."""
        for _ in range(round(hours * HOUR_S / SLOT_S)):
            readings = self.fleet.arrivals()
            self.sent.append(self.driver.tick(readings.take(readings.device >= silent), self.fleet.now_s))
            self.states.append(self.driver.memory.devices["state"].copy())
            self.totals.append(self.fleet.step(np.nan, np.nan, self.sent[-1]))
            self.sheets.append(self.fleet.plant.sheet.copy())
        return self

    @property
    def power_kw(self):
        return np.array([each.power_kw for each in self.totals]).reshape(-1, 3).mean(axis=1)


def left_alone(scenario, run):
    fleet = loop.new_fleet(scenario, run.world.start_s, enrolled=False)
    return [fleet.step(np.nan, np.nan) for _ in run.totals]


@pytest.fixture(scope="module", params=[True, False], ids=["with tank_c", "power alone"])
def week(request):
    scenario = make_scenario(200, 8, gateway={"sends_temperatures": request.param})
    run = Run(scenario).live(8 * 24)
    return run, left_alone(scenario, run)


def test_it_saves_and_tracks_with_no_weather_and_no_alert(week):
    (run, baseline), last = week, slice(-4 * 96, None)
    run_s = run.world.start_s, run.world.end_s
    spot, reference_kw = run.world.prices_eur_mwh.window(*run_s), run.driver.reference_kw.window(*run_s)
    baseline_kw = np.array([each.power_kw for each in baseline]).reshape(-1, 3).mean(axis=1)
    assert spot[last] @ run.power_kw[last] < 0.85 * spot[last] @ baseline_kw[last]
    hourly_error_kw = (run.power_kw - reference_kw)[last].reshape(-1, 4).sum(axis=1)
    assert np.abs(hourly_error_kw).sum() < 0.15 * reference_kw[last].sum()
    assert run.driver.alerts == {}


def test_no_tank_scalds_runs_cold_or_skips_its_legionella_cycle(week):
    run, baseline = week
    sheets = np.array(run.sheets)
    assert 70 < sheets[:, :LAYERS].max() <= 75
    assert sheets[:, sheet.UNTREATED_STEPS].max() * STEP_S <= 7 * DAY_S
    assert sum(each.cold_water_l for each in run.totals) <= sum(each.cold_water_l for each in baseline)


def test_the_filter_follows_each_tanks_charge_size_and_demand(week):
    (run, _), last = week, slice(-2 * DAY_SLOTS, None)
    states, tanks, sheets = np.array(run.states[last]), run.fleet.plant.tanks, np.array(run.sheets)
    full_c = np.maximum(run.fleet.devices.max_c, run.driver.pool.settings.charge_to_c)
    kwh_per_k = LAYERS * tanks.layer_j_k / 3.6e6 / EFFICIENCY
    lacking_kwh = kwh_per_k * (full_c - sheets[last, :LAYERS].mean(axis=1))
    used_kw = sheets[:, sheet.ON_STEPS].mean(axis=0) * tanks.rated_kw * STEP_S / SLOT_S

    def agreement(estimate, truth):
        return np.corrcoef(estimate.ravel(), truth.ravel())[0, 1]

    assert agreement(states[..., LACKING], lacking_kwh) > 0.7
    assert agreement(states[..., LACKING].sum(axis=1), lacking_kwh.sum(axis=1)) > 0.95
    assert agreement(states[-1, :, DEMAND], used_kw) > 0.85
    size_kwh = kwh_per_k * (full_c - protection.FLOOR_C)
    assert agreement(states[-1, :, SIZE], size_kwh) > 0.7
    assert states[-1, :, SIZE].sum() == pytest.approx(size_kwh.sum(), rel=0.25)


def test_the_fit_finds_how_much_is_drawn_and_when(week):
    run, baseline = week
    baseline_kw = np.reshape([each.power_kw for each in baseline], (-1, 24, 12))[1:].mean(axis=(0, 2)) / 200
    demand_kw = np.array(run.driver.model["demand_kw"][:24])
    assert demand_kw.mean() == pytest.approx(baseline_kw.mean(), rel=0.15)
    assert np.corrcoef(demand_kw, baseline_kw)[0, 1] > 0.5


def test_by_default_no_heater_passes_its_own_thermostat():
    run = Run(make_scenario(60, 2, control={})).live(48)
    assert run.fleet.devices.max_c.min() < 60
    shifts_k = shift_of(np.array([sent.command for sent in run.sent]))
    assert shifts_k.min() < 0 and shifts_k.max() == 0


def test_a_stale_heater_runs_free_and_schedules_expire_apart():
    run = Run(make_scenario(60, 1)).live(8)
    assert shift_of(run.sent[-1].in_force(run.fleet.now_s))[:20].any()
    settings = run.driver.pool.settings
    silent_h = (settings.stale_minutes + RETURN_SPREAD * settings.schedule_valid_minutes) / 60 + 0.25
    sent, now_s = run.live(silent_h, silent=20).sent[-1], run.fleet.now_s
    assert (sent.in_force(now_s)[:20] == Command.NORMAL).all() and shift_of(sent.in_force(now_s)).any()
    assert (
        sent.in_force(now_s + (1 + RETURN_SPREAD) * 60 * settings.schedule_valid_minutes) == Command.NONE
    ).all()
    assert len(set(sent.valid_for_s)) > 30


@pytest.mark.parametrize("lost", ["service", "reference"])
def test_held_heaters_do_not_all_start_at_once_when_steering_ends(lost):
    run = Run(make_scenario(200, 2)).live(20)
    pool, memory, fleet, power_kw = run.driver.pool, run.driver.memory, run.fleet, []
    for _ in range(6 * 12):
        controller.observe(pool, memory, fleet.arrivals())
        sent = (
            None if lost == "service" else controller.dispatch(pool, memory, Series(), fleet.now_s).schedules
        )
        power_kw.append(fleet.step(np.nan, np.nan, sent).power_kw)
    assert not shift_of(fleet.plant.obeyed).any()
    assert max(power_kw) < 0.5 * pool.rated_kw


def test_a_heater_that_draws_nothing_for_long_is_let_go():
    scenario = make_scenario(20, 1, control={"max_block_with_tank_minutes": 120})
    run = Run(scenario).live(1)
    driver, nothing_kw, held = run.driver, Series(run.world.start_s, np.zeros(96)), []
    for _ in range(36):
        readings, now_s = run.fleet.arrivals(), run.fleet.now_s
        controller.observe(driver.pool, driver.memory, replace(readings, power_kw=0 * readings.power_kw))
        sent = controller.dispatch(driver.pool, driver.memory, nothing_kw, now_s).schedules
        held.append(int((shift_of(sent.in_force(now_s + SLOT_S)) < 0).sum()))
        run.fleet.step(np.nan, np.nan, sent)
    assert max(held) > 10 and held[-1] == 0


def test_the_cap_holds():
    cap_kw = 200
    run = Run(make_scenario(200, 2, pool={"max_kw": cap_kw})).live(48)
    assert np.nanmax(run.driver.reference_kw.values) <= cap_kw
    assert 0.8 * cap_kw < run.power_kw[4:].max() <= 1.05 * cap_kw


@pytest.mark.parametrize(("devices", "hot_water_scale"), [(1, 1), (2, 1), (5, 0)])
def test_the_smallest_and_idlest_pools_are_bought_and_kept_warm(devices, hot_water_scale):
    scenario = make_scenario(devices, 3, fleet={"hot_water_scale": hot_water_scale})
    run = Run(scenario).live(72)
    bought_s = run.world.start_s + DAY_S, run.world.end_s
    assert np.isfinite(
        [kw.window(*bought_s) for kw in (run.driver.purchased_kw, run.driver.reference_kw)]
    ).all()
    assert run.driver.alerts == {}
    assert sum(t.cold_water_l for t in run.totals) <= sum(t.cold_water_l for t in left_alone(scenario, run))


def test_a_pool_that_draws_no_power_soon_buys_next_to_none():
    run = Run(make_scenario(10, 4))
    for now_s in range(run.world.start_s, run.world.end_s, SLOT_S):
        readings = run.fleet.arrivals()
        sent = run.driver.tick(replace(readings, power_kw=0 * readings.power_kw), now_s)
        run.fleet.step(np.nan, np.nan, sent)
    assert run.driver.alerts == {} and np.isfinite(run.driver.memory.devices["state"]).all()
    bought_kw = run.driver.purchased_kw.window(run.world.end_s, run.world.end_s + DAY_S)
    assert bought_kw.mean() < 0.03 * run.driver.pool.rated_kw


def test_future_prices_change_nothing_until_they_are_published():
    scenario = make_scenario(20, 3)
    same = Run(scenario)
    start_s, prices = same.world.start_s, same.world.prices_eur_mwh.values
    other = Run(scenario, lambda starts_s: np.where(starts_s >= start_s + 2 * DAY_S, 300 - prices, prices))

    def decided(run):
        sent, driver = run.live(SLOT_S / HOUR_S).sent[-1], run.driver
        arrays = (sent.start_s, sent.command, driver.purchased_kw.values, driver.reference_kw.values)
        return [array.tobytes() for array in arrays], driver.model

    differs_s = next(t for t in range(start_s, same.world.end_s, SLOT_S) if decided(same) != decided(other))
    assert DAY_S + 13 * HOUR_S <= differs_s - start_s < 2 * DAY_S


def test_real_prices_need_no_weather_and_the_report_has_no_rooms(tmp_path):
    scenario, file = make_scenario(10, 2), tmp_path / "prices.csv"
    rows = [f"2024-01-{day}T{hour:02}:00:00Z,{50 + hour}" for day in (10, 11, 12) for hour in range(24)]
    file.write_text("\n".join(["start,price_eur_mwh", *rows]))
    inputs = load_world(scenario, prices=[file])
    run = loop.run_controlled(scenario, inputs.world)
    report = write_reports(
        tmp_path, scenario, inputs, Runs(loop.run_baseline(scenario, inputs.world), run, run)
    )
    assert (report["synthetic"], report["gaps"], report["alerts"]) == (False, [], [])
    assert report["controlled"]["hot_water_drawn_cold_l"] == report["baseline"]["hot_water_drawn_cold_l"] == 0
    page = (tmp_path / "report.html").read_text().lower()
    assert "hot water drawn cold, in all" in page
    assert [word for word in ("room", "indoor", "compressor", "house", "weather") if word in page] == []
