import numpy as np
import pytest

from app.control import controller
from app.control.stored_state import memory_bytes
from app.kinds.relay import pumps
from app.learning.cycles.prediction import predict
from app.learning.cycles.pumps import PUMP, as_bytes
from app.service.jobs import runner
from app.store import states
from tests.control.cases import make_pool
from tests.support.cycles import trial
from tests.support.pools import START_S, add_pool, add_prices_and_weather, at, problem, report

PUMPS = ["a", "street/7", "c"]


def path(device):
    return f"/v1/devices/{device}/prediction"


def test_a_pump_is_predicted_from_what_its_pools_jobs_have_learned(api):
    add_pool(api, devices=PUMPS)
    add_prices_and_weather(api)
    assert "forward_c" in api.ok("GET", path("a"))["reason"]
    api.ok("POST", "/v1/pools/north/jobs/hourly")
    with api.service.transaction() as db:
        step = runner.open_interrupt(api.service, db, "north", states.lock(db, "north"))
        step.memory.devices["pump"][1] = as_bytes(trial("heating curve alone").pumps)[1]
        step.memory.pool["pump.used"][...] = True
        step.save()
    api.move_clock(at(5))
    report(api, PUMPS[:2], [5], forward_c=25.0, power_kw=0.01, tank_c=53.0)
    api.move_clock(at(10))

    reply, houses = api.ok("GET", path("street/7")), trial("heating curve alone").houses
    assert (reply["as_of"], reply["activity"], reply["reason"]) == (at(5), "idle", None)
    assert [row["start"] for row in reply["items"]] == [at(minute) for minute in range(15, 105, 5)]
    assert reply["settings"]["curve_at_0_c"] == pytest.approx(houses.curve_c[1], abs=1.5)
    assert (reply["settings"]["trigger"] == "integral") == houses.integral_trigger[1]
    assert max(row["released_kw"] for row in reply["items"]) > 0.7 * houses.rated_kw[1]
    assert max(row["blocked_kw"] for row in reply["items"][1:]) < 0.05
    with api.service.transaction() as db:
        whole = runner.open_interrupt(api.service, db, "north", states.lock(db, "north")).memory
    released_kw = predict(*pumps.models_of(whole), START_S + 900).power_kw[1]
    assert np.allclose([row["released_kw"] for row in reply["items"]], released_kw, atol=1e-3)

    unlearned = api.ok("GET", path("a"))
    assert (unlearned["as_of"], unlearned["settings"], unlearned["items"]) == (at(5), None, [])
    assert "too few" in unlearned["reason"]
    api.ok("DELETE", "/v1/devices/a")
    assert "retired" in problem(api.get(path("a")), 409)
    assert api.ok("GET", path("street/7")) == reply
    api.move_clock(at(35))
    silent = api.ok("GET", path("street/7"))
    assert silent["items"] == [] and silent["settings"] and "30 minutes" in silent["reason"]


def test_models_are_stored_once_they_are_in_use_and_a_large_memory_in_pieces(shared, monkeypatch):
    memory, sizes = controller.new_memory(make_pool(1000)), []
    monkeypatch.setattr("app.store.memory_pieces.PIECE_BYTES", 100_000)
    with shared.service.transaction() as db:
        for used in (False, True):
            memory.pool["pump.used"][...] = used
            states.save(
                db,
                "south",
                memory_bytes(make_pool(1000), memory),
                np.arange(1000),
                stepped_s=1,
                unsettled_from_s=1,
            )
            stored = states.lock(db, "south").memory
            assert stored == memory_bytes(make_pool(1000), memory)
            sizes.append(len(stored))
        db.rollback()
    assert 1000 * PUMP.itemsize <= sizes[1] - sizes[0] < 500_000


def test_only_relay_pumps_with_models_are_predicted(api):
    add_pool(api, "all", devices=[], kind="mixed")
    rows = [{"id": kind, "rated_kw": 3, "kind": kind} for kind in ("water-heater", "relay")]
    api.ok("POST", "/v1/pools/all/devices", rows)
    add_prices_and_weather(api, "all")
    api.ok("POST", "/v1/pools/all/jobs/hourly")
    report(api, ["relay"], [0], forward_c=35.0)
    api.ok("POST", "/v1/pools/all/jobs/dispatch")
    assert api.ok("GET", path("relay"))["as_of"] == at(0)
    assert "behind a relay" in problem(api.get(path("water-heater")), 409)
    add_pool(api, settings={"pump_models": False})
    assert "pump_models" in problem(api.get(path("a")), 409)
    assert "unknown device" in problem(api.get(path("nobody")), 404)
