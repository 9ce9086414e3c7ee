"""The console's guards and forms, over plain HTTP."""

import html
import re

from sqlalchemy import text

from app.console import wording
from app.console.pages.actions import ACTIONS
from app.console.plots import Span
from app.market import calendar
from tests.support.console import Visitor
from tests.support.pools import START_S, add_pool, at
from tests.support.service import OPERATOR_KEY, running_service

PAGES = ("", "pools/north", "devices", "device?id=a", "device/offer?id=a", "money", "operations", "actions")
NEW_POOL = {"id": "east", "zone": "DK1", "kind": "relay"}


def is_sent_to_sign_in(reply):
    return reply.status_code == 303 and reply.headers["location"].startswith("/console/sign-in")


def test_a_stranger_gets_no_page_and_no_action(shared):
    with Visitor(shared, key=None) as stranger:
        assert all(is_sent_to_sign_in(stranger.get(f"/console/{page}")) for page in (*PAGES, "money.csv"))
        assert all(is_sent_to_sign_in(stranger.post(f"/console/actions/{name}")) for name in ACTIONS)
        assert "unknown or revoked" in stranger.sign_in(key="wrong").text
        assert "role is brp" in stranger.sign_in(key=shared.new_key("brp")).text
        assert stranger.post("/console/sign-in", data={"key": OPERATOR_KEY}).status_code == 403
        assert is_sent_to_sign_in(stranger.get("/console/"))


def test_signing_in_leads_only_to_the_consoles_own_pages(shared):
    with Visitor(shared, key=None) as visitor:
        for asked in ("//elsewhere.invalid/console/", "https://elsewhere.invalid", "/console/\r\nX: 1"):
            assert visitor.sign_in(key=OPERATOR_KEY, next=asked).headers["location"] == "/console/"
        reply = visitor.sign_in(key=OPERATOR_KEY, next="/console/money?pool=south")
        assert reply.headers["location"] == "/console/money?pool=south"
        cookie = reply.headers["set-cookie"]
        assert "HttpOnly" in cookie and "SameSite=lax" in cookie and OPERATOR_KEY not in cookie
        assert visitor.get("/v1/pools").status_code == 401  # the API takes no cookie


def test_a_session_holds_in_another_process_until_it_is_signed_out(shared, shared_url):
    feed = {"price_sources": "energi-data-service", "energi_data_service_url": str(shared.base_url)}
    with (
        Visitor(shared) as visitor,
        running_service(shared_url, **feed) as other,
        Visitor(other, key=None) as copy,
    ):
        copy.cookies.update(visitor.cookies)
        assert ">Stale<" in copy.page("/console/operations", pool="north")  # only this process has the feed
        assert visitor.post("/console/sign-out", data={"form_token": copy.token()}).status_code == 303
        assert is_sent_to_sign_in(copy.get("/console/"))


def test_a_scoped_key_sees_only_its_pools_until_it_is_revoked(shared):
    key = shared.ok("POST", "/v1/keys", {"role": "operator", "pools": ["south"]})
    shared.ok("PATCH", "/v1/pools/north", {"max_kw": 50.0})  # so that the audit log names it
    with Visitor(shared, key["key"]) as visitor:
        for page in ("", "devices", "money", "operations", "actions"):
            content = visitor.page(f"/console/{page}")
            assert "south" in content and "north" not in content
        for page in ("pools/north", "device?id=a", "device/offer?id=a", "money.csv?pool=north"):
            assert visitor.get(f"/console/{page}").status_code == 403
        assert visitor.act("release", pool="north").status_code == 403
        shared.ok("DELETE", f"/v1/keys/{key['id']}")
        assert is_sent_to_sign_in(visitor.get("/console/"))


def test_a_link_signs_in_once_and_only_for_a_while(shared):
    used, late = (shared.ok("POST", "/v1/console-links")["path"].partition("#link=")[2] for _ in range(2))
    with Visitor(shared, key=None) as visitor:
        assert is_sent_to_sign_in(visitor.get("/console/", headers={"Cookie": f"heatpool_session={used}"}))
        assert "north" in visitor.after(visitor.sign_in(link=used))
        assert "has been used or has expired" in visitor.sign_in(link=used).text
        with shared.service.transaction() as db:
            db.execute(text("UPDATE console_tokens SET expires_wall_s = expires_wall_s - 901"))
        assert visitor.sign_in(link=late).status_code == 403
        assert "north" in visitor.page("/console/")


