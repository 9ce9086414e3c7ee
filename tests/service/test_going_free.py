"""Retired and replaced devices keep turns of their own, and the service remembers what it ordered."""

from collections import Counter

import numpy as np
import pytest

from app.core.devices import Command
from app.core.series import Series
from app.core.timegrid import DAY_S
from app.store import past_commands, rollups, schedules, series
from app.store.devices import find_all
from tests.support.pools import START_S, add_pool, add_prices_and_weather, at, report

NOW = 20  # minutes after the start, when every pump is blocked


def block_all(api, pools):
    """Make these pools of these devices, and give each a plan that wants no power."""
    for pool, devices in pools.items():
        add_pool(api, pool, devices)
        add_prices_and_weather(api, pool)
    for minute in range(5, NOW + 1, 5):
        report(api, [each for devices in pools.values() for each in devices], [minute], indoor_c=22.5)
        api.move_clock(at(minute))
        with api.service.transaction() as db:
            for pool in pools:
                series.plans.merge(db, pool, {"reference_kw": Series(START_S, np.zeros(8))})


def polled(api, pools):
    return [item for pool in pools for item in api.ok("GET", "/v1/schedules", pool=pool)["items"]]


def blocked_at(items, minute):
    return {
        item["device"]
        for item in items
        if at(minute) <= item["valid_until"]
        and [each["command"] for each in item["commands"] if each["start"] <= at(minute)][-1:] == ["block"]
    }


