import re
from datetime import datetime

import pytest

from app.store import clock
from tests.support.markets import add_bidding_pool, alerts, report_houses, run_houses, skip_to
from tests.support.mfrr import fields, order, series, values
from tests.support.pools import HOUR, add_pool, add_prices_and_weather, at, problem, report
from tests.support.postgres import new_database
from tests.support.service import bearer, running_service

STATUS = "TimeSeries/marketObjectStatus.status"


@pytest.fixture(scope="module")
def north(postgres_url):
    """At ten past, `north` has just bid. Each test orders other quarter-hours."""
    with new_database(postgres_url) as url, running_service(url) as api:
        add_bidding_pool(api)
        report_houses(api, [0])
        run_houses(api, [5, 10])
        add_pool(api, "south", devices=["s"], settings={"mfrr_resource": "NDK:R2"})
        yield api


def post(api, document, key=None, **query):
    return api.post("/v1/activations", content=document, params=query, headers=key and bearer(key))


def in_force(api, name, pool="north"):
    items = api.ok("GET", f"/v1/pools/{pool}/activations")["items"]
    running = (each for each in items if each["id"].startswith(f"{name}:") and each["end"] > each["start"])
    return sorted((each["start"], each["end"], each["power_kw"]) for each in running)


def test_a_pool_exports_its_bids_and_one_is_activated_by_its_id(api):
    houses = [f"house {number}" for number in range(40)]
    api.ok("POST", "/v1/pools", {"id": "north", "zone": "DK1", "kind": "relay"})
    api.ok("POST", "/v1/pools/north/devices", [{"id": house, "rated_kw": 4.0} for house in houses])
    assert "?sender=" in problem(api.get("/v1/pools/north/bids.xml"), 422)
    assert "sender" in problem(api.get("/v1/pools/north/bids.xml?sender=%3C"), 422)
    assert "too small" in api.get("/v1/pools/north/bids.xml?sender=1").text
    api.ok("POST", "/v1/pools/north/devices", [{"id": f"big {n}", "rated_kw": 100.0} for n in range(100)])
    api.ok("PATCH", "/v1/pools/north", {"settings": {"mfrr_sender": "5790000000005", "mfrr_resource": "R1"}})
    add_prices_and_weather(api)
    for minute in (0, 5, 10):
        report(api, houses, [minute])
        report(api, [f"big {n}" for n in range(100)], [minute], power_kw=50.0)
        api.move_clock(at(minute))
    bids = api.ok("GET", "/v1/pools/north/bids")["items"]
    reply = api.get("/v1/pools/north/bids.xml?resource=R9", headers=bearer(api.new_key("brp")))
    assert reply.headers["content-type"] == "application/xml"
    assert (reply.headers["heatpool-bids"], reply.headers["heatpool-bids-left-out"]) == (str(len(bids)), "0")
    assert values(reply.text, "Bid_TimeSeries/mRID") == [bid["id"] for bid in bids]
    assert set(values(reply.text, "Bid_TimeSeries/registeredResource.mRID")) == {"R9"}
    volumes_mw = values(reply.text, "Bid_TimeSeries/Period/Point/quantity.quantity")
    assert [int(mw) * 1000 for mw in volumes_mw] == [bid["power_kw"] for bid in bids]

    direct = order(series(bids[0]["id"], 1, HOUR + 9, HOUR + 30, resource="R9"), kind="A40")
    [answer] = post(api, direct).json()["series"]
    assert (answer["status"], answer["activation"]["bid"]) == ("activated", bids[0]["id"])
    # A revision in the next quarter-hour still fits the bid, and leaves what has passed alone.
    skip_to(api, HOUR + 17)
    for revision, end, status in [(2, 25, 201), (2, 25, 200), (3, 25, 200)]:
        shorter = order(series(bids[0]["id"], 1, HOUR + 9, HOUR + end), kind="A40", revision=revision)
        reply = post(api, shorter, reply="response")
        assert (reply.status_code, values(reply.text, STATUS)) == (status, ["A07"])
    assert in_force(api, "order") == [(at(69), at(77), 1000), (at(77), at(85), 1000)]


def test_each_series_is_activated_or_unavailable_and_a_repeat_changes_nothing(north):
    up = north.ok("GET", "/v1/pools/north/bids")["items"][0]
    document = order(
        series("a"), series("b", 5), series(up["id"], 0.001, HOUR, HOUR + 15, "A02"), name="mixed"
    )
    before = north.ok("GET", "/v1/schedules", pool="north")
    first, again = (post(north, document, pool="north") for _ in range(2))
    assert (first.status_code, again.status_code) == (201, 200) and first.json() == again.json()
    assert north.ok("GET", "/v1/schedules", pool="north") != before
    answer = first.json()
    assert values(answer["acknowledgement"], "Reason/code") == ["A01"]
    assert values(answer["response"], STATUS) == ["A07", "A11", "A11"]
    assert values(answer["response"], "TimeSeries/Reason/code") == ["B59", "B59"]
    beyond, wrong_way = values(answer["response"], "TimeSeries/Reason/text")
    assert "beyond the pool" in beyond and "the bid is for up" in wrong_way
    assert in_force(north, "mixed") == [(at(15), at(30), 20)]
    assert north.ok("GET", "/v1/activations/mixed:a:1")["expected_kw"] > 0
    assert sum("'mixed'" in alert for alert in alerts(north, "mfrr")) == 2
    for name in ("response", "acknowledgement"):
        assert post(north, document, pool="north", reply=name).text == answer[name]
    assert "already activated" in post(north, document, pool="south").json()["series"][0]["reason"]
    assert "reply" in problem(post(north, document, reply="both"), 422)


