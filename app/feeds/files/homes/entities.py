"""The long layout, as in Home Assistant's history: a row for each change, which names its sensor."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.homes.headings import Heading, column_option, find_headings, named_heading, names_heat
from app.feeds.files.sheets.big_table import Cells
from app.feeds.files.sheets.table import Table, header_key, quote

MAX_SENSORS = 20_000
_MAX_SENSOR_CHARACTERS = 1000

_ENTITY = re.compile("(?:entity|statistic|sensor)(?:id)?|metric|variable|parameter")
_STATE = re.compile("state|value")
_OTHER = re.compile(
    "humid|batter|volt|signal|rssi|linkq|pressure|co2|price|cost|setpoint|set_point|target|frequen|factor"
    "|wind(?!ow)|dew|feels|(?:solar|pv)_(?:power|energy)|apparent|reactive"
)
# An entity's id is whatever its owner typed. The first pattern that it contains tells what it measures.
_MEASURES = (
    ("solar_w_m2", "radiation|irradia|_ghi|w_?m2"),
    ("energy_kwh", "_[km]?wh$"),
    ("power_kw", "_k?w$"),
    ("outdoor_c", "out_?(?:door|side)|_(?:ude|ute|aussen)|ambient|exter[ni]"),
    ("energy_kwh", "energ"),
    ("power_kw", "power|effekt|leistung|heat(?:ing)?_output"),
    ("energy_kwh", "consumption|forbrug|verbrauch|counter|_meter"),
    ("tank_c", "tank|dhw|hot_?water|cylinder"),
    ("forward_c", "supply|forward|flow_temp|vorlauf|fremlob|leaving"),
    ("return_c", "retur|rucklauf"),
    ("indoor_c", "room|indoor|inside|temp"),
    ("solar_w_m2", "_sun|solar"),
)
_LIKELIEST = {
    "indoor_c": "indoor|inside|_room",
    "power_kw": "pump|_hp",
    "energy_kwh": "pump|_hp",
    "heat_kw": "heat(?!_?pump)|thermal",
    "heat_kwh": "heat(?!_?pump)|thermal",
}
_IN_A_HOUSE = {"power_kw": "heat_kw", "energy_kwh": "heat_kwh"}


def long_columns(keys: Sequence[str]) -> tuple[int, int] | None:
    """Return the positions of the sensors' names and of their values, if the table has the long layout."""
    found = [[at for at, key in enumerate(keys) if each.fullmatch(key)] for each in (_ENTITY, _STATE)]
    return (found[0][0], found[1][0]) if all(found) else None


def find_entities(
    entities: Cells, states: Cells, names: Collection[str], named: Mapping[str, str]
) -> dict[str, Heading]:
    """Return each field's sensor, as its position among the distinct `entities`."""
    ids = entities.distinct
    if len(ids) > MAX_SENSORS:
        raise TooLargeError(f"the file has more than the limit of {MAX_SENSORS:,} sensors; export fewer")
    if len(longest := max(ids, key=len)) > _MAX_SENSOR_CHARACTERS:
        limit = f"{_MAX_SENSOR_CHARACTERS:,} characters"
        raise TooLargeError(f"the sensor's name {quote(longest)} is longer than the limit of {limit}")
    listed = Table("", [header_key(each.rpartition(".")[2]) for each in ids], [], [], ids)
    found: dict[str, Heading] = {}
    for name, typed in named.items():
        position = listed.position(typed, column_option(name))
        found.update([named_heading(ids[position], position, name)])
    is_number = states.where(lambda cell: re.match(r"[-+−–(]?[.,]?\d", cell))
    taken, measures = {heading.position for heading in found.values()}, dict[str, list[int]]()
    for position in np.unique(entities.position[is_number]).tolist():
        if position not in taken and (measure := _measure(ids[position], names)):
            if "heat_kw" not in names and measure in _IN_A_HOUSE and names_heat(ids[position]):
                continue
            measures.setdefault(measure, []).append(position)
    for power, energy in (_IN_A_HOUSE, _IN_A_HOUSE.values()):
        # A power shows when the heat came, which a counter's coarse steps blur.
        for name in (power, energy) if {power, energy} & found.keys() else [energy] * (power in measures):
            measures.pop(name, None)
    for name, positions in measures.items():
        if name in found:
            continue
        likeliest = [at for at in positions if re.search(_LIKELIEST.get(name, ""), _words(ids[at]))]
        first, *rivals = likeliest or positions
        if rivals:
            flag = column_option(name).replace("_", "-")
            cause = f"the sensors {quote(ids[first])} and {quote(ids[rivals[0]])} could both be {name}"
            raise InvalidInputError(f"{cause}; pick one with --{flag}", field=name)
        found[name] = named_heading(ids[first], first, name)[1]
    return found


def _words(entity: str) -> str:
    return "_" + re.sub(r"[\W_]+", "_", entity.rpartition(".")[2].casefold()).strip("_")


def _measure(entity: str, names: Collection[str]) -> str | None:
    if known := find_headings([entity.rpartition(".")[2]], list(names)):
        return next(iter(known))
    words = _words(entity)
    name = next((name for name, pattern in _MEASURES if re.search(pattern, words)), "")
    name = name if name in names else _IN_A_HOUSE.get(name, "")
    return name if name in names and not _OTHER.search(words) else None
