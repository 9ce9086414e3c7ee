"""The names and units that people give to the columns of device lists and readings.

A field's name ends in its unit, so a new field is found and converted with no entry here.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from app.core.errors import InvalidInputError
from app.feeds.files.sheets.table import Table, header_key, quote


class Unit(NamedTuple):
    factor: float
    offset: float = 0.0


def _spelled(spellings: dict[str, Unit]) -> dict[str, Unit]:
    return {spelling: unit for listed, unit in spellings.items() for spelling in listed.split()}


# The units are listed by the end of a field's name, and spelled as `header_key` returns them.
_UNITS = {
    "_kw": _spelled({"kw kwe kwel kilowatt kilowatts": Unit(1), "w watt watts": Unit(1e-3), "mw": Unit(1e3)}),
    "_kwh": _spelled(
        {"kwh": Unit(1), "wh": Unit(1e-3), "mwh": Unit(1e3), "mj": Unit(1 / 3.6), "gj": Unit(1e3 / 3.6)}
    ),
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
_OWN_UNITS = {"_kw": "kW", "_kwh": "kWh", "_c": "°C", "_w_m2": "W/m²", "_l_min": "l/min"}
_TIMES = ("time", "date", "start", "end")
_CLOCKS = "|utc|gmt|cet|cetcest|eet|local|lokal|iso|iso8601|unix|epoch|s|ms"
_DEVICE = "device|heatpump|hp|unit|installation|meter|house|home|site|enhed|anlæg|gerät|anlage"
_DEVICE += "|meteringpoint|målepunkt|målepunkts|zählpunkt|anläggnings"
_ID = "id|no|nr|number|name"
_POWER = "power|effekt|leistung|teho"
_ENERGY = "energy|energi|energie|consumption|usage|forbrug|forbruk|förbrukning|verbrauch|counter|meter|import"
_AMOUNT = "reading|zählerstand|målerstand|mätarställning|mængde|menge|quantity|amount|volume|value|power"
_TOTAL = "total|cumulative|accumulated|lifetime|counter|meter|reading|used|consumed|delivered|produced|output"
_HEAT = "heat(ing|er)?|thermal|varme|värme|heiz|wärme"
_ELECTRIC = "electric(al|ity)?|active|input|el|strom|heatpump|hp"
_HEAT_GIVEN = re.compile(
    r"(?<![a-z])(?:heat|varme|v[äa]rme|w[äa]rme)(?!er|[\W_]?pump)|(?<!geo)thermal|output", re.I
)
_DRAWN = re.compile("electri|elektri|input|consum", re.I)
_WHEN = "date|time|datetime|dato|datum|tid|tidspunkt|zeit|at"
# The likeliest name comes first. If a file has two of them, the earlier one is taken.
_SYNONYMS = {
    "id": (f"({_DEVICE})id|identifier", f"({_DEVICE})({_ID})?", "serial(no|number)?", "name|navn"),
    "device": (f"({_DEVICE})id", f"({_DEVICE})({_ID})?", "serial(no|number)?", "id|identifier|name|navn"),
    "time": ("timestamp|date(and)?time|ts|(measured|recorded|read)at|last(changed|updated)",
             "tid|tidspunkt|tidpunkt|zeit|zeitstempel|zeitpunkt|uhrzeit|klokkeslæt|aika"),
    "start": (f"(period|interval|valid|{_WHEN})?(start|from|fra|från|von|beginn?)({_WHEN})?",),
    "end": (f"(period|interval|valid|{_WHEN})?(ende?|to|until|til|till|slut|bis)({_WHEN})?",),
    "date": ("day|dato|datum",),
    "rated_kw": (f"(rated|nominal|nameplate|mærke|märk|nenn)(electric(al)?|input)?({_POWER})?",
                 f"max(imum)?(electric(al)?|input)?({_POWER}|(?=k?w))",
                 f"(electric(al)?|input|el)?({_POWER})(rating)?|rating|"),
    "min_c": ("(comfort|thermostat)?(min|minimum|lower|lowest)(comfort|indoor|thermostat)?",),
    "target_c": ("(comfort|thermostat)?(target|setpoint|set|desired|soll)(comfort|indoor|thermostat)?",),
    "max_c": ("(comfort|thermostat)?(max|maximum|upper|highest)(comfort|indoor|thermostat)?",),
    "power_kw": (f"(mean|avg|average)?(electric(al)?|active|input|el|heatpump|hp)?({_POWER})",
                 "consumption|load|p|"),
    "energy_kwh": (f"({_TOTAL})?({_ELECTRIC})?({_ENERGY})(consumption)?({_TOTAL})?",
                   f"{_AMOUNT}|({_TOTAL}|{_ELECTRIC}|)(?=.?wh)"),
    "heat_kwh": (f"({_TOTAL})?({_HEAT})({_ENERGY}|menge|input|supply)?({_TOTAL})?",
                 f"({_TOTAL})?({_ELECTRIC})?({_ENERGY})(consumption)?({_TOTAL})?"),
    "indoor_c": ("inside|room|indoors|inde|inne|indendørs|rum|innen|raum", "t?in"),
    "outdoor_c": ("outside|outdoors|ambient|external|ude|ute|udendørs|aussen", "t?out"),
    "forward_c": ("supply|flow(?=temp|[cf]$|deg)|fremløbs?|vorlauf",),
    "return_c": ("retur|returløbs?|rücklauf",),
    "tank_c": ("(dhw|hotwater|water)tank|dhw|cylinder|beholder|speicher",),
    "heat_kw": (f"({_HEAT})(input|output|supply)?({_POWER})?",),
    "solar_w_m2": ("(global)?(solar|sun|sol|shortwave)?(radiation|irradiance|irradiation|stråling|strahlung)",
                   "sun|sol|ghi"),
    "heating_flow_l_min": ("flow(rate)?",),
    "blocked": ("isblocked|relayblocked|block|blokeret|gesperrt",),
}  # fmt: skip


class Heading(NamedTuple):
    """`suffix` is the unit, or a time's clock, that the header names; empty if none."""

    position: int
    suffix: str
    rival: int | None = None  # a second column of times