def spells(api, device):
    with api.service.transaction() as db:
        row = find_all(db, [device])[device].row_id
        found = schedules.spells(db, row, START_S, api.service.now_s(db))
    return [
        ((start_s - START_S) // 60, (end_s - START_S) // 60)
        for start_s, end_s, command in found
        if command == Command.BLOCK
    ]


@pytest.mark.parametrize("retired", ["pools", "devices"])
def test_retired_pumps_start_one_by_one_across_pools(api, retired):
    pools = {f"p{number}": [f"{number}-{each}" for each in range(5)] for number in range(4)}
    block_all(api, pools)
    ids = sorted(blocked_at(polled(api, pools), NOW))
    assert len(ids) == 20
    for each in pools if retired == "pools" else ids:
        api.ok("DELETE", f"/v1/{retired}/{each}")
    left = [20]
    for minute in range(NOW, NOW + 155, 5):
        api.move_clock(at(minute))
        left.append(len(blocked_at(polled(api, pools), minute)))
    assert np.diff(left).min() >= -3 and np.diff(left).max() == 0
    assert all(item["commands"] == [] for item in polled(api, pools))


@pytest.mark.parametrize("code_c", [85, -127])
def test_thermometers_that_send_a_fault_code_open_an_alert_and_free_their_pumps_in_turn(api, code_c):
    def thermometer_alerts():
        return api.ok("GET", "/v1/alerts", kind="readings-implausible")["items"]

    ids = [str(number) for number in range(20)]
    block_all(api, {"north": ids})
    left = [20]
    for minute in range(NOW + 5, NOW + 135, 5):
        report(api, ids, [minute], indoor_c=code_c, power_kw=0)
        api.move_clock(at(minute))
        left.append(len(blocked_at(polled(api, ["north"]), minute)))
        assert len(thermometer_alerts()) == 1
    assert np.diff(left).min() >= -3 and np.diff(left).max() == left[-1] == 0
    report(api, ids, [NOW + 135], indoor_c=22.0)
    api.move_clock(at(NOW + 135))
    assert thermometer_alerts() == []


@pytest.mark.parametrize("kind", ["sg-ready", "water-heater"])
def test_a_fault_code_never_passes_for_a_room(api, kind):
    add_pool(api, kind=kind)
    add_prices_and_weather(api)
    for minute, indoor_c in ((5, 21.0), (10, 85)):
        report(api, "ab", [minute], indoor_c=indoor_c)
        api.move_clock(at(minute))
    with api.service.transaction() as db:
        assert np.isfinite(rollups.read(db, "north", START_S, START_S + 900).sums).all()
    opened = api.ok("GET", "/v1/alerts", kind="readings-implausible")["items"]
    assert len(opened) == (kind == "sg-ready")


def test_a_retired_pump_keeps_its_turn_while_its_pool_goes_on(api):
    block_all(api, {"north": ["a", "b", "c"]})
    api.ok("DELETE", "/v1/devices/b")
    (before,) = api.ok("GET", "/v1/schedules", device="b")["items"]
    api.move_clock(at(NOW + 30))
    assert api.ok("GET", "/v1/schedules", device="b")["items"] == [before]
    assert blocked_at([before], NOW + 30) == {"b"}


def test_a_block_that_expired_in_an_outage_does_not_return_on_retirement(api, start_service):
    block_all(api, {"north": ["a", "b"]})
    later = start_service(start=at(NOW + 180))
    later.ok("DELETE", "/v1/devices/b")
    later.move_clock(at(NOW + 185))
    assert later.ok("GET", "/v1/schedules", device="b")["items"][0]["commands"] == []


@pytest.mark.parametrize("path", ["/v1/pools/north", "/v1/devices/b"])
def test_the_emergency_release_frees_retired_pumps_at_once(api, path):
    block_all(api, {"north": ["a", "b", "c"]})
    api.ok("DELETE", path)
    assert "b" in blocked_at(polled(api, ["north"]), NOW)
    api.ok("PUT", "/v1/pools/north/release")
    assert blocked_at(polled(api, ["north"]), NOW) == set()


def test_devices_that_replace_others_one_by_one_expire_apart(api):
    add_pool(api, devices=[f"old {number}" for number in range(6)])
    for number in range(6):
        api.ok("DELETE", f"/v1/devices/old {number}")
        api.ok("POST", "/v1/pools/north/devices", [{"id": f"new {number}", "rated_kw": 4}])
        api.move_clock(at(5 + 5 * number))
    expiries = Counter(each["valid_until"] for each in polled(api, ["north"]) if "new" in each["device"])
    assert list(expiries.values()) == [1] * 6


def test_the_service_remembers_each_block_that_it_ordered(api, start_service):
    block_all(api, {"north": ["a", "b", "c"]})
    api.move_clock(at(NOW + 2))
    api.ok("PUT", "/v1/opt-outs/a", {"until": at(600)})
    api.move_clock(at(NOW + 10))
    assert spells(api, "a") == [(15, NOW + 2)]
    assert spells(api, "b") == [(15, NOW + 10)]

    # The service is down until after the schedules have expired.
    (item,) = api.ok("GET", "/v1/schedules", device="b")["items"]
    expiry = next(minute for minute in range(300) if at(minute + 1) > item["valid_until"])
    later = start_service(start=at(300))
    assert spells(later, "b") == [(15, expiry)]
    later.move_clock(at(310))
    assert spells(later, "b") == [(15, expiry)]


def test_no_command_is_shown_from_before_a_device_was_enrolled(api):
    add_pool(api)
    api.move_clock(at(5))
    api.ok("DELETE", "/v1/devices/a")
    api.move_clock(at(10))
    api.ok("PATCH", "/v1/devices/a", {"retired": False})
    with api.service.transaction() as db:
        (spell,) = schedules.spells(db, find_all(db, ["a"])["a"].row_id, 0, START_S + 600)
    assert spell[0] >= START_S


def test_a_device_s_old_commands_go_when_it_gets_new_ones(api):
    with api.service.transaction() as db:
        for day, command in ((0, Command.BLOCK), (3, Command.RELEASE), (9, Command.BLOCK)):
            now_s = START_S + day * DAY_S
            past_commands.add(db, np.array([[1, now_s, command]]), now_s)
        kept = past_commands.spells(db, 1, [], 0, now_s + 60)
    assert kept == [(START_S + 3 * DAY_S, now_s, Command.RELEASE), (now_s, now_s + 60, Command.BLOCK)]
