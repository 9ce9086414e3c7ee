"""What each kind stores is pinned, and whatever cannot be read of it raises an alert."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import text

from app.control import controller
from app.control.stored_state import memory_bytes, open_model
from app.core.errors import ConflictError
from app.dispatch.counters import COUNTER
from app.kinds.registry import DEVICE_KINDS, KINDS
from app.learning.cycles.pumps import PUMP
from tests.control.cases import make_pool
from tests.kinds.toy import TOY
from tests.support.models import accept_prior

PINNED = Path(__file__).with_name("stored_layouts.json")


def pool_of(kind):
    pool = make_pool(len(DEVICE_KINDS))
    kinds = np.array(list(DEVICE_KINDS)) if kind not in DEVICE_KINDS else pool.devices.kind
    return replace(pool, kind=kind, devices=replace(pool.devices, kind=kinds))


def shapes(parameters):
    return {
        name: shapes(each) if isinstance(each, dict) else np.shape(each) for name, each in parameters.items()
    }


def stored_form(kind):
    pool = pool_of(kind)
    memory, form = controller.new_memory(pool), {"channels": KINDS[kind].channels}
    if "pump" in memory.devices:
        memory.pool["pump.used"][...], form["pump"] = True, str(PUMP.descr)
    if "counter" in memory.devices:
        memory.pool["counter.used"][...], form["counter"] = True, str(COUNTER.descr)
    header = json.loads(memory_bytes(pool, memory).partition(b"\n")[0])
    arrays = [
        f"{group} {key} {dtype} {shape[group == 'devices' :]}"
        for group, key, dtype, shape in header
        if key.partition(".")[0] not in DEVICE_KINDS
    ]
    form[f"memory {KINDS[kind].layout.version}"] = sorted(arrays)
    if kind in DEVICE_KINDS:
        form[f"model {1 + len(KINDS[kind].model_migrations)}"] = shapes(controller.prior_model(pool))
    return json.loads(json.dumps(form))


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_form_changes_only_with_a_migration(kind):
    """After a rename, add the old key to the kind's `stored_keys`. After any other change, add a migration,
    and then the new version to the pinned file."""
    pinned = json.loads(PINNED.read_text())[kind]
    assert {part: pinned.get(part) for part in stored_form(kind)} == stored_form(kind)


def test_a_mixed_pool_s_columns_keep_their_order():
    assert list(DEVICE_KINDS)[:3] == ["relay", "sg-ready", "water-heater"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_with_a_field_that_has_gone_is_used(kind):
    pool = pool_of(kind)
    stored = controller.prior_model(pool) | {"gone": 1.0}
    assert open_model(pool, stored, {}) == (stored, ())


@pytest.mark.parametrize("spoilt", [{}, {"forced_fade": None}, {"forced_fade": [1, 2]}, {"forced_fade": "x"}])
def test_a_fit_that_cannot_be_read_is_reset_alone_and_with_an_alert(spoilt):
    pool = pool_of("mixed")
    stored = controller.prior_model(pool)
    del stored["water-heater"]["forced_fade"]
    stored["water-heater"] |= spoilt
    model, (alert,) = open_model(pool, stored, {})
    assert list(model) == ["relay", "sg-ready"]
    assert "the stored water-heater model cannot be read" in alert.message


def test_a_fit_is_migrated_from_its_own_version(register):
    register(replace(TOY, model_migrations=(lambda old: {"demand_kw": old["demand_w"] / 1000},)))
    pool = pool_of("toy")
    assert open_model(pool, {"demand_w": 1500}, {}) == ({"demand_kw": 1.5}, ())
    assert open_model(pool, {"demand_kw": 2.0}, {"toy": 2}) == ({"demand_kw": 2.0}, ())
    with pytest.raises(ConflictError, match="the toy model is stored in version 3"):
        open_model(pool, {"demand_kw": 2.0}, {"toy": 3})


@pytest.fixture
def running(api):
    api.ok("POST", "/v1/pools", {"id": "p", "zone": "DK1", "kind": "relay"})
    api.ok("POST", "/v1/pools/p/devices", [{"id": "a", "rated_kw": 4}])
    api.move_clock("2024-01-15T00:05:00Z")
    return api


def alerts_after(api, statement, time):
    with api.service.transaction() as db:
        db.execute(text(statement))
    api.move_clock(time)
    return [
        each["message"]
        for each in api.ok("GET", "/v1/pools/p/status")["alerts"]
        if "reset" in each["message"]
    ]


def test_the_service_says_once_which_state_it_reset(running):
    renamed = "replace(encode(memory, 'escape'), '\"comfort_kh\"', '\"comfort_kk\"')"
    statement = f"UPDATE pool_states SET memory = decode({renamed}, 'escape')"
    (alert,) = alerts_after(running, statement, "2024-01-15T00:20:00Z")
    assert "was reset: comfort_kh;" in alert


def test_the_service_plans_on_the_prior_and_says_so_when_its_fit_is_spoilt(running):
    accept_prior(running, "p", make_pool(1), 1_705_276_800)
    (alert,) = alerts_after(running, "UPDATE fits SET parameters = '{}'", "2024-01-15T01:00:00Z")
    assert "the stored relay model cannot be read" in alert
