"""The nightly fit of every house, its flags, and the routes that serve them."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from app.core.timegrid import DAY_S, HOUR_S, format_time
from app.learning.house.model import cop
from app.service.jobs import house_fits
from app.store import database, device_flags, devices, house_models, measurements, states
from tests.support import houses
from tests.support.pools import START_S, add_pool, add_prices_and_weather, at, problem, reading
from tests.support.postgres import new_database
from tests.support.service import bearer, running_service

STEP_S, DAYS = 1800, 10
FIRST_S = START_S - 8 * DAY_S
RECORD = houses.record(days=DAYS)
HOUSES = ["sound", "a/b", "heater", "frozen"]


def add_readings(api, device, record=RECORD, extra_kw=0.0):
    """Store a record as a gateway would have sent it: with the mean power of the step before."""
    power_kw = (record.heat_kw / cop(record.outdoor_c) + extra_kw)[0, :-1]
    values = {"power_kw": power_kw, "indoor_c": record.indoor_c[0, 1:], "outdoor_c": record.outdoor_c[0, :-1]}
    with api.service.transaction() as db:
        rows = np.full(len(power_kw), devices.find_all(db, [device])[device].row_id)
        measurements.add(db, measurements.Batch(rows, FIRST_S + STEP_S * np.arange(1, len(rows) + 1), values))


def test_a_house_with_only_a_counter_is_fitted(api):
    add_pool(api, devices=["metered", "counted"])
    add_readings(api, "metered")
    total_kwh = 800 + np.cumsum((RECORD.heat_kw / cop(RECORD.outdoor_c))[0, :-1]) / 2
    values = {
        "energy_kwh": total_kwh,
        "indoor_c": RECORD.indoor_c[0, 1:],
        "outdoor_c": RECORD.outdoor_c[0, :-1],
    }
    with api.service.transaction() as db:
        rows = np.full(len(total_kwh), devices.find_all(db, ["counted"])["counted"].row_id)
        measurements.add(db, measurements.Batch(rows, FIRST_S + STEP_S * np.arange(1, len(rows) + 1), values))
    api.ok("POST", "/v1/pools/north/jobs/houses")
    metered, counted = (model(api, device)["heat_loss_kw_k"] for device in ("metered", "counted"))
    assert metered is not None and counted == pytest.approx(metered, rel=0.05)


def model(api, device):
    return api.ok("GET", f"/v1/devices/{device}/model")


@pytest.fixture(scope="module")
def fitted(postgres_url):
    """Four houses, fitted at one o'clock. From then on one draws 3 kW more, and one's sensor stands still."""
    with new_database(postgres_url) as url, running_service(url) as api:
        add_pool(api, devices=[*HOUSES, "silent"])
        sun = [
            {
                "start": format_time(FIRST_S + step * STEP_S),
                "temperature_c": outdoor_c,
                "solar_w_m2": sun_w_m2,
            }
            for step, (outdoor_c, sun_w_m2) in enumerate(
                zip(RECORD.outdoor_c[0], RECORD.solar_w_m2[0], strict=True)
            )
        ]
        api.ok("PUT", "/v1/pools/north/weather", sun)
        is_later = FIRST_S + STEP_S * np.arange(DAYS * 48) > START_S + HOUR_S
        add_readings(
            api, "sound", replace(RECORD, indoor_c=RECORD.indoor_c * (np.arange(DAYS * 48) // 4 != 30))
        )
        add_readings(api, "a/b", replace(RECORD, heat_kw=2 * RECORD.heat_kw))
        add_readings(api, "heater", extra_kw=3.0 * is_later)
        add_readings(api, "frozen", replace(RECORD, indoor_c=np.where(is_later, 20.5, RECORD.indoor_c)))
        assert "no fit has run" in model(api, "sound")["reason"]
        api.move_clock(at(60))
        yield api


def test_the_clock_fits_every_house_that_has_a_record(fitted):
    sound, large, silent = (model(fitted, device) for device in ("sound", "a/b", "silent"))
    assert (sound["notes"], large["notes"]) == (
        ["Indoor readings left out as zeros, error codes or spikes: 4."],
        [],
    )
    true_kw_k = houses.heat_loss_kw_k(houses.HOUSE)
    assert (sound["status"], sound["states"], sound["flags"]) == ("identified", 3, {})
    assert sound["heat_loss_kw_k"] == pytest.approx(true_kw_k, rel=0.05)
    assert large["heat_loss_kw_k"] == pytest.approx(2 * true_kw_k, rel=0.05)
    low_h, high_h = sound["intervals_95"]["time_constant_h"]
    assert low_h < houses.time_constant_h(houses.HOUSE) < high_h < 1.5 * low_h
    assert sound["fitted"] == sound["state_time"] == at(60)
    assert sound["state_c"][0] == pytest.approx(RECORD.indoor_c[0, 8 * 48 + 2], abs=0.1)
    assert (silent["identified"], silent["status"], silent["parameters"]) == (False, "too-little-data", None)
    runs = fitted.ok("GET", "/v1/pools/north/jobs", job="houses")["items"]
    assert runs[-1]["slot"] == at(60)
    assert runs[-1]["outcome"] == "succeeded"


def test_only_an_operator_reads_a_model_and_only_of_a_known_device(fitted):
    problem(fitted.get("/v1/devices/sound/model", headers=bearer(fitted.new_key("gateway"))), 403)
    assert "nobody" in problem(fitted.get("/v1/devices/nobody/model"), 404)
    assert "flag" in problem(fitted.get("/v1/pools/north/flags", params={"flag": "odd"}), 422)


def test_the_next_night_flags_changes_in_chunks_while_the_pool_is_locked(fitted, monkeypatch):
    service, night_s, before, batches = fitted.service, START_S + DAY_S + HOUR_S, model(fitted, "heater"), []

    def elsewhere(function, chunks):
        chunks = list(chunks)
        batches.append([len(chunk.earlier) for chunk in chunks])
        if len(batches) == 2:
            raise RuntimeError("a worker was lost")
        return [pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(each))) for each in chunks]

    monkeypatch.setattr(house_fits, "CHUNK_HOUSES", 1)
    with service.controller_turn(), service.transaction() as db:
        states.lock(db, "north")
        with service.transaction() as other:
            database.lock(other, "houses north")
            assert house_fits.tick(service, night_s, elsewhere, 2) == batches == []
        (failed,), (run,) = (house_fits.tick(service, night_s, elsewhere, 2) for _ in range(2))
    assert "a worker was lost" in failed.error
    assert batches == [[1, 1], [1, 1], [1, 1], []]  # the first two houses were not fitted again
    assert house_fits.tick(service, night_s + HOUR_S) == []

    assert [alert.partition(";")[0] for alert in run.alerts] == [
        "Flagged behaviour-changed: 'heater'",
        "Flagged sensor-stuck: 'frozen'",
    ]
    assert "hours of indoor readings are frozen" in model(fitted, "frozen")["notes"][0]
    after = model(fitted, "heater")
    assert after["flags"] == {"behaviour-changed": format_time(night_s)}
    assert (after["parameters"], after["fitted"]) == (before["parameters"], before["fitted"])
    assert model(fitted, "sound")["fitted"] == format_time(night_s)
    first = fitted.ok("GET", "/v1/pools/north/flags", limit=1)
    assert [each["device"] for each in first["items"] + fitted.get(first["next"]).json()["items"]] == HOUSES[
        2:
    ]
    assert len(fitted.ok("GET", "/v1/pools/north/flags", flag="sensor-stuck")["items"]) == 1
    with service.transaction() as db:
        rows = devices.active_arrays(db, "north")[0][::-1].copy()
        assert device_flags.flagged(db, "north", rows).tolist() == [False, True, True, False, False]
        assert house_models.load(db, rows).identified.tolist() == [False, True, True, True, True]


def test_a_fit_by_hand_uses_the_houses_own_thermometers_and_passes_over_water_heaters(api):
    api.ok("POST", "/v1/pools", {"id": "all", "zone": "DK1", "kind": "mixed"})
    kinds = {"pump": "relay", "tank": "water-heater"}
    api.ok(
        "POST",
        "/v1/pools/all/devices",
        [{"id": id_, "rated_kw": 4, "kind": kind} for id_, kind in kinds.items()],
    )
    for device in kinds:
        add_readings(api, device, houses.record(houses.HOUSE | {"aperture": 0.0}, days=DAYS))
    assert api.ok("POST", "/v1/pools/all/jobs/houses")["outcome"] == "succeeded"
    assert model(api, "pump")["heat_loss_kw_k"] == pytest.approx(
        houses.heat_loss_kw_k(houses.HOUSE), rel=0.05
    )
    assert model(api, "tank")["fitted"] is None


def test_a_pump_that_runs_through_its_blocks_raises_one_alert(api):
    add_pool(api)
    add_prices_and_weather(api)
    for minute in range(15, 481, 15):
        blocked = {
            each["device"]: each["commands"] for each in api.ok("GET", "/v1/schedules", pool="north")["items"]
        }
        started = [each["command"] for each in blocked.get("b", []) if each["start"] < at(minute)]
        warm_c = 23.7 + 0.3 * math.sin(minute / 30)  # one that stood still would be doubted
        obedient = reading("b", minute, indoor_c=warm_c, power_kw=0.0 if started[-1:] == ["block"] else 4.0)
        api.move_clock(at(minute))
        api.ok("POST", "/v1/measurements", [reading("a", minute, indoor_c=warm_c, power_kw=4.0), obedient])
    (flagged,) = api.ok("GET", "/v1/pools/north/flags")["items"]
    assert (flagged["device"], list(flagged["flags"])) == ("a", ["relay-ignored"])
    alerts = [
        alert
        for run in api.ok("GET", "/v1/pools/north/jobs", job="hourly")["items"]
        for alert in run["alerts"]
    ]
    assert [alert for alert in alerts if "Flagged" in alert] == [
        "Flagged relay-ignored: 'a'; the pump runs on while it is blocked."
    ]
