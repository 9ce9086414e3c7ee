"""Messages in the form's words, and times as the pool's clock shows them."""

import re

import pytest

from app.console.plain_words import plain
from app.console.wording import moment
from app.core.timegrid import DAY_S
from tests.support.console import banner
from tests.support.pools import START_S, add_pool


@pytest.mark.parametrize(
    ("action", "fields", "said"),
    [
        ("comfort-band", {"device": "f", "min_c": "25"}, "“Lowest”, “Target” and “Highest” must rise"),
        ("comfort-band", {"device": "f", "max_c": "60"}, "Highest: 60 is an impossible temperature"),
        ("comfort-band", {"device": "f", "min_c": "warm"}, "Lowest: must be a number"),
        ("thermostat", {"device": "f", "thermostat_c": "15"}, "raise “Thermostat”, or lower “Lowest”"),
        ("rated-power", {"device": "f", "rated_kw": "4000"}, "Rated power: 4000 looks like watts"),
        ("opt-out", {"device": "f", "until": "2024-01-10"}, "it is 15 Jan 2024, 02:00 EET now"),
        ("test-activation", {"pool": "fi", "direction": "up", "power_kw": "0", "minutes": "15"}, "Power: "),
        ("create-pool", {"id": "x", "zone": "FI", "kind": "relay", "max_kw": "0"}, "Cap: must be greater"),
        ("create-pool", {"id": "fi", "zone": "FI", "kind": "relay", "max_kw": "5"}, "with another “Cap”"),
        ("upload-prices", {"pool": "fi", "market": "day-ahead", "file": b"a", "eur_rate": "x"}, "EUR rate: "),
    ],
)
def test_a_refusal_uses_the_forms_labels_and_the_pools_time(shared, visitor, action, fields, said):
    add_pool(shared, "fi", ["f"], zone="FI")
    refusal = banner(visitor.act(action, **fields).text)
    assert said in refusal and not re.search(r"_|\dZ|Input|PATCH", refusal)


def test_the_field_at_fault_is_marked(visitor):
    assert re.search(r'name="max_c" aria-invalid', visitor.act("comfort-band", device="a", max_c="60").text)


def test_what_a_user_wrote_stays_as_it_is():
    message = "the pool's device 'min_c 2024-01-15T00:00:00Z' lacks min_c since 2024-07-15T00:00:00Z"
    assert plain(message, "DK1", {"min_c": "Lowest, °C"}) == (
        "the pool's device 'min_c 2024-01-15T00:00:00Z' lacks “Lowest” since 15 Jul 2024, 02:00 CEST"
    )
    assert (
        plain("line 3: rated_kw: 2024-13-45T00:00:00Z", "DK1", {}) == "line 3: rated_kw: 2024-13-45T00:00:00Z"
    )


def test_a_time_that_is_far_off_has_its_year():
    assert moment(START_S, "DK1", START_S + DAY_S) == "Mon 15 Jan 01:00"
    assert moment(START_S, "DK1", START_S + 360 * DAY_S) == "Mon 15 Jan 2024, 01:00"
