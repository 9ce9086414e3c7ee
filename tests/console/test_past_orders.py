"""A call about cold: what the service ordered, and what a retired home still waits for."""

from app.console.wording import clock
from app.service.runtime.values import parse_time_s
from tests.service.test_going_free import NOW, block_all, spells
from tests.support.console import Visitor, banner, table, words
from tests.support.markets import skip_to
from tests.support.pools import DAY, START_S, at, report


def test_past_blocks_are_shown_whether_or_not_the_gateway_reports_them(api):
    block_all(api, {"north": ["a", "b"]})
    report(api, ["b"], [NOW + 4], blocked=True)
    api.move_clock(at(NOW + 5))
    api.ok("PUT", "/v1/pools/north/release")
    api.move_clock(at(NOW + 15))
    ((start, end),) = spells(api, "a")
    times = " ".join(clock(START_S + 60 * minute, "DK1") for minute in (start, end))
    with Visitor(api) as visitor:
        quiet, telling = (visitor.page("/console/device", id=device) for device in "ab")
        (row,) = table(quiet, "Past orders")
        assert row.startswith(f"Mon 15 Jan {times} {end - start} min Blocked It does not say")
        assert "Ordered to hold back" in quiet and "Gateway reported a block" not in quiet
        assert "Blocked Blocked" in table(telling, "Past orders")[0] and "Gateway reported a block" in telling

        skip_to(api, DAY + 120)
        assert "No order to hold back" in visitor.page("/console/device", id="a")
        assert table(visitor.page("/console/device", id="a", days_ago=1), "Past orders") == [row]


def test_a_retired_home_is_shown_as_blocked_until_its_turn(api):
    block_all(api, {"north": ["a", "b"]})
    with Visitor(api) as visitor:
        page = visitor.after(visitor.act("retire", device="b"))
        turn_s = parse_time_s(api.ok("GET", "/v1/schedules", device="b")["items"][0]["valid_until"], "turn")
        assert f"stays blocked until its turn to go free, at {clock(turn_s, 'DK1')}." in banner(page)
        assert "It is blocked because it is retired, and waits for its turn" in page
        assert "Blocked Retired" in words(visitor.page("/console/devices", search="b"))

        api.ok("DELETE", "/v1/pools/north")
        assert "Free its waiting devices now" in visitor.page("/console/pools/north")
        assert "Free its waiting" not in visitor.after(visitor.act("release", pool="north"))
        assert "It is running free because it is retired." in visitor.page("/console/device", id="b")
