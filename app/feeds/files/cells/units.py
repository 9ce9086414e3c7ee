"""Units and currencies: finding them in a header, and converting to EUR/MWh, °C and W/m²."""

import re
import unicodedata

import numpy as np

from app.core.arrays import Floats
from app.core.errors import InvalidInputError
from app.feeds.files.kinds import PRICE, SOLAR, TEMPERATURE, Quantity
from app.feeds.files.options import NO_OPTIONS, ReadOptions
from app.feeds.files.sheets.table import quote

_CODES = "EUR DKK NOK SEK PLN CZK HUF CHF GBP USD RON BGN HRK RSD UAH ISK TRY CAD AUD JPY CNY INR NZD BRL"
# Each spelling maps to its currency and its value in that currency: a cent is 0.01.
_MONEY = {
    **{code.lower(): (code, 1.0) for code in _CODES.split()},
    **dict.fromkeys(("€", "euro", "euros"), ("EUR", 1.0)),
    **dict.fromkeys(("c", "ct", "cent", "cents", "snt", "eurocent", "€ct", "€c", "c€"), ("EUR", 0.01)),
    **dict.fromkeys(("kr", "kroner", "kronor"), ("kroner", 1.0)),
    **dict.fromkeys(("øre", "öre", "ore", "oere"), ("kroner", 0.01)),
    **dict.fromkeys(("£", "pound", "pounds"), ("GBP", 1.0)),
    **dict.fromkeys(("p", "pence"), ("GBP", 0.01)),
    **dict.fromkeys(("$", "dollar", "dollars"), ("USD", 1.0)),
    **dict.fromkeys(("zł", "zloty", "złoty"), ("PLN", 1.0)),
    **dict.fromkeys(("kč", "koruna"), ("CZK", 1.0)),
    **dict.fromkeys(("ft", "forint"), ("HUF", 1.0)),
    **dict.fromkeys(("franc", "francs", "franken"), ("CHF", 1.0)),
    **dict.fromkeys(("rp", "rappen"), ("CHF", 0.01)),
    **dict.fromkeys(("¥", "yen"), ("JPY", 1.0)),
    "lei": ("RON", 1.0),
}
_PER_MWH = {"mwh": 1.0, "kwh": 1e3, "wh": 1e6, "gwh": 1e-3}
# A value times the factor, plus the offset, is in °C.
_TEMPERATURES = {"c": (1.0, 0.0), "f": (5 / 9, -160 / 9), "k": (1.0, -273.15)}
_TEMPERATURE = re.compile(r"(?:deg(?:rees?)?|grad(?:er)?|o)?(c|f|k)(?:elsius|elcius|ahrenheit|elvin)?")
_WATTS = {"wm2": 1.0, "kwm2": 1e3, "wm-2": 1.0}
_JOULES = {"whm2": 3600.0, "kwhm2": 3.6e6, "jm2": 1.0, "kjm2": 1e3, "mjm2": 1e6, "jcm2": 1e4}
_SOLAR = re.compile(r"(?<![a-z])([km]?(?:wh|w|j)) ?(?:per )?(c?m) ?(?:2|\?)?(?![a-z])")
_DECIMALS = 6  # Rounding removes the floating-point noise of a conversion.


def words(text: str) -> list[str]:
    """Split a header at punctuation and at changes of case: `SpotPriceEUR` is spot, price, eur."""
    text = re.sub(
        r"(?i)([kmg])wh", lambda match: f" {match[1].lower()}wh ", unicodedata.normalize("NFKC", text)
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"€ct?\b|c€|[€£$¥]|[^\W_]+", text.casefold())


def is_price_unit(word: str) -> bool:
    return word in _MONEY or word in _PER_MWH or word in ("per", "pr")


