"""An operator's day in Chromium, with a simulated fleet behind the service."""

import csv
import json
import re
from datetime import date
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from app.backtest.scenario import load_scenario
from app.console.wording import full_moment
from app.core.timegrid import HOUR_S, SLOT_S, format_time
from app.demo.link import ServiceLink
from app.demo.remote_fleet import RemoteFleet
from app.market import calendar
from app.service.runtime.values import parse_time_s
from tests.support.console import Visitor, chromium
from tests.support.pools import add_pool
from tests.support.service import OPERATOR_KEY, running_service

POOL = "/console/pools/heat-pumps"
START_S = calendar.day_start_s("DK1", date(2024, 1, 8))

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def world(shared_url):
    scenario = load_scenario("heat-pumps", devices=40)
    with running_service(shared_url, start=format_time(START_S - 2 * SLOT_S)) as api:
        remote = RemoteFleet(ServiceLink(api, OPERATOR_KEY, scenario), scenario, START_S, print)
        remote.brp.plays = False

        def live(steps):
            for _ in range(steps):
                remote.step_on_manual_clock()
            remote.bring_clock_up()

        live(HOUR_S // SLOT_S)
        yield SimpleNamespace(api=api, url=str(api.base_url).rstrip("/"), live=live)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, world):
    """A page in another time zone, which may log no error and ask no other host."""
    with browser.new_context(base_url=world.url, timezone_id="Asia/Tokyo") as context:
        page, faults, addresses = context.new_page(), [], []
        page.set_default_timeout(30_000)
        page.clock.install()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        context.on("request", lambda request: addresses.append(request.url))
        page.addresses = addresses
        yield page
    assert faults == []
    assert addresses and all(address.startswith(f"{world.url}/") for address in addresses)


def open_link(page, world):
    page.goto(path := world.api.ok("POST", "/v1/console-links")["path"])
    expect(page.get_by_role("heading", name="Portfolio")).to_be_visible()
    return path.partition("=")[2]


def tile(page, label):
    return page.locator(".tile", has=page.get_by_role("heading", name=label, exact=True)).locator("strong")


def power_kw(page):
    return float(tile(page, "Power now").inner_text().split()[0])


def watch(page, world, steps):
    """Let time pass, and wait until the page shows it by itself."""
    shown = page.locator("#clock").inner_text()
    world.live(steps)
    now = local_time(world)
    assert now != shown
    page.clock.fast_forward(2000)
    expect(page.locator("#clock")).to_have_text(now)


def local_time(world):
    return full_moment(parse_time_s(world.api.ok("GET", "/v1/clock")["time"], "time"), "DK1")


def test_sign_in_by_keyboard_and_watch_the_chart_move(page, world):
    page.goto(POOL)
    page.get_by_label("Operator key").press_sequentially(OPERATOR_KEY)
    page.keyboard.press("Enter")
    expect(page.locator("#clock")).to_have_text("8 Jan 2024, 01:00 CET")
    chart = page.locator("figure").first
    measured = chart.locator(".chart .controlled")
    before = measured.get_attribute("d")
    chart.focus()

    watch(page, world, 3)

    assert measured.get_attribute("d") != before
    expect(chart).to_be_focused()
    page.keyboard.press("Home")
    for _ in range(8):
        page.keyboard.press("Shift+ArrowRight")
    plan = world.api.ok("GET", "/v1/pools/heat-pumps/plan")["items"]
    expect(page.locator("#readout")).to_contain_text("Mon 8 Jan 00:00")
    values = dict(json.loads(chart.get_attribute("data-readout"))["series"])
    assert values["Measured"][96] == pytest.approx(plan[0]["measured_kw"], abs=0.06)

    page.evaluate("window.fetch = () => Promise.reject(new Error('away')); null")
    page.clock.fast_forward(2000)
    expect(page.get_by_role("alert")).to_contain_text("out of date")

    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Operator key")).to_be_visible()


