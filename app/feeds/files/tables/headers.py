"""Recognise a column's quantity from its header, in English, the Nordic languages or German."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from app.feeds.files.cells.units import currency_of, find_unit, is_price_unit, words
from app.feeds.files.kinds import DOWN, IMBALANCE, PRICE, SOLAR, TEMPERATURE, UP, Quantity
from app.feeds.files.sheets.table import header_key
from app.feeds.files.zones import known_zone

MAX_NAME_CHARACTERS = 200

# The patterns are searched in a header's key, which has no spaces, case or punctuation.
IMBALANCE_WORDS = re.compile("imbalance|ubalan[cs]e|obalans|ausgleichsenergie|rebap")
REGULATING_WORDS = re.compile("regulati|reguler|balanc|balans|mfrr|regelenergie")
_PRICE = re.compile("price|pris|preis|prijs|prix|precio|hinta|spot|dayahead")
_ABOUT_A_PRICE = re.compile("(?:area|zone|omr(?:å|aa|a)?de|date|time|unit|currency|type|code|status)$")
_DAY_AHEAD = re.compile("spot|dayahead")
_OTHER_MARKET = re.compile("intraday|afrr|fcr|capacity|volum|tariff?|income|erl[oö]?s|cost|fee|tax|gas|co2p")
_UP = re.compile(
    r"(?:^|price|pris|frr|regulation|\d)(?:up|op)(?:$|eur|dkk|pri|p?reg|ward)|up(?:eur|price|reg)"
)
# Where surplus and shortage have separate imbalance prices, the price for a shortage is used.
_SHORT = re.compile(r"^-|price ?[(\[]?-[)\]]? ?(?:$|[(\[])|short|deficit|negative|unterdeckt", re.I)
_DOWN = re.compile("down|nedreg|^ned")
_TEMPERATURE = re.compile(
    "temp|^t2m|^tair|^tamb|^tout|drybulb|^tt(?:tu|10)$|^t?(?:deg)?[cf]$|celsius|fahrenheit"
)
_OUTDOOR = re.compile("(?<![0-9])2m|out|air|ude|ute|aussen|luft|ambient|dry")
_OTHER_TEMPERATURE = re.compile(
    "apparent|feel|dew|dug|taupunkt|soil|jord|boden|ground|grass|indoor|inside|inde|innen|room|raum|wet|surface"
    "|water|supply|return|tank|max|min(?!ut)|hpa|[0-9]0m"
)
_SOLAR = re.compile(
    "shortwave|^ghi|global|glorad|solar|irradia|radiat|str(?:å|aa|a)?l(?:n?ing)|strahlung|wm2"
)
_GLOBAL = re.compile("shortwave|^ghi|glo")
_OTHER_SOLAR = re.compile(
    "dire[ck]t|diffus|dni|dhi|terrestrial|tilted|longwave|thermal|clear|sum$|angle|zenith|mw"
    "|energy|power|generation|production|elevation|azimuth"
)
_TIME = re.compile(
    "time|date|dato|datum|hour|stunde|zeit|tid|klokke|start|begin|anfang|period|interval|^mtu|^isp|utc"
    "|^lastchanged$|^(?:valid|delivery)?(?:from|von|fra)|^(?:deliveryday|day|dag|tag|ts|dt|ds|t|when|uur|aika|cet|cetcest)$"
)
_NOT_A_START = re.compile("intraday|updat|creat|publi|issue|export|zone|resolution|sunrise|sunset")
_END_WORDS = frozenset({"end", "ende", "to", "until", "stop", "bis", "til", "till", "slut", "sluttid"})
_PLAIN_VALUE = re.compile("(?:values?|v(?:æ|ae)rdi|verdi|värde|wert|amount|state|y|0)")
_AROUND_A_ZONE = re.compile(
    "(?:el|spot|elspot|strom)?(?:prices?|pris(?:er)?|preise?)?|day|ahead|dayahead|da|auction|imbalance|up|down"
    "|in|i|area|bzn|original|calculated|berechnete|resolutions?|(?:original)?aufl.*|sungen"
)
_LONE_WORD = re.compile(r"[(\[] ?([^\W\d_]+)\.? ?[)\]/]")
_REMARK = re.compile(
    "hour|time|stund|stünd|mean|av(?:era)?g|net|raw|actual|final|forecast|long|pool|epex|entso"
)
_OTHER_ENERGY = re.compile(r"/ ?(?:[GM]J|therm|MMBtu|m3|m³)\b|\bk(?:EUR\b|€)", re.I)
_CLOCKS = {
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "CET"),
    **dict.fromkeys(("eet", "eest"), "EET"),
    **dict.fromkeys(("wet",), "WET"),
    **dict.fromkeys(("utc", "gmt"), "UTC"),
}


@dataclass(frozen=True)
class Header:
    """If several columns hold the same quantity, the one with the highest `rank` is preferred."""

    name: str
    key: str
    quantity: Quantity | None = None
    rank: int = 0
    zone: str | None = None
    is_plain_value: bool = False  # such as `value`, which fits any quantity
    is_time: bool = False
    is_end: bool = False


@lru_cache(maxsize=4096)
def read_header(name: str) -> Header:
    if len(name) > MAX_NAME_CHARACTERS:
        return Header(name, "")
    key, found = header_key(name), words(name)
    zone = _zone(name, found)
    quantity, rank = _quantity(name, key, zone)
    if quantity:
        return Header(name, key, quantity, rank, zone)
    is_end = not _END_WORDS.isdisjoint(found) or re.search("(?:time|date|period)end|^end(?:time|date)", key)
    return Header(
        name,
        key,
        zone=zone,
        is_plain_value=_PLAIN_VALUE.fullmatch(key) is not None,
        is_time=bool(_TIME.search(key) and not _NOT_A_START.search(key)),
        is_end=bool(is_end) and not re.search("start|from|von|fra", key),
    )


def named_clock(text: str) -> str | None:
    """Return the time zone that a header or a title names, as --time-zone would give it."""
    if offset := re.search(r"(?:UTC|GMT) ?([+-](?:1[0-4]|0?\d)(?::?[0-5]\d)?)(?!\d)", text.upper(), re.ASCII):
        return offset[1]
    if place := re.search(r"Europe/[A-Za-z]+", text, re.I):
        return place[0]
    key = header_key(text)
    if re.search("norsknormaltid|dansknormaltid|svensknormaltid", key):
        return "+01:00"
    if key in ("hourdk", "timedk"):
        return "Europe/Copenhagen"
    return next((_CLOCKS[word] for word in (*words(text), key[-3:]) if word in _CLOCKS), None)


def unknown_unit(name: str, *, has_currency: bool) -> str | None:
    """Return the text in the unit's place of a price header, if it is not a known unit."""
    if energy := _OTHER_ENERGY.search(name):
        return energy[0]
    if has_currency:
        return None
    signs = [sign for sign in name if unicodedata.category(sign) == "Sc"]
    found = [word for word in _LONE_WORD.findall(name) if not _is_remark(word.casefold())]
    return next(iter(signs + found), None)


