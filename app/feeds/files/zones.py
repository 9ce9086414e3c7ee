"""Bidding zones as the services spell them, and picking one among several."""

import re
from collections.abc import Iterable

from app.core.errors import InvalidInputError
from app.feeds.files.sheets.table import header_key

EIC_BY_ZONE = {
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "FI": "10YFI-1--------U",
    "EE": "10Y1001A1001A39I",
    "LV": "10YLV-1001A00074",
    "LT": "10YLT-1001A0008Q",
    "DE-LU": "10Y1001A1001A82H",
    "DE-AT-LU": "10Y1001A1001A63L",
    "NL": "10YNL----------L",
    "BE": "10YBE----------2",
    "FR": "10YFR-RTE------C",
    "AT": "10YAT-APG------L",
    "CH": "10YCH-SWISSGRIDZ",
    "PL": "10YPL-AREA-----S",
    "CZ": "10YCZ-CEPS-----N",
    "SK": "10YSK-SEPS-----K",
    "HU": "10YHU-MAVIR----U",
    "SI": "10YSI-ELES-----O",
    "ES": "10YES-REE------0",
    "PT": "10YPT-REN------W",
}
# Nord Pool's sheets name Norway's zones by city. "?" is a letter that a code page lost.
_SPELLINGS = {
    "DK1": "Denmark 1, Dänemark 1, D?nemark 1, DK-West, West Denmark, Vestdanmark",
    "DK2": "Denmark 2, Dänemark 2, D?nemark 2, DK-East, East Denmark, Østdanmark",
    "NO1": "Oslo",
    "NO2": "Kr.sand, Kristiansand, Norway 2, Norwegen 2",
    "NO3": "Tr.heim, Trondheim, Molde",
    "NO4": "Tromsø, Troms?, Tromso",
    "NO5": "Bergen",
    "SE4": "Sweden 4, Schweden 4",
    "FI": "Finland",
    "EE": "Estonia",
    "LV": "Latvia",
    "LT": "Lithuania",
    "DE-LU": "DE, GER, Germany, Deutschland, Germany/Luxembourg, Deutschland/Luxemburg, 10Y1001A1001A83F",
    "DE-AT-LU": "Germany/Austria/Luxembourg, Deutschland/Österreich/Luxemburg",
    "NL": "Netherlands, Niederlande",
    "BE": "Belgium, Belgien",
    "FR": "France, Frankreich",
    "AT": "Austria, Österreich, ?sterreich",
    "CH": "Switzerland, Schweiz",
    "PL": "Poland, Polen",
    "CZ": "Czech Republic, Czechia, Tschechien",
    "HU": "Hungary, Ungarn",
    "SI": "Slovenia, Slowenien",
    "ES": "Spain",
    "PT": "Portugal",
    "IT-NORTH": "IT-North, Northern Italy, Italy (North), Italien (Nord)",
    "SYS": "SYS, System",
}
_ZONE_BY_KEY = {
    **{header_key(name): zone for zone, eic in EIC_BY_ZONE.items() for name in (zone, eic)},
    **{header_key(name): zone for zone, names in _SPELLINGS.items() for name in names.split(", ")},
}
_AREA_TYPE = re.compile(r"^\s*(?:BZN|MBA|SCA|CTA|CTY|IPA|IBA)\s*\|", re.I)
_MAX_LISTED_CHARACTERS = 300


def known_zone(name: str) -> str | None:
    """Return the zone that a name or an EIC code stands for: `BZN|DK1` and `Dänemark 1` are `DK1`."""
    return _ZONE_BY_KEY.get(header_key(_AREA_TYPE.sub("", name)))


def zone_name(name: str) -> str:
    """Return the known zone, or else the name itself in upper case."""
    return known_zone(name) or _AREA_TYPE.sub("", name).strip().upper()


def check_zone(name: str) -> None:
    if known_zone(name) is None:
        raise InvalidInputError(f"unknown zone {name!r}; known zones: {', '.join(EIC_BY_ZONE)}", field="zone")


def pick_zone(found: Iterable[str], wanted: str | None) -> str:
    """Return the entry of `found` that is the `wanted` zone, or the only entry if no zone is wanted."""
    by_zone = {zone_name(name): name for name in found}
    listed = repr(", ".join(sorted(by_zone))[:_MAX_LISTED_CHARACTERS])
    if wanted is None:
        if len(by_zone) != 1:
            raise InvalidInputError(f"the file holds the zones {listed}; pick one with --zone", field="zone")
        return by_zone.popitem()[1]
    if zone_name(wanted) not in by_zone:
        raise InvalidInputError(
            f"the file has no rows for the zone {wanted}, only for {listed}; check --zone", field="zone"
        )
    return by_zone[zone_name(wanted)]


def eic_of(zone: str) -> str:
    if zone_name(zone) not in EIC_BY_ZONE:
        raise InvalidInputError(f"no EIC code is known for the zone {zone}", field="zone")
    return EIC_BY_ZONE[zone_name(zone)]
