"""The runbook's faults in the market: each is one alert, which closes when it is over."""

from app.control import regulation
from app.planning.solver import SolveError
from tests.support import mfrr
from tests.support.brp import receiving
from tests.support.markets import DAILY, GATE, MIDNIGHT, TOMORROW
from tests.support.pools import at, hourly
from tests.support.runbook import POOL, North
from tests.support.service import wait_until


def test_an_order_that_clears_nothing(start_service):
    north = North(start_service(start=at(DAILY - 5)), minute=DAILY - 5, prices_until_h=23)
    north.tick(1 + (GATE - DAILY) // 5)
    north.api.ok("PUT", "/v1/zones/DK1/prices", hourly(23, 47, price_eur_mwh=4500.0))
    alert = north.has_only("order-rejected", "cleared nothing")
    north.api.ok("PUT", f"{POOL}/orders/{TOMORROW}/result", {"block": 0})
    north.is_over(alert)


def test_an_order_that_has_no_result(start_service):
    with receiving() as brp:
        api = start_service(start=at(DAILY - 5), brp_url=brp.url, brp_secret="a secret of the link")
        north = North(api, minute=DAILY - 5)
        north.tick()
        wait_until(lambda: not api.ok("GET", f"{POOL}/outbox", state="pending")["items"])
    north.skip(MIDNIGHT - 10)
    north.tick()
    api.ok("PUT", f"/v1/alerts/{north.has_only('outage', 'no job ran')['id']}/acknowledgement")
    north.tick()
    alert = north.has_only("order-assumed", "no result from the BRP")
    api.ok("PUT", f"{POOL}/orders/{TOMORROW}/result", {"block": 0})
    north.is_over(alert)


def test_a_message_that_misses_its_gate(start_service):
    with receiving() as brp:
        brp.status = 503
        link = {"brp_url": brp.url, "brp_secret": "a secret of the link", "brp_retry_s": 0.01}
        north = North(start_service(start=at(DAILY - 5), **link), minute=DAILY - 5)
        north.tick(1 + (GATE - DAILY) // 5)
        wait_until(lambda: north.api.ok("GET", "/v1/alerts", kind="message-dropped")["items"])
    north.tick()
    alert = north.has_only("message-dropped", "order message missed")
    north.tick(12)
    north.is_over(alert)


def test_bids_that_cannot_be_made(api, monkeypatch):
    def fail(*_):
        raise SolveError("the time limit was reached")

    north = North(api, bid_step_kw=1, settings={})
    with monkeypatch.context() as broken:
        broken.setattr(regulation, "flexibility_at_kw", fail)
        north.tick(2)
    alert = north.has_only("bids-failed", "time limit")
    api.ok("POST", f"{POOL}/jobs/bids")
    north.is_over(alert)


def test_an_order_of_the_tso_that_is_refused(api):
    north = North(api, settings={"bids": False, "mfrr_resource": "R1"})
    north.tick(7)
    api.post("/v1/activations", content=mfrr.order(mfrr.series(start=15, end=30))).raise_for_status()
    alert = north.has_only("activation-refused", "unavailable")
    api.ok("PUT", f"/v1/alerts/{alert['id']}/acknowledgement")
    north.is_over(alert)
