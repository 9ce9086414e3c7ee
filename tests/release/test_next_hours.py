"""From a release's database, and with the same inputs, today's code goes on as the release did.

The first steps only dispatch, by the stored plan and the stored memory. The later hours also plan, bid, fit
and order, so a deliberate change to any of those shows there. The inputs are recorded and do not answer to
new commands, so only the first difference means anything.
"""

from collections import Counter
from types import SimpleNamespace

import psycopg
import pytest

from app.core.timegrid import SLOT_S, format_time
from app.demo.wire import parse_time
from tests.release import replay
from tests.release.compare import assert_none, changed_values, missing_names
from tests.release.stored import recorded, restored
from tests.support.service import running_service

# Since version 1, SG-Ready signals are held and chosen otherwise, and a mixed pool's other members make up
# for that. In these pools, only what was decided before the upgrade can be the same.
DECIDE_OTHERWISE = {"v1": ("sg-ready", "mixed")}
# Relay plans now count rooms' estimates where readings were lost, which moves them slightly.
PLAN_OTHERWISE = {"v1": ("relay",)}


def decides_otherwise(release, kind):
    return kind in DECIDE_OTHERWISE.get(release.name, ())


def plans_otherwise(release, kind):
    return decides_otherwise(release, kind) or kind in PLAN_OTHERWISE.get(release.name, ())


def take(api, steps):
    """Return the schedules after each step."""
    schedules = []
    for step in steps:
        for request in step["requests"]:
            reply = replay.send(api, request)
            assert reply.is_success, f"{request['path']} before {step['time']}: {reply.text}"
        api.move_clock(step["time"])
        schedules.append(replay.schedules(api, step["schedules"]))
    return schedules


def first_and_later_steps(hours):
    plans = [run["time"] for runs in hours["runs"].values() for run in runs if run["job"] == "hourly"]
    first = sum(step["time"] < min(plans) for step in hours["steps"])
    return hours["steps"][:first], hours["steps"][first:]


def go_on(api, hours, steps):
    schedules = take(api, steps)
    return SimpleNamespace(steps=steps, schedules=schedules, new_alerts=new_alerts(api, hours))


def until(schedules, time):
    """Keep what is decided. Version 1 gave the devices of all pools the same expiries and block limits."""
    return [
        {"device": each["device"], "commands": [own for own in each["commands"] if own["start"] <= time]}
        for each in schedules
    ]


def first_difference(kind, taken):
    assert taken.steps
    for step, issued in zip(taken.steps, taken.schedules, strict=True):
        next_period = format_time(parse_time(step["time"]) + SLOT_S)
        was, now = (until(schedules[kind], next_period) for schedules in (step["schedules"], issued))
        if losses := list(changed_values(was, now, f"at {step['time']} ")):
            return losses
    return []


def difference_in_force(kind, taken):
    """Compare each device's command in the first step, which the stored memory had decided."""
    step = taken.steps[0]
    was, now = (
        [each | {"commands": each["commands"][-1:]} for each in until(schedules[kind], step["time"])]
        for schedules in (step["schedules"], taken.schedules[0])
    )
    return list(changed_values(was, now))


def new_alerts(api, hours):
    """Return those that the release did not raise, told apart by time and job, since words may change."""
    found = {}
    for pool, raised in hours["alerts"].items():
        alerts = replay.alerts_after(api, pool, hours["dumped_at"])
        # The fixture has silent and flagged devices, which version 1 told of only in its hourly job.
        alerts = [alert for alert in alerts if alert["kind"] not in ("devices-silent", "devices-flagged")]
        was, now = (Counter((alert["time"], alert["job"]) for alert in each) for each in (raised, alerts))
        if new := [alert for alert in alerts if (alert["time"], alert["job"]) in now - was]:
            found[pool] = new
    return found


@pytest.fixture(scope="module")
def hours(release):
    return recorded(release, "hours")


@pytest.fixture(scope="module")
def upgraded(postgres_url, release):
    with restored(postgres_url, release) as url, running_service(url) as api:
        yield api


@pytest.fixture(scope="module")
def first(upgraded, hours):
    return go_on(upgraded, hours, first_and_later_steps(hours)[0])


@pytest.fixture(scope="module")
def later(upgraded, hours, first):
    return go_on(upgraded, hours, first_and_later_steps(hours)[1])


def test_the_first_steps_give_the_same_commands(release, first, kind):
    compare = difference_in_force if decides_otherwise(release, kind) else first_difference
    assert_none(compare(kind, first))


def test_no_alert_says_that_the_memory_was_reset(first):
    assert first.new_alerts == {}


def test_the_later_hours_give_the_same_commands(release, later, kind):
    if plans_otherwise(release, kind):
        pytest.skip("its plans or its dispatcher have changed on purpose")
    assert_none(first_difference(kind, later))


def test_the_later_hours_give_the_same_plans_bids_orders_and_fit(release, upgraded, hours, later, kind):
    trades = hours["trades"][kind]
    if plans_otherwise(release, kind):
        # Plans and fits count the heat that signals stored. The day's order was placed before the upgrade.
        placed = f"/v1/pools/{kind}/orders?day={hours['dumped_at'][:10]}"
        trades = {path: {"status": reply["status"]} for path, reply in trades.items()} | {
            placed: trades[placed]
        }
    assert_none(changed_values(trades, {path: replay.reply_to(upgraded, path) for path in trades}))


def test_no_alert_says_that_a_fit_was_reset_or_that_a_later_job_went_wrong(later):
    assert later.new_alerts == {}


def test_every_job_runs_when_it_did(upgraded, hours, later, kind):
    was, now = (
        {(run["job"], run["time"], run["outcome"]) for run in runs}
        for runs in (hours["runs"][kind], replay.runs_after(upgraded, kind, hours["dumped_at"]))
    )
    assert {job for job, *_ in was} >= {"dispatch", "settle", "hourly", "bids", "daily"}
    assert was <= now


def test_no_metric_or_label_is_gone(release, upgraded, later):
    assert_none(missing_names(recorded(release, "offered")["metrics"], replay.metrics(upgraded)))


def test_a_memory_that_cannot_be_read_would_show_in_the_commands_and_the_alerts(postgres_url, release, hours):
    with restored(postgres_url, release) as url:
        with psycopg.connect(url) as db:
            # A memory whose header lists one array of a device, under a name that no release has.
            header = b'[["devices", "unknown", "<f8", [0]]]\n'
            db.execute("UPDATE pool_states SET memory = %s WHERE pool_id <> 'large'", [header])
        with running_service(url) as api:
            taken = go_on(api, hours, first_and_later_steps(hours)[0])
    assert [kind for kind in hours["runs"] if not difference_in_force(kind, taken)] == []
    assert set(taken.new_alerts) == set(hours["runs"])