def test_a_form_from_elsewhere_changes_nothing(shared, visitor):
    with Visitor(shared) as other:
        tokens = ("", "é", other.token())
    replies = [visitor.act("create-pool", **NEW_POOL, form_token=token) for token in tokens]
    origins = ({"Origin": "http://elsewhere.invalid"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"})
    replies += [visitor.act("create-pool", **NEW_POOL, headers=headers) for headers in origins]
    assert [reply.status_code for reply in replies] == [403] * 6
    assert shared.get("/v1/pools/east").status_code == 404


def test_every_reply_has_the_policy_and_nothing_inline(visitor):
    for page in (*PAGES, "sign-in", "no-such-page", "static/console.js"):
        reply = visitor.get(f"/console/{page}")
        assert reply.status_code == (404 if page == "no-such-page" else 200), page
        policy = reply.headers["content-security-policy"]
        assert (
            "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        )
        assert not re.search(r"<style|<script(?![^>]* src=)|<[^>]* (style|on\w+)=|https?://", reply.text)


def test_bad_addresses_and_large_forms_get_a_page_that_names_the_cause(visitor):
    for page, status, cause in (
        ("pools/west", 404, "nknown pool"),
        ("device?id=a%00", 422, "NUL"),
        ("devices?show=purple", 422, "Show: "),
        ("money?month=0000-13", 422, "Month: "),
        (f"operations?runs={10**30}", 422, "Runs: "),
    ):
        reply = visitor.get(f"/console/{page}")
        assert (reply.status_code, cause in reply.text) == (status, True), page
    assert visitor.act("create-pool", id="x" * 20_000).status_code == 413
    assert "100000 bytes" in visitor.act("upload-devices", b"x" * 100_001, pool="north").text


def test_a_refused_form_keeps_what_was_typed(shared, visitor):
    reply = visitor.act("comfort-band", device="a", min_c="25", max_c="20")
    assert reply.status_code == 422 and 'value="25"' in reply.text and "Nothing was changed" in reply.text
    for fields in ({"min_c": "nan"}, {"min_c": "warm"}, {}):
        assert visitor.act("comfort-band", device="a", **fields).status_code == 422
    assert "line 3" in visitor.act("upload-devices", b"id,rated_kw\nx,4\ny,lots\n", pool="north").text.lower()
    assert shared.ok("GET", "/v1/devices/a")["comfort"]["min_c"] == 19.5


def test_a_pool_is_set_up_by_forms_and_each_is_logged(shared, visitor):
    assert "no devices" in visitor.after(visitor.act("create-pool", **NEW_POOL | {"id": "isle"}))
    uploads = {
        "devices": ("id;rated_kw\r\ni1;3,5\r\ni2;4\r\n", "Enrolled 2 devices"),
        "prices": (f"start,price_eur_mwh\n{at(0)},80\n{at(60)},90\n", "8 quarter-hours of prices for DK1"),
        "measurements": (
            f"device,time,power\ni1,{at(-5)},2\n",
            "Stored 1 reading; 0 were there already. Warning",
        ),
        "weather": (f"start,temperature_c\n{at(0)},1\n{at(60)},2\n", "quarter-hours of weather"),
    }
    for what, (content, notice) in uploads.items():
        reply = visitor.act(f"upload-{what}", content.encode(), pool="isle", market="day-ahead")
        assert notice in visitor.after(reply)
    visitor.after(visitor.act("comfort-band", device="i1", min_c="20.5"))
    assert shared.ok("GET", "/v1/devices/i1")["comfort"]["min_c"] == 20.5
    assert "Opted out" in visitor.after(visitor.act("opt-out", device="i1", until="2024-01-20"))
    assert "Opted out" not in visitor.after(visitor.act("opt-in", device="i1"))
    log = visitor.page("/console/operations", pool="isle").partition('id="audit"')[2]
    assert log.count("HEATPOOL_OPERATOR_KEY") >= 6 and "20.5" in log


def test_odd_names_stay_text_and_can_be_reached(shared, visitor):
    pool, names = "<b>?#%41", ["<script>alert(1)</script>", "/a//b/", "100% \"Åse\" & 'co'?#", "x/model"]
    shared.ok("POST", "/v1/pools", NEW_POOL | {"id": pool})
    rows = "id,rated_kw\n" + "".join('"' + name.replace('"', '""') + '",4\n' for name in names)
    listing = visitor.after(visitor.act("upload-devices", rows.encode(), pool=pool))
    links = map(html.unescape, re.findall(r'href="(/console/(?:device\?|pools/)[^"]+)"', listing))
    pages = [visitor.page(link) for link in links]
    assert {html.unescape(re.search("<h1>([^<]*)<", page)[1]) for page in pages} == {pool, *names}
    assert not any(
        "<script>" in page or "<b>?" in page for page in [listing, *pages, visitor.page("/console/")]
    )


def test_every_kind_of_pool_has_its_pages_before_any_reading(shared, visitor):
    for kind in ("sg-ready", "water-heater"):
        add_pool(shared, kind, devices=[kind], kind=kind)
        for page in (f"pools/{kind}", "devices", "money", "operations", "device"):
            assert kind in visitor.page(f"/console/{page}", pool=kind, id=kind)


def test_times_are_the_zones_across_a_change_of_the_clocks():
    assert wording.full_moment(START_S, "FI") == "15 Jan 2024, 02:00 EET"
    spring_s = calendar.day_start_s("DK1", wording.local(START_S, "DK1").date().replace(month=3, day=31))
    span = Span.of_days("DK1", spring_s, 0, 0)
    assert span.end_s - span.start_s == 23 * 3600
    labels = {tick.label: tick.position for tick in span.axis().labels}
    assert labels == {"Sun 31": 0, "06:00": 5 / 23, "12:00": 11 / 23, "18:00": 17 / 23}
