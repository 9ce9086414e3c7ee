import base64
import hmac
import logging

import pytest

from app.core.alerts import AlertKind, Condition
from app.core.errors import InvalidInputError
from app.core.timegrid import DAY_S
from app.service.jobs import steps
from app.service.monitoring import alert_hook
from app.service.runtime.config import load_config
from app.store import alert_deliveries, alerts, clock
from tests.support.brp import receiving
from tests.support.pools import START_S, add_pool, add_prices_and_weather, at
from tests.support.service import wait_until

SECRET, TOKEN = "a secret of the alert hook", "T0KEN-in-the-address"


@pytest.fixture
def hook():
    with receiving() as receiver:
        yield receiver


@pytest.fixture
def start_hooked(start_service, hook):
    return lambda: start_service(alert_url=f"{hook.url}/{TOKEN}", alert_secret=SECRET, alert_retry_s=0.02)


def raise_alerts(api, *messages, time_s=START_S):
    with api.service.transaction() as db:
        for message in messages:
            alerts.report(db, "north", time_s, Condition(AlertKind.STATE_RESET, message, message, "feeds"))


def is_settled(api):
    with api.service.transaction() as db:
        return alert_deliveries.pending(db)[0] == 0


def texts(hook):
    return [message["data"]["message"] for message in hook.messages()]


def test_two_services_push_each_alert_and_failure_once_signed_and_retried(
    start_hooked, hook, caplog, monkeypatch
):
    caplog.set_level(logging.DEBUG)
    found = [Condition(AlertKind.MODEL_RESET, each, each) for each in ("first", "second")]
    monkeypatch.setattr(steps.controller, "replan", lambda *_: steps.Plan(alerts=found))
    monkeypatch.setitem(steps._JOBS, steps.Job.SETTLE, lambda step: 1 / 0)
    hook.statuses = [503, 307]
    api, _ = start_hooked(), start_hooked()
    add_pool(api)
    add_prices_and_weather(api)
    raise_alerts(api, "the prices are late: ø")
    api.ok("POST", "/v1/clock", {"time": at(5)})
    wait_until(lambda: len(hook.requests) >= 6 and is_settled(api))

    ids, taken = [headers["webhook-id"] for _, headers, _ in hook.requests], hook.messages()[2:]
    assert len(set(ids[2:])) == len(taken) == len(set(ids))
    told = {(each["type"], each["timestamp"], *list(each["data"].values())[:4]) for each in taken}
    assert told >= {
        ("alert", at(0), "north", "feeds", None, "the prices are late: ø"),
        ("alert", at(5), "north", "hourly", at(-5), "first"),
        ("alert", at(5), "north", "hourly", at(-5), "second"),
        ("job.failed", at(5), "north", "settle", at(0), "ZeroDivisionError: division by zero"),
    }
    for path, headers, body in hook.requests:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        digest = base64.b64encode(hmac.digest(SECRET.encode(), signed, "sha256")).decode()
        assert (path, headers["webhook-signature"]) == (f"/hook/{TOKEN}", f"v1,{digest}")
    shown = caplog.text + repr(api.service.config)
    assert "replied 503" in shown and TOKEN not in shown and SECRET not in shown


def test_a_receiver_that_hangs_holds_up_no_job_and_misses_nothing(
    start_service, start_hooked, hook, monkeypatch
):
    plain = start_service()
    add_pool(plain)
    raise_alerts(plain, "from before the hook's time", time_s=START_S - 2 * DAY_S)
    raise_alerts(plain, "open")
    hook.may_reply.clear()
    api = start_hooked()
    wait_until(lambda: hook.requests)
    assert api.ok("POST", "/v1/pools/north/jobs/dispatch")["outcome"] == "succeeded"
    assert "heatpool_webhook_pending_alerts 1.0" in api.get("/metrics").text
    raise_alerts(api, "meanwhile")
    with api.service.transaction() as db:
        clock.move_forward(db, START_S + 5 * DAY_S)
    hook.may_reply.set()
    wait_until(lambda: len(hook.requests) == 2 and is_settled(api))
    assert texts(hook) == ["open", "meanwhile"]

    monkeypatch.setattr(alert_hook, "GIVE_UP_S", 0)
    hook.statuses = [400]
    raise_alerts(api, "refused", "next", time_s=START_S + 5 * DAY_S)
    wait_until(lambda: len(hook.requests) >= 4 and is_settled(api))
    assert texts(hook)[2:] == ["refused", "next"]


def test_the_webhook_hears_once_of_an_alert_s_start_acknowledgement_and_end(start_hooked, hook):
    api = start_hooked()
    add_pool(api)
    api.move_clock(at(10))
    (alert,) = api.ok("GET", "/v1/alerts", kind="prices-missing")["items"]
    api.ok("PUT", f"/v1/alerts/{alert['id']}/acknowledgement")
    add_prices_and_weather(api)
    api.move_clock(at(15))
    wait_until(lambda: len(hook.requests) >= 5 and is_settled(api))
    own = [each for each in hook.messages() if each["data"]["id"] == alert["id"]]
    assert [(each["type"], each["timestamp"]) for each in own] == [
        ("alert", at(5)),
        ("alert.acknowledged", at(10)),
        ("alert.closed", at(15)),
    ]
    assert [own[-1]["data"][name] for name in ("kind", "start", "end")] == ["prices-missing", at(5), at(15)]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            {"alert_url": f"https://example.org/{TOKEN}"},
            "HEATPOOL_ALERT_SECRET: is needed with HEATPOOL_ALERT_URL",
        ),
        ({"alert_url": f"example.org/{TOKEN}", "alert_secret": SECRET}, "must look like https://"),
    ],
)
def test_a_wrong_setting_is_named_but_not_repeated(settings, cause):
    with pytest.raises(InvalidInputError, match=cause) as caught:
        load_config(**settings)
    assert TOKEN not in str(caught.value)
