"""The names and units that people give to the columns of device lists and readings.

A field's name ends in its unit, so a new field is found and converted with no entry here.
"""

import re
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

from app.core.errors import InvalidInputError
from app.feeds.files.sheets.table import header_key, quote


class Unit(NamedTuple):
    factor: float
    offset: float = 0.0


def _spelled(spellings: dict[str, Unit]) -> dict[str, Unit]:
    return {spelling: unit for listed, unit in spellings.items() for spelling in listed.split()}


# The units are listed by the end of a field's name, and spelled as `header_key` returns them.
_UNITS = {
    "_kw": _spelled({"kw kwe kwel kilowatt kilowatts": Unit(1), "w watt watts": Unit(1e-3), "mw": Unit(1e3)}),
    "_c": _spelled(
        {
            "c oc degc degreesc celsius degreescelsius": Unit(1),
            "f of degf degreesf fahrenheit degreesfahrenheit": Unit(5 / 9, -160 / 9),
            "k kelvin": Unit(1, -273.15),
        }
    ),
    "_w_m2": _spelled({"wm2 wm wsqm": Unit(1), "kwm2 kwm": Unit(1e3)}),
    "_l_min": _spelled({"lmin lpm": Unit(1), "lh": Unit(1 / 60), "ls": Unit(60), "m3h": Unit(1000 / 60)}),
}
_CLOCKS = "|utc|gmt|cet|cetcest|eet|local|lokal|iso|iso8601|unix|epoch|s|ms"
_DEVICE = "device|heatpump|hp|unit|installation|meter|house|home|site|enhed|anlæg|gerät|anlage"
_ID = "id|no|nr|number|name"
_POWER = "power|effekt|leistung|teho"
# The likeliest name comes first. If a file has two of them, the earlier one is taken.
_SYNONYMS = {
    "id": (f"({_DEVICE})id|identifier", f"({_DEVICE})({_ID})?", "serial(no|number)?", "name|navn"),
    "device": (f"({_DEVICE})id", f"({_DEVICE})({_ID})?", "serial(no|number)?", "id|identifier|name|navn"),
    "time": ("timestamp|date(and)?time|ts|(period|interval)?end|endtime|(measured|recorded|read)at",
             "tid|tidspunkt|tidpunkt|zeit|zeitstempel|zeitpunkt|uhrzeit|klokkeslæt|aika"),
    "date": ("day|dato|datum",),
    "rated_kw": (f"(rated|nominal|nameplate|mærke|märk|nenn)(electric(al)?|input)?({_POWER})?",
                 f"max(imum)?(electric(al)?|input)?({_POWER}|(?=k?w))",
                 f"(electric(al)?|input|el)?({_POWER})(rating)?|rating|"),
    "min_c": ("(comfort|thermostat)?(min|minimum|lower|lowest)(comfort|indoor|thermostat)?",),
    "target_c": ("(comfort|thermostat)?(target|setpoint|set|desired|soll)(comfort|indoor|thermostat)?",),
    "max_c": ("(comfort|thermostat)?(max|maximum|upper|highest)(comfort|indoor|thermostat)?",),
    "power_kw": (f"(mean|avg|average)?(electric(al)?|active|input|el|heatpump|hp)?({_POWER})",
                 "consumption|load|p|"),
    "indoor_c": ("inside|room|indoors|inde|inne|indendørs|rum|innen|raum", "t?in"),
    "outdoor_c": ("outside|outdoors|ambient|external|ude|ute|udendørs|aussen", "t?out"),
    "forward_c": ("supply|flow(?=temp|[cf]$|deg)|fremløbs?|vorlauf",),
    "return_c": ("retur|returløbs?|rücklauf",),
    "tank_c": ("(dhw|hotwater|water)tank|dhw|cylinder|beholder|speicher",),
    "heat_kw": (f"(heat(ing|er)?|thermal|varme|värme|heiz|wärme)(input|output|supply)?({_POWER})?",),
    "solar_w_m2": ("(global)?(solar|sun|sol|shortwave)?(radiation|irradiance|irradiation|stråling|strahlung)",
                   "sun|sol|ghi"),
    "heating_flow_l_min": ("flow(rate)?",),
    "blocked": ("isblocked|relayblocked|block|blokeret|gesperrt",),
}  # fmt: skip


class Heading(NamedTuple):
    """`suffix` is the unit, or a time's clock, that the header names; empty if none."""

    position: int
    suffix: str


def units_of(name: str) -> dict[str, Unit]:
    return next((units for ending, units in _UNITS.items() if name.endswith(ending)), {})


@cache
def _patterns(name: str) -> list[re.Pattern[str]]:
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    suffixes = _CLOCKS if name in ("time", "date") else "|".join(["", *units_of(name)])
    before = after = ""
    if ending == "_c":
        before, after = "(?:temperature?|temp|t)?", "(?:air)?(?:temperature?|temp)?"
    stems = (header_key(name.removesuffix(ending)), *_SYNONYMS.get(name, ()))
    return [re.compile(f"{before}(?:{stem}){after}(?:in)?(?P<suffix>{suffixes})") for stem in stems]


def _clock_last(key: str) -> str:
    return re.sub("^(utc|local)(.*time.*)", r"\2\1", key)


def names_any(keys: Collection[str], name: str) -> bool:
    return any(pattern.fullmatch(key) for key in map(_clock_last, keys) if key for pattern in _patterns(name))


def find_headings(header: Sequence[str], names: Sequence[str]) -> dict[str, Heading]:
    """Return where each of the fields is, for those that the header has."""
    keys = {position: _clock_last(key) for position, title in enumerate(header) if (key := header_key(title))}
    found: dict[str, Heading] = {}
    for name in names:
        for pattern in _patterns(name):
            matches = [
                Heading(at, match["suffix"]) for at, key in keys.items() if (match := pattern.fullmatch(key))
            ]
            # If a file has both local time and UTC, take UTC, which is unambiguous.
            matches = [each for each in matches if each.suffix == "utc"] or matches
            if len(matches) > 1:
                first, second = (quote(header[each.position]) for each in matches[:2])
                raise InvalidInputError(
                    f"the columns {first} and {second} are both {name}; keep one", field=name
                )
            if matches:
                found[name] = matches[0]
                del keys[matches[0].position]
                break
    return found
