"""Finding a home, its page, and the forms that change it."""

import html
import re

import pytest

from tests.support.console import Visitor, banner, words
from tests.support.pools import add_pool, add_prices_and_weather, at, report


@pytest.fixture
def home(shared, request):
    """The one home of a pool of the same name."""
    name = re.sub(r"\W", "", request.node.name)
    add_pool(shared, name, [name])
    return name


def form(visitor, action, device):
    return visitor.page(f"/console/actions/{action}", device=device)


def band(api, device):
    return tuple(api.ok("GET", f"/v1/devices/{device}")["comfort"].values())


def test_an_open_band_form_saves_only_what_was_edited(shared, visitor, home):
    opened = form(visitor, "comfort-band", home)
    shared.ok("PATCH", f"/v1/devices/{home}", {"comfort": {"min_c": 20.5}})
    assert "nothing was saved" in banner(visitor.after(visitor.submit(opened)))
    refused = visitor.submit(opened, max_c="99")
    assert refused.status_code == 422 and 'value="20.5"' in refused.text
    assert "20.5 to 24.0" in banner(visitor.after(visitor.submit(opened, max_c="24")))
    assert band(shared, home) == (20.5, 21.5, 24)
    assert 'value="18"' not in visitor.page("/console/actions/comfort-band", device=home, min_c=18)


@pytest.mark.parametrize(
    ("action", "name", "theirs"),
    [
        ("comfort-band", "min_c", {"comfort": {"min_c": 20.5}}),
        ("thermostat", "thermostat_c", {"thermostat_c": 20.5}),
        ("rated-power", "rated_kw", {"rated_kw": 20.5}),
    ],
)
def test_an_edit_replaces_a_colleagues_only_once_told_of_it(shared, visitor, home, action, name, theirs):
    def stored():
        device = shared.ok("GET", f"/v1/devices/{home}")
        return (device | device["comfort"])[name]

    opened = form(visitor, action, home)
    shared.ok("PATCH", f"/v1/devices/{home}", theirs)
    visitor.after(visitor.submit(opened))
    mistyped = visitor.submit(opened, **{name: "2l"})
    refused = visitor.submit(mistyped.text, **{name: "21"})
    assert refused.status_code == 409 and "changed it to 20.5" in banner(refused.text)
    assert stored() == 20.5
    visitor.after(visitor.submit(refused.text))
    assert stored() == 21


def test_an_open_form_does_not_undo_a_newer_opt_out(shared, visitor, home):
    visitor.after(visitor.act("opt-out", device=home, until="2024-01-20"))
    opened = [form(visitor, action, home) for action in ("opt-out", "opt-in")]
    shared.ok("PUT", f"/v1/opt-outs/{home}", {"until": "2025-01-19T23:00:00Z"})
    for page in opened:
        assert "until 20 Jan 2025, 00:00 CET" in banner(visitor.submit(page).text)
    for path in (f"device?id={home}", f"devices?pool={home}"):
        assert "Opted out until 20 Jan 2025" in visitor.page(f"/console/{path}")


@pytest.mark.parametrize("kind", ["water-heater", "mixed"])
def test_a_water_heater_shows_its_thermostat_and_takes_no_rooms_band(shared, visitor, kind):
    shared.ok("POST", "/v1/pools", {"id": kind, "zone": "DK1", "kind": kind})
    shared.ok("POST", f"/v1/pools/{kind}/devices", [{"id": kind, "rated_kw": 2.0, "kind": "water-heater"}])
    page = words(visitor.page("/console/device", id=kind))
    assert "Its thermostat 55 to 65 °C Not given" in page and "comfort band" not in page
    opened = form(visitor, "comfort-band", kind)
    assert "Starts heating at" in opened and not re.search(r'type="number"[^>]*value="\d', opened)
    for low, high in (("20", "23"), ("19.5", "23.5")):
        assert "not a room's band" in banner(visitor.submit(opened, min_c=low, max_c=high).text)
    assert "19.5 is an impossible" in banner(visitor.submit(opened, min_c="19.5", max_c="60").text)
    assert visitor.act("comfort-band", device=kind, target_c="22").status_code == 422

    page = visitor.after(visitor.submit(opened, min_c="50", max_c="58"))
    assert "Its thermostat 50 to 58 °C" in words(page) and band(shared, kind) == (50, 54, 58)
    opened = form(visitor, "thermostat", kind)
    assert "Starts heating at: must be under “Stops at”" in banner(visitor.submit(opened, min_c="60").text)
    assert visitor.submit(opened, min_c="28", max_c="35").status_code == 422
    visitor.after(visitor.submit(opened, min_c="62", max_c="70"))
    assert band(shared, kind) == (62, 66, 70)