def _is_remark(word: str) -> bool:
    patterns = (_PRICE, _REMARK, IMBALANCE_WORDS, REGULATING_WORDS, _SHORT)
    is_known = known_zone(word) or is_price_unit(word) or word in _CLOCKS or _AROUND_A_ZONE.fullmatch(word)
    return bool(is_known or any(pattern.search(word) for pattern in patterns))


def _zone(name: str, found: list[str]) -> str | None:
    if area := re.search(r"(?:BZN|MBA|SCA|CTA|IPA|IBA)\|[\w-]+", name, re.I):
        return known_zone(area[0]) or area[0][4:].upper()
    rest = [word for word in found if not is_price_unit(word) and not _AROUND_A_ZONE.fullmatch(word)]
    return known_zone("".join(rest))


def _quantity(name: str, key: str, zone: str | None) -> tuple[Quantity | None, int]:
    unit = find_unit(name, PRICE)
    has_money = bool(unit and currency_of(unit))
    if not has_money and (not _PRICE.search(key) or _ABOUT_A_PRICE.search(key)):
        if _TEMPERATURE.search(key) and not _OTHER_TEMPERATURE.search(key):
            return TEMPERATURE, bool(_OUTDOOR.search(key))
        if (_SOLAR.search(key) or key in ("sun", "sol", "sonne", "gh")) and not _OTHER_SOLAR.search(key):
            return SOLAR, 2 * bool(_GLOBAL.search(key)) - ("instant" in key)
        if key in ("imbalance", "ubalance", "up", "down") or key.startswith("rebap"):
            return {"up": UP, "down": DOWN}.get(key, IMBALANCE), bool(_SHORT.search(name))
        is_bare_zone = zone and "|" not in name and not unit and not re.search("imbalance|up|down", key)
        return (PRICE if is_bare_zone else None), 0
    if _OTHER_MARKET.search(key):
        return None, 0
    in_euros = bool(unit and currency_of(unit) == "EUR")
    if IMBALANCE_WORDS.search(key):
        return IMBALANCE, 2 * in_euros + bool(_SHORT.search(name))
    if _DOWN.search(key):
        return DOWN, in_euros
    if _UP.search(key) or "up" in words(name):
        return UP, in_euros
    if REGULATING_WORDS.search(key):
        return IMBALANCE, in_euros - 2
    return PRICE, 4 * bool(_DAY_AHEAD.search(key)) + 2 * bool(_PRICE.search(key)) + in_euros
