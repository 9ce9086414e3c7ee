"""Records of Energi Data Service: Elspotprices, DayAheadPrices, and the old and new imbalance prices."""

from app.core.arrays import Floats
from app.core.errors import InvalidInputError
from app.core.timegrid import HOUR_S, QUARTER_S
from app.feeds.files import kinds
from app.feeds.files.documents.conversion import of_one_zone, values_of
from app.feeds.files.documents.errors import require_kind
from app.feeds.files.documents.fields import Record, field_in
from app.feeds.files.documents.periods import Periods
from app.feeds.files.kinds import Kind, Quantity
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import quote

KEYS = frozenset({"hourutc", "timeutc", "hourdk", "timedk"})

_STEPS_S = {"Hour": HOUR_S, "Time": QUARTER_S}
_CURRENCIES = ("EUR", "DKK")
_NAMES = {
    kinds.PRICE: ("DayAheadPrice", "SpotPrice"),
    kinds.IMBALANCE: ("ImbalancePrice",),
    kinds.UP: ("mFRRMarginalPriceUp", "BalancingPowerPriceUp"),
    kinds.DOWN: ("mFRRMarginalPriceDown", "BalancingPowerPriceDown"),
}


def read(records: list[Record], kind: Kind, options: ReadOptions) -> list[Periods]:
    data_sets: dict[str, list[Record]] = {}
    for record in of_one_zone(records, "PriceArea", options):
        prefix = "Hour" if "hourutc" in record or "hourdk" in record else "Time"
        data_sets.setdefault(prefix, []).append(record)
    return [_read_data_set(prefix, members, kind, options) for prefix, members in data_sets.items()]


def _read_data_set(prefix: str, records: list[Record], kind: Kind, options: ReadOptions) -> Periods:
    keys = set().union(*records)
    # The imbalance data set has the spot price too, so it must be tested for first.
    if _column(kinds.IMBALANCE, keys):
        require_kind(kinds.REGULATING, kind)
    elif _column(kinds.PRICE, keys):
        require_kind(kinds.PRICES, kind)
    else:
        raise InvalidInputError(
            f"the records have no day-ahead or imbalance price, only {quote(', '.join(records[0]))}"
        )
    values: dict[Quantity, Floats] = {}
    for quantity in kind.quantities:
        column = _column(quantity, keys)
        if column and (quantity == kind.main or column.endswith("EUR") or options.eur_rate):
            values[quantity] = values_of(field_in(records, column), quantity, column[-3:], options)
    if f"{prefix}utc".lower() in keys:
        start_s = field_in(records, f"{prefix}UTC").times_s(options)
    else:
        start_s = field_in(records, f"{prefix}DK").times_s(options, "Europe/Copenhagen")
    return Periods(start_s, _STEPS_S[prefix], values)


def _column(quantity: Quantity, keys: set[str]) -> str | None:
    names = (name + currency for currency in _CURRENCIES for name in _NAMES[quantity])
    return next((name for name in names if name.lower() in keys), None)
