"""A pool's page: its activations, its bids once it is stopped, and switching to another."""

import re

from tests.support.console import Visitor, banner, table, words
from tests.support.database_faults import read_only
from tests.support.markets import HOUSES, activation, add_bidding_pool, run_houses, skip_to
from tests.support.pools import add_pool, at, report
from tests.support.service import wait_until


def test_a_running_test_is_listed_first_and_can_be_stopped(api, monkeypatch):
    add_bidding_pool(api)
    run_houses(api, [0, 5])
    with Visitor(api) as visitor:

        def sent(power_kw):
            fields = {"pool": "north", "direction": "up", "power_kw": power_kw, "minutes": "15"}
            return banner(visitor.after(visitor.act("test-activation", **fields)))

        assert "replaces" not in sent("5") and "It replaces the test" in sent("7")
        assert "was already sent" in sent("7")
        for later in range(1, 10):
            api.ok(
                "POST", "/v1/activations", activation(30 * later, 30 * later + 15, id=str(later), power_kw=1)
            )
        for newest in (100, 9):  # also where it is not among the newest
            monkeypatch.setattr("app.console.pages.pool._ACTIVATIONS_A_PAGE", newest)
            first, second, *_ = table(visitor.page("/console/pools/north"), "Activations")
            assert "7.0 kW up Test" in first and first.endswith("active") and "15 Jan 01:30" in second

        api.ok("PUT", "/v1/pools/north/release")
        first_screen = visitor.page("/console/")
        assert "Stop the test" in first_screen and "so it does not deliver it" in first_screen
        page = visitor.after(visitor.act("stop-test", pool="north"))
        assert banner(page) == "The test activation is stopped." and "Stop the test" not in page
        assert "No test" in banner(visitor.after(visitor.act("stop-test", pool="north")))
    states = [each["state"] for each in api.ok("GET", "/v1/pools/north/activations")["items"]]
    assert states == ["scheduled"] * 9 + ["cancelled"] * 2
    assert api.ok("GET", "/v1/audit")["items"][0]["action"] == "stop test activation"


def test_a_stopped_pool_shows_which_bids_stand_and_which_are_withdrawn(api):
    add_bidding_pool(api)
    run_houses(api, [0, 5, 10])
    skip_to(api, 30)  # the gates of the first two quarter-hours have closed
    for house in HOUSES[1:]:
        assert "withdrawn_bids" not in api.ok("DELETE", f"/v1/devices/{house}")
    with Visitor(api) as visitor:
        retired = banner(visitor.after(visitor.act("retire", device=HOUSES[0])))
        left = api.ok("DELETE", f"/v1/devices/{HOUSES[0]}")
        assert min(bid["start"] for bid in left["withdrawn_bids"]) == at(90)
        page = visitor.after(visitor.act("release", pool="north"))
    for notice in (retired, banner(page)):
        assert f"withdrawn: {len(left['withdrawn_bids'])}." in notice
        assert f"has closed: {len(left['standing_bids'])}." in notice
    assert [row[:5] for row in table(page, "Bid ladder")] == ["02:00", "02:15"]
    assert [row[:5] for row in table(page, "Withdrawn bids")] == ["02:30", "02:45"]
    assert "Its bids from 15 Jan 2024, 02:00 CET" in page


def test_switching_pool_keeps_the_other_choices(visitor):
    for page, kept in (
        ("devices", {"show": "silent", "search": "a", "sort": "coldest"}),
        ("operations", {"job": "failed"}),
    ):
        shown = visitor.page(f"/console/{page}", pool="north", **kept)
        switcher = next(form for form in shown.split("<form") if ">Switch<" in form).partition("</form>")[0]
        assert dict(re.findall(r'type="hidden" name="(\w+)" value="(\w+)"', switcher)) == kept


def test_the_first_screen_gives_no_cost_for_a_day_without_prices(api):
    add_pool(api)
    add_pool(api, "south", ["s"])
    report(api, ["a", "b", "s"], range(0, 35, 5))
    skip_to(api, 30)
    api.move_clock(at(35))
    with Visitor(api) as visitor:
        shown = words(visitor.page("/console/"))
    assert "Cost today – Not final in 2 pools" in shown and "€0.00" not in shown
    assert "Cost today – Not final: prices are missing" in shown


def test_the_first_screen_names_a_database_that_takes_no_writes(api, database_url):
    with Visitor(api) as visitor:
        assert "no change is saved" not in visitor.page("/console/")
        with read_only(database_url):
            wait_until(lambda: "read-only" in api.get("/readyz").text)
            assert re.search("read-only.*no change is saved", words(visitor.page("/console/")))
