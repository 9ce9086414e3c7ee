"""The stated limits, against `heatpool serve` under a memory cap; and what that process writes to its log."""

import gzip
import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from tests.support.console import Visitor
from tests.support.pools import at, problem
from tests.support.postgres import new_database
from tests.support.processes import HEATPOOL, ROOT, plain_environment, running
from tests.support.service import OPERATOR_KEY, Api, bearer, is_ready, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap is set with prlimit")

MIB = 2**20
CAP_BYTES = 1024 * MIB
PRICES = "/v1/zones/DK1/prices"
SETTINGS = {
    "HEATPOOL_OPERATOR_KEY": OPERATOR_KEY,
    "HEATPOOL_LOG_LEVEL": "debug",
    "HEATPOOL_DEVICE_KEY_REQUESTS_PER_MINUTE": "5",
    "HEATPOOL_KEY_FAILURES_PER_MINUTE": "10",
    "HEATPOOL_SIGN_IN_FAILURES_PER_MINUTE": "3",
    "PYTHONPATH": str(ROOT),
}


@pytest.fixture(scope="module")
def capped(postgres_url):
    with new_database(postgres_url) as url, ThreadPoolExecutor(1) as reader:
        environment = plain_environment(**SETTINGS, HEATPOOL_DATABASE_URL=url)
        with running([*HEATPOOL, "serve", "--port", "0"], environment) as process:
            psutil.Process(process.pid).rlimit(psutil.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
            with Api(process.line_with("Serving on").split()[-1]) as api:
                api.process, api.log = process, reader.submit(process.stdout.read)
                wait_until(lambda: is_ready(api))
                yield api


def connect(api):
    return socket.create_connection((api.base_url.host, api.base_url.port), timeout=60)


def head(size_bytes, key=OPERATOR_KEY):
    lines = (
        f"PUT {PRICES} HTTP/1.1",
        "Host: test",
        f"Authorization: Bearer {key}",
        f"Content-Length: {size_bytes}",
    )
    return "\r\n".join([*lines, "", ""]).encode()


def retry_after_s(reply):
    assert reply.status_code == 429, reply.text
    return int(reply.headers["retry-after"])


def test_a_body_is_refused_before_it_is_sent(capped):
    for key, status in ((OPERATOR_KEY, b"413"), ("wrong", b"401"), (capped.new_key("brp"), b"403")):
        with connect(capped) as connection:
            connection.sendall(head(2**40, key))
            assert connection.recv(1000).split()[1] == status


def test_endless_headers_are_cut_off(capped):
    with connect(capped) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nX-Long: " + b"a" * 70_000)
        assert b"65536 bytes" in connection.makefile("rb").read()
    with connect(capped) as connection, pytest.raises(ConnectionError):
        connection.sendall(b"GET /healthz HTTP/1.1\r\n")
        for _ in range(2 * CAP_BYTES // MIB):
            connection.sendall(b"a: b\r\n" * (MIB // 6))


@pytest.mark.parametrize(
    ("make", "status", "limit"),
    [
        (lambda: (b" " * MIB for _ in range(65)), 413, "67108864 bytes"),
        (lambda: b"[" + b"{}," * 250_000 + b"{}]", 413, "250000 rows"),
        (lambda: b"[[" + b"[]," * 10_000_000 + b"[]]]", 413, "250000 rows"),
        (lambda: b'[{"' + b'x\\"' * 400_000 + b'":1}]', 413, "in one text"),
        (lambda: b"[" * 100_000 + b"]" * 100_000, 422, "recursion limit"),
        (lambda: gzip.compress(b"0" * MIB) * 2048, 413, "100"),
    ],
    ids=["bytes", "rows", "parts", "text", "nesting", "unpacked"],
)
def test_a_body_past_a_limit_is_refused(capped, make, status, limit):
    assert limit in problem(capped.put(PRICES, content=make()), status)


def test_a_query_past_a_limit_is_refused(capped):
    assert "1830 days" in problem(capped.get(f"{PRICES}?from={at(0)}&to=2199-01-01T00:00:00Z"), 422)
    assert "10000" in problem(capped.get("/v1/keys?limit=10001"), 422)


def test_large_bodies_at_once_are_held_off_while_small_ones_pass(capped):
    content = json.dumps([{"start": at(0), "price_eur_mwh": 1}]).encode().ljust(60 * MIB)
    with ExitStack() as stack:
        for _ in range(2):
            stalled = stack.enter_context(connect(capped))
            stalled.sendall(head(64 * MIB) + content)
        assert retry_after_s(capped.put(PRICES, content=content)) == 5
        assert capped.put(PRICES, content=content.strip()).is_success
        assert capped.put(
            PRICES, content=content[:MIB], headers=bearer(capped.new_key("operator"))
        ).is_success
        for _ in range(18):  # together they are past the cap
            stalled = stack.enter_context(connect(capped))
            stalled.sendall(head(64 * MIB, capped.new_key("operator")))
            stalled.sendall(content)
    wait_until(lambda: capped.put(PRICES, content=content).is_success)


def test_a_key_past_its_rate_waits_and_others_do_not(capped):
    eager, other = (bearer(capped.new_key("gateway", devices=["a"])) for _ in range(2))
    replies = [capped.get("/v1/clock", headers=eager) for _ in range(17)]
    assert [reply.status_code for reply in replies] == [200] * 15 + [429] * 2  # 5, and 10 for its home
    assert 0 < retry_after_s(replies[-1]) <= 60 and "15 requests a minute" in problem(replies[-1], 429)
    assert capped.get("/v1/clock", headers=other).is_success


def test_failures_from_one_address_lock_out_no_good_key(capped):
    here, there = ({"X-Forwarded-For": f"2001:db8:{network}::"} for network in (1, 2))
    statuses = [
        capped.get(
            "/v1/clock", headers=bearer("wrong") | {"X-Forwarded-For": f"2001:db8:1::{host}"}
        ).status_code
        for host in range(12)
    ]
    assert statuses == [401] * 10 + [429] * 2
    assert 0 < retry_after_s(capped.get("/v1/clock", headers=bearer("wrong") | here)) <= 60
    problem(capped.get("/v1/clock", headers=bearer("wrong") | there), 401)
    for good in (OPERATOR_KEY, capped.new_key("brp")):
        assert capped.get("/v1/clock", headers=bearer(good) | here).is_success
    with Visitor(capped, key=None) as visitor:
        assert [visitor.sign_in(key="wrong").status_code for _ in range(3)] == [403] * 3
        assert 0 < retry_after_s(visitor.sign_in(link="wrong")) <= 60
        assert visitor.sign_in(key=OPERATOR_KEY).status_code == 303


def test_no_key_or_token_is_in_an_error_or_in_the_log_and_the_cap_held(capped):
    """It ends the process, so it comes last."""
    key = capped.new_key("operator")
    link = capped.ok("POST", "/v1/console-links")["path"].partition("#link=")[2]
    with Visitor(capped, key) as visitor:
        secrets = [OPERATOR_KEY, key, link, visitor.cookies["heatpool_session"]]
        replies = [visitor.sign_in(key=f"{secret}x") for secret in secrets]
        replies += [visitor.get("/console/device", params={"id": secret}) for secret in secrets[:2]]
    for secret in secrets:
        replies += [
            capped.get("/v1/pools", headers={"Authorization": sent})
            for sent in (secret, f"Basic {secret}", f"Bearer {secret} x", f"Bearer {secret}x")
        ]
        replies += [
            capped.get(f"/nowhere?key={secret}"),
            capped.post("/v1/pools", json={"id": "x", "key": secret}),
            capped.post("/v1/pools", content=f'{{"id": "{secret}'),
        ]
    for secret in secrets[:2]:  # pasted where something else belongs
        replies += [capped.get(f"{path}/{secret}") for path in ("", "/v1/keys", "/v1/pools", "/v1/devices")]
        replies += [capped.delete(f"/v1/keys/{secret}"), capped.put(PRICES, json=[{"start": secret}])]
        replies += [capped.post("/v1/pools", json={secret: 1}), capped.put(PRICES, content=f"{secret}\n1\n")]
        capped.get("/v1/clock", headers={"X-Request-Id": secret})
        with connect(capped) as connection:
            connection.sendall(f"NO HTTP {secret}\r\n\r\n".encode())
            connection.recv(1000)
    assert all(reply.is_client_error for reply in replies)
    replies += [capped.get(path) for path in ("/v1/audit", "/v1/keys", "/metrics")]
    for reply in replies:
        assert not any(secret in f"{reply.text} {reply.headers}" for secret in secrets), reply.request.url

    status = Path(f"/proc/{capped.process.pid}/status").read_text()
    assert int(status.partition("VmHWM:")[2].split()[0]) * 1024 < CAP_BYTES
    capped.process.terminate()
    log = capped.process.output + capped.log.result()
    assert "/v1/console-links" in log and "Traceback" not in log
    assert not any(secret in log for secret in secrets)
