import io
import json
import logging
import re

import pytest

from app.service.jobs import steps
from app.service.monitoring import logs
from app.service.runtime.config import load_config
from tests.support.pools import add_pool, at, problem
from tests.support.postgres import new_database
from tests.support.service import OPERATOR_KEY, bearer, running_service, wait_until


@pytest.fixture(scope="module")
def api(postgres_url):
    with new_database(postgres_url) as url, running_service(url, log_format="JSON") as api:
        add_pool(api)
        yield api


@pytest.fixture
def lines(api, caplog):
    """`lines(route="/x")` waits for log lines with these fields, and returns them."""
    caplog.set_level(logging.INFO, "app")
    handler = logging.StreamHandler(stream := io.StringIO())
    handler.setFormatter(logs.Formatter(api.service.config))
    logging.getLogger().addHandler(handler)

    def matching(wanted):
        return [line for line in map(json.loads, stream.getvalue().splitlines()) if line.items() >= wanted]

    yield lambda **fields: wait_until(lambda: matching(fields.items()), 20)
    logging.getLogger().removeHandler(handler)


def test_every_reply_has_an_id_which_is_the_caller_s_if_that_is_harmless(api):
    replies = [api.get(path) for path in ("/healthz", "/nowhere", "/v1/pools/x", "/console/sign-in")]
    replies.append(api.get("/v1/pools", headers=bearer("wrong")))
    assert len({reply.headers["x-request-id"] for reply in replies}) == len(replies)
    own = "Root=1-67891233:ab/c+d_e.f"
    assert api.get("/nowhere", headers={"X-Request-ID": own}).headers["x-request-id"] == own
    for harmful in (b"", b"a b", b'"}', b"<b>", b"a\tb", "é".encode(), b"x" * 129):
        reply = api.get("/healthz", headers={"X-Request-ID": harmful})
        assert re.fullmatch("[0-9a-f]{24}", reply.headers["x-request-id"])


def test_a_request_s_line_has_its_route_and_nothing_of_its_address(api, lines):
    api.get("/v1/pools/home-7?token=s3cret", headers={"X-Request-ID": "one"})
    (line,) = lines(request_id="one")
    assert (line["level"], line["method"], line["route"], line["status"]) == (
        "info",
        "GET",
        "/v1/pools/{pool}",
        404,
    )
    assert not re.search("home-7|s3cret", str(line))


def test_a_crash_is_logged_under_the_id_of_its_reply(api, lines, monkeypatch):
    key = api.new_key("brp")

    def crash():
        raise RuntimeError(f"{OPERATOR_KEY} and {key}")

    monkeypatch.setattr(api.service, "check_ready", crash)
    problem(reply := api.get("/readyz", headers={"Connection": "close"}), 500)
    (line,) = lines(request_id=reply.headers["x-request-id"], level="error")
    assert line["exception"].endswith("RuntimeError: (hidden) and (hidden)")


def test_a_job_s_lines_carry_its_pool_name_and_slot(api, lines, monkeypatch):
    monkeypatch.setitem(steps._JOBS, steps.Job.HOURLY, lambda step: 1 / 0)
    api.post("/v1/clock", json={"time": at(5)}, headers={"X-Request-ID": "move"})
    (failure,) = lines(job="hourly", level="error")
    assert (failure["pool"], failure["slot"], failure["request_id"]) == ("north", at(-5), "move")
    assert lines(job="dispatch", slot=at(5), message="The job succeeded")
    assert "job" not in lines(route="/v1/clock")[0]


@pytest.mark.parametrize("log_format", ["text", "json"])
@pytest.mark.parametrize(
    "told",
    [
        "password p@ss-SECRET refused",
        "postgresql://other:SECRET@db/x",
        "POST /services/T1/hook-SECRET",
        "token SECRET-of-entsoe",
        'GET /v1/pools?page=2&key=SECRET HTTP/1.1" 200',
        "Authorization: Bearer some.SECRET",
        "key U0VDUkVU",
    ],
)
def test_secrets_are_hidden_whoever_logs_them(log_format, told):
    config = load_config(
        log_format=log_format,
        database_url="postgresql://heatpool:p%40ss-SECRET@db/heatpool",
        alert_url="https://example.org/services/T1/hook-SECRET",
        alert_secret="whsec_U0VDUkVU",
        entsoe_token="SECRET-of-entsoe",
    )
    line = logs.Formatter(config).format(
        logging.makeLogRecord({"msg": "%s", "args": (told,), "levelname": "ERROR"})
    )
    assert "(hidden)" in line and told.split()[0][:8] in line and not re.search("SECRET|U0VDUkVU", line)


def test_a_text_line_starts_with_the_time_the_level_and_the_logger():
    record = logging.LogRecord("app.x", logging.WARNING, "", 0, "Is it late? Yes", (), None)
    record.fields = {"pool": "a\nb"}
    line = logs.Formatter(load_config()).format(record)
    assert re.fullmatch(r'\d{4}-\d\d-\d\d [\d:,]{12} WARNING app.x: Is it late\? Yes pool="a\\nb"', line)