def units_of(name: str) -> dict[str, Unit]:
    return next((units for ending, units in _UNITS.items() if name.endswith(ending)), {})


def own_unit(name: str) -> str:
    return next((unit for ending, unit in _OWN_UNITS.items() if name.endswith(ending)), "")


def is_unit(text: str) -> bool:
    return any(header_key(text) in units for units in _UNITS.values())


def column_option(name: str) -> str:
    """Return the option that names a field's column: `indoor_column` for `indoor_c`, or for `2_indoor_c`."""
    stem = re.sub(rf"^\d+_|({'|'.join(_UNITS)})$", "", name)
    return f"{'sun' if stem == 'solar' else stem}_column"


def as_energy(name: str) -> str:
    """Return the field of energy that stands in for a field of power."""
    return "energy_kwh" if name == "power_kw" else f"{name}h"


@cache
def _patterns(name: str) -> list[re.Pattern[str]]:
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    suffixes = _CLOCKS if name in _TIMES else "|".join(["", *units_of(name)])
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
            if len(matches) == 2 and name in _TIMES:
                first_time, second_time = sorted(matches, key=lambda each: each.suffix in ("local", "lokal"))
                del keys[second_time.position]
                matches = [first_time._replace(rival=second_time.position)]
            if len(matches) > 1 and name.endswith("_kwh") and name.replace("energy", "power")[:-1] in found:
                break  # the power says it all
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


def named_heading(title: str, position: int, name: str) -> tuple[str, Heading]:
    """Return a column with the unit that its title gives, as in `Kitchen (°F)` or `boiler_w`.

    The field is returned too, since a column that is named as the power may hold energy.
    """
    field, title = name.lstrip("0123456789_"), title.removeprefix("sensor.")
    if known := find_headings([title], [field]).get(field):
        return name, Heading(position, known.suffix)
    words = [header_key(word) for word in re.split(r"[\s_(\[]+", title)[1:]]
    is_power = not {*words}.isdisjoint(units_of(field)) or re.search(_POWER, title, re.I)
    is_energy = {*words} & units_of("_kwh").keys() or (not is_power and re.search(_ENERGY, title, re.I))
    if field in ("heat_kw", "power_kw") and is_energy:
        name = as_energy(name)
    # A lone letter is a unit only where it is marked as one: `room_f` may be the sixth room.
    units = [
        word
        for word in words
        if word in units_of(name) and (word not in ("f", "k") or re.search(r"[°(\[]", title))
    ]
    return name, Heading(position, units[-1] if units else "")


def find_all_headings(top: Table, names: Sequence[str], named: Mapping[str, str]) -> dict[str, Heading]:
    """Return the columns that the user named, and then those with the usual names."""
    positions = {name: top.position(typed, column_option(name)) for name, typed in named.items()}
    if len(set(positions.values())) < len(positions):
        raise InvalidInputError("one column is named twice; name each once")
    found = dict(named_heading(top.names[at], at, name) for name, at in positions.items())
    # An energy that the user names takes the place of any power, and the other way round.
    settled = {*found, *named, *map(as_energy, named), *(["power_kw"] * ("energy_kwh" in found))}
    settled |= {"start", "end"} if "time" in named else set()
    free = ["" if at in positions.values() else title for at, title in enumerate(top.names)]
    return found | find_headings(free, [name for name in names if name not in settled])


def names_heat(title: str) -> bool:
    """Tell whether a power or an energy is named as the heat given, and not as the electricity drawn."""
    return bool(_HEAT_GIVEN.search(title) and not _DRAWN.search(title))


def why_not_electric(titles: Sequence[str]) -> str:
    """Return what to tell of a column or sensor of heat among these, or nothing if there is none."""
    for title in titles:
        if names_heat(title) and re.search(f"{_POWER}|energ|output|(?<![a-z])[km]?wh?(?![a-z])", title, re.I):
            return (
                f"{quote(title)} is named like heat, so it is not taken as electricity; "
                "pick the electric power with --power-column"
            )
    return ""