def test_an_activation_lowers_the_power_and_a_release_frees_every_house(page, world):
    token = open_link(page, world)
    assert not any(token in address.partition("#")[0] for address in page.addresses) and token not in page.url
    page.get_by_role("link", name="heat-pumps").first.click()
    before_kw = power_kw(page)
    page.get_by_role("link", name="Send a test activation").click()
    page.get_by_label("Power, kW").fill(f"{0.7 * before_kw:.0f}")
    page.get_by_label("Minutes").fill("45")
    page.get_by_role("button", name="Send").click()
    expect(page.get_by_role("status")).to_contain_text("activation")

    watch(page, world, 5)

    assert power_kw(page) < 0.7 * before_kw
    expect(page.get_by_role("region", name="Activations")).to_contain_text("active")
    assert world.api.ok("GET", "/v1/pools/heat-pumps/status")["blocked"] > 10
    lowered_kw = power_kw(page)

    page.get_by_role("link", name="Release the pool").click()
    page.get_by_role("button", name="Release").click()
    expect(page.locator("#pool")).to_contain_text("The pool is released")
    watch(page, world, 5)
    assert world.api.ok("GET", "/v1/pools/heat-pumps/status")["blocked"] == 0
    assert power_kw(page) > 1.5 * lowered_kw


def test_find_the_coldest_house(page, world):
    names = ["<script>alert(1)</script>"]
    world.api.ok("POST", "/v1/pools/heat-pumps/devices", [{"id": name, "rated_kw": 4.0} for name in names])
    reading = {"time": world.api.ok("GET", "/v1/clock")["time"], "power_kw": 1.0, "indoor_c": 14.2}
    world.api.ok("POST", "/v1/measurements", [{"device": names[0], **reading}])
    world.live(1)
    open_link(page, world)
    page.get_by_role("link", name="Devices", exact=True).click()
    page.get_by_role("link", name=re.compile("^Cold")).click()
    page.locator("tbody a").first.click()
    expect(page.get_by_role("heading", level=1)).to_have_text(names[0])
    expect(tile(page, "Indoors")).to_have_text("14.2 °C")
    expect(page.locator("#why")).to_contain_text(re.compile("released", re.I))
    expect(page.locator("[data-load]")).not_to_contain_text(re.compile("Working it out|could not be loaded"))


def test_money_and_its_export_agree_with_the_settlement(world):
    span = {"from": "2024-01-08", "to": "2024-01-09"}
    settled = world.api.ok("GET", "/v1/pools/heat-pumps/settlement", **span)
    with Visitor(world.api) as visitor:
        shown = visitor.page("/console/money")
        days, months = (
            list(csv.DictReader(visitor.page("/console/money.csv", pool="heat-pumps", by=by).splitlines()))
            for by in ("day", "month")
        )
    assert settled["cost_eur"] > 0 and f"€{settled['cost_eur']:,.2f}" in shown and "is an estimate" in shown
    assert (len(days), days[7]["day"]) == (31, "2024-01-08")
    assert (months[0]["month"], months[-1]["month"]) == ("2023-02", "2024-01")
    for part in ("day_ahead_eur", "imbalance_eur", "regulating_eur", "tariff_eur", "cost_eur"):
        assert float(days[7][part]) == float(months[-1][part]) == pytest.approx(settled[part], abs=0.01)


def test_the_portfolio_names_what_needs_attention(world):
    add_pool(world.api, "mute", devices=["m1", "m2"])
    world.live(1)
    with Visitor(world.api) as visitor:
        shown = visitor.page("/console/")
        assert "2 of 2 devices are silent" in shown and "Everything is all right" not in shown
        assert "m2" in visitor.page("/console/devices", pool="mute", show="silent")
        assert "No device matches" in visitor.page("/console/devices", pool="mute", search="z")


def test_every_page_fits_a_phone_in_the_dark(page, world):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    open_link(page, world)
    for name in ("Pool", "Devices", "Money", "Operations", "Actions", "Portfolio"):
        link = page.get_by_role("navigation", name="Console").get_by_role("link", name=name, exact=True)
        link.click()
        expect(link).to_have_attribute("aria-current", "page")
        page.wait_for_load_state()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, name
    expect(page.locator("body")).to_have_css("background-color", "rgb(16, 21, 27)")
