"""The console's words for homes that do not follow the plan, and for heaters with no thermostat given."""

import numpy as np

from app.control import controller
from app.core.flags import Flag
from app.service.views import explanations
from tests.support.console import Visitor, banner
from tests.support.pools import add_pool
from tests.support.runbook import North


def test_a_home_that_ignores_its_relay_is_still_sent_commands(api, monkeypatch):
    north, stands = North(api), np.array([False, True, False, False])
    monkeypatch.setattr(controller, "flags", lambda *_: {Flag.RELAY_IGNORED: stands})
    north.tick(2, silent=1)
    with Visitor(api) as visitor:
        page = visitor.page("/console/devices", pool="north")
        assert "Sent commands, but not obeying:" in page and "Free, or going free in turn:" in page
        assert "1 out of contact, 1 not obeying" in visitor.page("/console/pools/north")
        assert "does not obey its relay" in banner(visitor.after(visitor.act("opt-in", device="home 1")))
        monkeypatch.setattr(explanations, "state_of", lambda _: "blocked")
        said = banner(visitor.after(visitor.act("opt-in", device="home 3")))
        assert "It is still blocked, and waits to go free: silent." in said


def test_a_heater_with_no_thermostat_given(api):
    add_pool(api, "tanks", ["tank"], kind="water-heater")
    with Visitor(api) as visitor:
        assert "assumed thermostat</small> 55.0 to 65.0" in visitor.page("/console/devices", search="tank")
        refusal = visitor.act("thermostat", device="tank", thermostat_c="60")
        assert refusal.status_code == 422 and "use “Note its thermostat” on its page" in refusal.text
