"""Uploading a list of homes again."""

import zlib
from base64 import urlsafe_b64encode

from tests.support.console import banner, words
from tests.support.pools import add_pool


def rated_kw(api, device):
    return api.ok("GET", f"/v1/devices/{device}")["rated_kw"]


def test_a_list_without_bands_leaves_a_changed_band_and_a_retired_home_alone(shared, visitor):
    add_pool(shared, "isle", ["i1", "i2"])
    shared.ok("PATCH", "/v1/devices/i1", {"comfort": {"min_c": 20.5}})
    shared.ok("DELETE", "/v1/devices/i2")
    reply = visitor.act("upload-devices", b"id,rated_kw\ni1,4\ni2,4\ni3,4\n", pool="isle")
    notice = banner(visitor.after(reply))
    assert "Enrolled 1 device; 1 were there" in notice and "retired: 1 home, the first 'i2'" in notice
    assert shared.ok("GET", "/v1/devices/i1")["comfort"]["min_c"] == 20.5


def test_what_differs_is_shown_and_exactly_that_is_applied(shared, visitor):
    odd = '=<b>"Å"'
    add_pool(shared, "east", [odd, "e2", "e3"])
    content = 'id,rated_kw,min_c\n"=<b>""Å""",4,20\ne2,5,\ne3,4,\ne4,3,\n'.encode()
    page = visitor.act("upload-devices", content, pool="east").text
    assert f"{odd} Lowest, °C 19.5 20 e2 Rated power, kW 4 5" in words(page) and "<b>&#34;" not in page
    assert visitor.submit(page, download="csv").text.splitlines()[1:] == [
        '"\'=<b>""Å""",min_c,19.5,20.0',
        "e2,rated_kw,4.0,5.0",
    ]
    assert rated_kw(shared, "e2") == 4 and shared.get("/v1/devices/e4").status_code == 404

    for device in ("e2", "e3"):
        shared.ok("PATCH", f"/v1/devices/{device}", {"rated_kw": 6.0})
    late = visitor.submit(page)
    assert late.status_code == 409 and "e2 Rated power, kW 6 5" in words(late.text)
    assert rated_kw(shared, "e2") == 6

    assert banner(visitor.after(visitor.submit(late.text))) == "Enrolled 1 device, and changed 2."
    assert [rated_kw(shared, device) for device in ("e2", "e3", "e4")] == [5, 6, 3]
    assert "rated_kw: 5.0 (was 6.0)" in visitor.page("/console/operations")


def test_a_long_list_is_applied_whole_and_a_damaged_one_not_at_all(shared, visitor):
    homes = [f"h{index}" for index in range(1000)]
    add_pool(shared, "large", homes)
    content = "id,rated_kw\n" + "".join(f"{home},5\n" for home in homes)
    page = visitor.act("upload-devices", content.encode(), pool="large").text
    assert "the first 200 of 1,000" in page
    for rows in (b'["h1",5]', b'["..",5,null,null,null,null,null,null]', b"\n" * 200_000):
        reply = visitor.submit(page, previewed=urlsafe_b64encode(zlib.compress(rows)).decode())
        assert reply.status_code == 422 and "upload the file again" in banner(reply.text)
    assert visitor.submit(page, previewed="é").status_code == 422
    assert visitor.submit(page, pool="north").status_code == 409
    assert "changed 1,000" in banner(visitor.after(visitor.submit(page)))
    assert rated_kw(shared, "h999") == 5