def test_the_newest_revision_holds(north):
    for revision, mw, end, status, expected in [
        (1, 0.02, 150, "A07", (150, 20)),
        (1, 0.03, 150, "A11", (150, 20)),
        (2, 0.02, 150, "A07", (150, 20)),
        (3, 0.15, 135, "A07", (135, 150)),
        (2, 0.02, 150, "A07", (135, 150)),
        (4, 9, 135, "A11", (135, 150)),
        (5, 0, 135, "A07", None),
        (3, 0.15, 135, "A07", None),
        (6, 0.15, 135, "A07", (135, 150)),
    ]:
        document = order(series(mw=mw, start=120, end=end), name="revised", revision=revision)
        response = post(north, document, pool="north", reply="response").text
        assert values(response, STATUS) == [status], revision
        assert values(response, "order_MarketDocument.revisionNumber") == [str(revision)]
        assert in_force(north, "revised") == ([(at(120), at(expected[0]), expected[1])] if expected else [])


def test_a_series_finds_its_pool_within_the_scope_of_the_key(north):
    def answer(name, key=None, **ordered):
        document = order(series(**{"mw": 0.001, "start": 180, "end": 195} | ordered), name=name)
        [outcome] = post(north, document, key).json()["series"]
        return outcome["reason"] or outcome["activation"]["pool"]

    only_north, only_south = (north.new_key("brp", pools=[pool]) for pool in ("north", "south"))
    assert answer("by resource", resource="R2") == "south"
    assert answer("by key", only_north, resource="R2") == "north"
    assert "?pool=" in answer("two pools")
    assert "?pool=" in answer("another resource", only_south)
    bid = north.ok("GET", "/v1/pools/north/bids")["items"][0]["id"]
    assert answer("not theirs", only_south, bid=bid, resource="R2") == "the bid is outside this key's scope"
    problem(post(north, order(series()), only_south, pool="north"), 403)
    problem(post(north, order(series()), north.new_key("gateway"), pool="north"), 403)
    problem(post(north, order(series()), pool="east"), 404)


def test_a_heartbeat_is_answered_and_a_faulty_document_rejected_with_nothing_activated(north):
    bare = "<TimeSeries><mRID>ACTIVATION_HEARTBEAT</mRID></TimeSeries>"
    for beat in (series("ACTIVATION_HEARTBEAT", 0), series("ACTIVATION_HEARTBEAT"), bare):
        reply = post(north, order(beat, name="none"), pool="north")
        assert (reply.status_code, reply.json()["series"][0]["status"]) == (200, "heartbeat")
        assert values(reply.json()["response"], STATUS) == ["A07"]
    faulty = order(series(), series("bad", "much"), name="none")
    reply = post(north, faulty, pool="north")
    assert "TimeSeries bad: quantity" in problem(reply, 422)
    assert values(reply.json()["acknowledgement"], "Rejected_TimeSeries/mRID") == ["bad"]
    assert post(north, faulty, pool="north", reply="response").text == reply.json()["acknowledgement"]
    assert "not valid XML" in problem(post(north, faulty[:-9]), 422)
    assert in_force(north, "none") == []


@pytest.mark.parametrize(
    ("accept", "is_xml"),
    [
        ("application/xml", True),
        ("Text/XML, */*", True),
        ("application/json, application/xml", True),
        ("application/json, application/xml;q=0.5", False),
        ("application/xml;q=0, */*", False),
        ("*/*", False),
    ],
)
def test_the_answer_is_xml_for_a_sender_that_names_it(north, accept, is_xml):
    for ordered, name in (
        (series("ACTIVATION_HEARTBEAT"), "response"),
        (series(mw="much"), "acknowledgement"),
    ):
        both = post(north, order(ordered))
        reply = north.post("/v1/activations", content=order(ordered), headers={"Accept": accept})
        assert reply.status_code == both.status_code
        assert reply.text == (both.json()[name] if is_xml else both.text)
        assert (reply.headers["content-type"] == "application/xml") == is_xml


def test_the_samples_of_the_tsos_get_their_sample_responses(public_data, start_service):
    api = start_service(start="2021-11-22T22:35:00Z")
    keys = {}
    for tso, zone in (("SN", "NO3"), ("SVK", "SE1")):
        api.ok("POST", "/v1/pools", {"id": tso, "zone": zone, "kind": "relay"})
        api.ok("POST", f"/v1/pools/{tso}/devices", [{"id": f"{tso}{n}", "rated_kw": 100} for n in range(800)])
        keys[tso] = api.new_key("brp", pools=[tso])
    for kind, now in (("Scheduled", "2021-11-22T22:37:38Z"), ("Direct", "2022-02-04T13:14:13Z")):
        with api.service.transaction() as db:
            clock.move_forward(db, int(datetime.fromisoformat(now).timestamp()))
        for tso, key in keys.items():
            request, response = sorted((public_data / "formats/mfrr").glob(f"{tso}_Activation_*_{kind}_*"))
            reply = post(api, request.read_bytes(), key, reply="response")
            # One sample response gives its Swedish provider another register than the request does.
            expected = re.sub(rb'"A10">99999<', b'"NSE">99999<', response.read_bytes())
            assert (reply.status_code, fields(reply.text)) == (201, fields(expected))
    assert in_force(api, "vRPUllMkQFemNLJ6LDQs1A", "SN") == [
        ("2022-02-04T13:24:00Z", "2022-02-04T13:45:00Z", 10_000)
    ]