def find_unit(text: str, quantity: Quantity) -> str | None:
    """Return the unit that a header or a title names, as `convert` takes it, or None."""
    found = words(text)
    if quantity is SOLAR:
        match = _SOLAR.search(" ".join(found))
        return f"{match[1]}/{match[2]}2" if match else None
    if quantity is TEMPERATURE:
        scales = [match[1] for word in found if (match := _TEMPERATURE.fullmatch(word))]
        return f"°{scales[-1].upper()}" if scales else None
    # In capitals, `SPOTPRICEDKK` is one word.
    found += [word[-3:] for word in found if len(word) > 6 and word[-3:] in ("eur", "dkk", "nok", "sek")]
    energy = next((word for word in found if word in _PER_MWH), None)
    money = [word for word in found if word in _MONEY and (energy or word not in ("c", "p", "rp"))]
    if not money:
        # A currency that is not listed must not pass for euros.
        other = re.search(r"(?<![^\W_])([^\W\d_]{1,3}) ?[/_] ?[MK]WH", text.upper())
        money = [other[1]] if other and other[1] not in ("PER", "PR") else []
    if not money:
        return f"/{energy}" if energy else None
    coin = min(money, key=lambda word: _MONEY.get(word, ("", 1.0))[1])
    return f"{coin}/{energy}" if energy else coin


def currency_of(unit: str) -> str | None:
    """Return the currency of a price's unit, or None if it names none."""
    money = unit.partition("/")[0].strip()
    return _MONEY.get(money.casefold(), (money.upper(), 1.0))[0] or None


def convert(
    values: Floats,
    unit: str | None,
    quantity: Quantity,
    options: ReadOptions = NO_OPTIONS,
    *,
    file_rate: float | None = None,
    duration_s: Floats | float = 3600.0,
) -> Floats:
    """Convert `values` to the quantity's own unit, from `unit` or else from the one that --unit gives.

    A currency alone means per MWh. `file_rate` is the file's own exchange rate, and overrides --eur-rate.
    `duration_s` turns sun that is given as energy into power.
    """
    if unit is None and quantity is not SOLAR and options.unit and _fits(options.unit, quantity):
        unit = options.unit
    if unit is None:
        return values
    named = find_unit(unit, quantity)
    factor: Floats | float
    factor, offset = 1.0, 0.0
    if quantity is TEMPERATURE and named:
        factor, offset = _TEMPERATURES[named[-1].lower()]
    elif quantity is SOLAR and (key := (named or "").replace("/", "")) in _WATTS | _JOULES:
        factor = _WATTS[key] if key in _WATTS else _JOULES[key] / duration_s
    elif quantity not in (TEMPERATURE, SOLAR) and (named or re.fullmatch("[A-Z]{3}", unit)):
        factor = _price_factor(named or unit, file_rate or options.eur_rate)
    else:
        raise InvalidInputError(
            f"the unit {quote(unit)} cannot be converted to {quantity.unit}; convert the values", field="unit"
        )
    if np.all(factor == 1.0) and offset == 0.0:
        return values
    with np.errstate(over="ignore", invalid="ignore"):
        return np.round(values * factor + offset, _DECIMALS)


def _fits(unit: str, quantity: Quantity) -> bool:
    """Tell whether --unit is meant for this quantity. A back-test has one --unit for all its files."""
    is_temperature = "/" not in unit and find_unit(unit, TEMPERATURE) is not None
    is_price = not is_temperature and find_unit(unit, PRICE) is not None
    return not is_price if quantity is TEMPERATURE else not is_temperature


def _price_factor(unit: str, eur_rate: float | None) -> float:
    money, _, energy = unit.partition("/")
    currency = currency_of(unit)
    if currency is None:
        raise InvalidInputError(
            f"the prices are per {energy.replace('wh', 'Wh').replace('m', 'M')} in no named currency; "
            "name it with --unit, such as EUR/kWh",
            field="unit",
        )
    worth = _MONEY.get(money.casefold(), ("", 1.0))[1]
    if worth != 1 and not energy:
        raise InvalidInputError(
            f"the prices are in {money}, but not per what; say so with --unit, such as {money}/kWh",
            field="unit",
        )
    factor = worth * _PER_MWH[energy or "mwh"]
    if currency == "EUR":
        return factor
    if not eur_rate:
        named = currency if money.upper() == currency else f"{money} ({currency})"
        raise InvalidInputError(
            f"the prices are in {named}, not EUR; give the price of a euro in {currency} with --eur-rate",
            field="eur_rate",
        )
    return factor / eur_rate
