"""Between two dispatches, a home that leaves takes only its own part out of the pool's counts."""

import numpy as np
import pytest
from sqlalchemy import text

from app.core.series import Series
from app.service.enrolment import erasure
from app.store import series
from tests.support.console import Visitor
from tests.support.pools import START_S, add_pool, at, report

INDOOR_C = {"coldest": 17.0, "cold": 18.0, "warm": 21.5, "warmest": 22.0}
DASHBOARD = "/v1/pools/north/glance"


@pytest.fixture
def north(api):
    """Two homes are cold, two are blocked, and one is silent."""
    add_pool(api, devices=[*INDOOR_C, "silent"])
    with api.service.transaction() as db:
        series.plans.merge(db, "north", {"reference_kw": Series(START_S, np.zeros(8))})
    for minute in (5, 10, 15):
        for home, indoor_c in INDOOR_C.items():
            report(api, [home], [minute], indoor_c=indoor_c)
        api.move_clock(at(minute))
    return api


def counts(api):
    seen = api.ok("GET", DASHBOARD)
    ends_c = [(spread["coldest_c"], spread["warmest_c"]) for spread in seen["spreads"]]
    return [seen[name] for name in ("devices", "online", "cold", "blocked", "power_kw")], ends_c


@pytest.mark.parametrize("path", ["/v1/devices", "/v1/personal-data"])
def test_the_counts_are_true_at_once(north, path):
    assert counts(north) == ([5, 4, 2, 2, 8], [(17, 22)])
    north.ok("DELETE", f"{path}/coldest")
    assert counts(north) == ([4, 3, 1, 2, 6], [(18, 22)])
    north.ok("DELETE", f"{path}/warmest")
    assert counts(north) == ([3, 2, 1, 1, 4], [(18, 21.5)])
    north.ok("DELETE", f"{path}/silent")
    assert counts(north) == ([2, 2, 1, 1, 4], [(18, 21.5)])
    with Visitor(north) as visitor:
        assert "2 of 2" in (page := visitor.page("/console/pools/north")) and "1 cold" in page
    for home in ("cold", "warm"):
        north.ok("DELETE", f"{path}/{home}")
    north.ok("POST", "/v1/pools/north/devices", [{"id": "new", "rated_kw": 4.0}])
    assert counts(north) == ([1, 0, 0, 0, None], [])


def test_the_console_tells_the_truth_of_an_erasure_that_times_out(north, monkeypatch):
    monkeypatch.setattr(erasure, "LONGEST_WAIT_S", 0.05)
    with Visitor(north) as visitor, north.service.transaction() as db:
        db.execute(text("SELECT FROM devices"))
        replies = [visitor.act("erase", device="cold", again="cold") for _ in range(2)]
    for reply in replies:
        assert "retired but not yet erased" in reply.text and "Nothing was changed" not in reply.text
    entries = [each for each in north.ok("GET", "/v1/audit")["items"] if each["target"] == "cold"]
    assert [(each["action"], each["detail"]) for each in entries] == [
        ("retire device", "for an erasure that did not finish")
    ]