def test_a_home_is_retired_and_brought_back(shared, visitor, home):
    page = visitor.after(visitor.submit(form(visitor, "retire", home)))
    assert "The home is retired" in banner(page) and "Bring it back" in page and "Opt out" not in page
    assert shared.ok("GET", f"/v1/devices/{home}")["retired_at"] == at(0)
    assert "it is retired" in banner(visitor.after(visitor.act("opt-in", device=home)))
    assert "not steered for now: silent" in banner(visitor.after(visitor.act("bring-back", device=home)))
    assert shared.ok("GET", f"/v1/devices/{home}")["retired_at"] is None
    log = shared.ok("GET", "/v1/audit", pool=home)["items"]
    assert [each["action"] for each in log[:2]] == ["change device", "retire device"]


def test_ending_an_opt_out_says_whether_the_home_is_steered(api):
    add_pool(api)
    add_prices_and_weather(api)
    report(api, ["a"], [-10, -5, 0])
    api.move_clock(at(5))
    with Visitor(api) as visitor:

        def opted_in(device):
            visitor.after(visitor.act("opt-out", device=device, until="2024-01-20"))
            return banner(visitor.after(visitor.act("opt-in", device=device)))

        assert opted_in("a") == "The opt-out is ended. The home is steered again."
        assert opted_in("b") == "The opt-out is ended. It is not steered for now: silent."
        api.ok("PUT", "/v1/pools/north/release")
        assert opted_in("a") == "The opt-out is ended. It is not steered for now: the pool is released."
        assert "1 of its 2 devices" in banner(visitor.after(visitor.act("resume", pool="north")))
        assert "was not released" in banner(visitor.after(visitor.act("resume", pool="north")))
        api.ok("PUT", "/v1/pools/north/release")
        api.ok("DELETE", "/v1/pools/north")
        assert "is retired, so it is not" in banner(visitor.after(visitor.act("resume", pool="north")))
        assert "its pool is retired" in banner(visitor.after(visitor.act("opt-in", device="a")))
        assert "PATCH" not in banner(visitor.act("bring-back", device="a").text)


def test_a_search_covers_every_pool_that_the_key_reaches(shared, visitor):
    names = [f"Elm {number:02}" for number in range(60)]
    add_pool(shared, "even", names[::2])
    add_pool(shared, "odd", names[1::2])

    def found(visitor, path="/console/devices?search=elm"):
        page = visitor.page(path)
        more = re.search(r'rel="next" href="([^"]+)"', page)
        return re.findall(r">(Elm \d+)</a>", page) + (found(visitor, html.unescape(more[1])) if more else [])

    assert found(visitor) == names
    assert found(visitor, "/console/devices?search=elm&pool=odd") == names[1::2]
    assert found(visitor, "/console/devices?search=%25") == []
    for scope, reached in (
        ({"pools": ["odd"]}, names[1::2]),
        ({"devices": names[:2]}, names[:2]),
        ({"pools": ["odd"], "devices": names[:2]}, names[1:2]),
    ):
        with Visitor(shared, key := shared.new_key("operator", **scope)) as limited:
            assert found(limited) == reached
        served = shared.ok("GET", "/v1/devices", key=key, search="ELM")["items"]
        assert [each["id"] for each in served] == reached
