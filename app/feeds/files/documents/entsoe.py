"""XML of the ENTSO-E Transparency Platform: day-ahead prices (A44) and imbalance prices (A85)."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from xml.etree.ElementTree import Element

from app.core.errors import InvalidInputError, TooLargeError
from app.core.timegrid import HOUR_S, QUARTER_S
from app.feeds.files import kinds
from app.feeds.files.documents.conversion import price_unit, values_of
from app.feeds.files.documents.curves import Curve, children, name_of, texts_of
from app.feeds.files.documents.errors import NoDataError, quote_reply, require_kind
from app.feeds.files.documents.periods import Periods, check_count
from app.feeds.files.kinds import Kind
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import quote
from app.feeds.files.zones import known_zone, pick_zone

MAX_QUARTERS = 2_000_000  # The limit is for all periods together, after omitted points are filled in.

_KINDS = {"A44": kinds.PRICES, "A85": kinds.REGULATING}
_AMOUNTS = {kinds.PRICES: "price.amount", kinds.REGULATING: "imbalance_price.amount"}
_AREAS = ("in_domain.mrid", "area_domain.mrid", "controlarea_domain.mrid", "out_domain.mrid")
_SEQUENCE = "classificationsequence_attributeinstancecomponent.position"
_DAY_AHEAD, _FINAL, _OMITS_REPEATS, _LONG = "A01", "A02", "A03", "A04"
_WITHDRAWN = ("A09", "A13")
# Before this date the coupled auction was hourly, and any quarter-hour prices came from a local auction.
_QUARTER_HOUR_AUCTION_S = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class _Series:
    """A `TimeSeries`. `fields` has those of its document too."""

    fields: dict[str, str]
    status: str
    element: Element

    def code(self, *names: str) -> str:
        return next((self.fields[name].upper() for name in names if self.fields.get(name)), "")


def read(roots: list[Element], kind: Kind, options: ReadOptions) -> list[Periods]:
    documents = [root for root in roots if name_of(root) != "acknowledgement_marketdocument"]
    if not documents:
        raise _acknowledged(roots[0])
    series = [one for root in documents for one in _series_in(root, kind) if one.status not in _WITHDRAWN]
    if areas := {one.code(*_AREAS) for one in series} - {""}:
        # Imbalance prices are published by control area, whose code need not be a bidding zone's.
        is_control_area = kind == kinds.REGULATING and len(areas) == 1 and not known_zone(min(areas))
        area = pick_zone(areas, None if is_control_area else options.zone)
        series = [one for one in series if one.code(*_AREAS) in (area, "")]
    if kind == kinds.PRICES:
        series = _of_coupled_auction(series)
    periods = [(one, period) for one in series for period in children(one.element, "period")]
    check_count(len(periods), "periods")
    curves = [
        (one, category, curve)
        for one, period in periods
        for category, curve in Curve.of(period, options).by_category("imbalance_price.category")
    ]
    check_count(len(curves), "periods")
    if sum(curve.end_s - curve.start_s for *_, curve in curves) > MAX_QUARTERS * QUARTER_S:
        raise TooLargeError(f"the periods cover more than the limit of {MAX_QUARTERS:,} quarter-hours")
    in_euros = {(curve.start_s, curve.end_s) for one, _, curve in curves if _currency(one) == "EUR"}
    return [
        _expand(one, category, curve, kind, options)
        for one, category, curve in curves
        if _currency(one) == "EUR" or (curve.start_s, curve.end_s) not in in_euros
    ]


def _acknowledged(root: Element) -> InvalidInputError:
    reasons = [texts_of(element) for element in root.iter() if name_of(element) == "reason"]
    said = " ".join(reason.get("text") or f"reason {reason.get('code', '')}" for reason in reasons)
    if "no matching data" in " ".join(said.lower().split()):
        return NoDataError(f"no data: ENTSO-E replied {quote_reply(said)}")
    return InvalidInputError(f"this is an acknowledgement, not data: ENTSO-E replied {quote_reply(said)}")


def _series_in(root: Element, kind: Kind) -> Iterator[_Series]:
    if name_of(root) not in ("publication_marketdocument", "balancing_marketdocument"):
        raise InvalidInputError(
            f"the XML is a {quote(root.tag.rpartition('}')[2])}, not ENTSO-E's day-ahead or imbalance prices"
        )
    header = texts_of(root)
    document_type = header.get("type", "").upper()
    if document_type not in _KINDS:
        raise InvalidInputError(
            f"the document has the type {quote(document_type)}; "
            "day-ahead prices are A44, and imbalance prices A85"
        )
    require_kind(_KINDS[document_type], kind)
    status = "".join(texts_of(element).get("value", "") for element in children(root, "docstatus")).upper()
    areas = {name: header[name] for name in _AREAS if name in header}
    for element in children(root, "timeseries"):
        yield _Series(areas | texts_of(element), status, element)


def _of_coupled_auction(series: list[_Series]) -> list[_Series]:
    """Leave out intraday auctions, and local ones such as EXAA's, even on a day that has no other."""
    day_ahead = [one for one in series if one.code("contract_marketagreement.type") in (_DAY_AHEAD, "")]
    if series and not day_ahead:
        contract = quote(series[0].code("contract_marketagreement.type"))
        raise NoDataError(f"no data: the prices are of contract type {contract}, and day-ahead is A01")
    coupled = [one for one in day_ahead if one.code(_SEQUENCE).lstrip("0") in ("1", "")]
    if day_ahead and not coupled:
        sequence = quote(day_ahead[0].code(_SEQUENCE))
        raise NoDataError(
            f"no data: the prices are of sequence {sequence}, and the coupled day-ahead auction is sequence 1"
        )
    return coupled


def _currency(series: _Series) -> str:
    return series.code("currency_unit.name")


def _expand(series: _Series, category: str, curve: Curve, kind: Kind, options: ReadOptions) -> Periods:
    curve_type = series.code("curvetype")
    if curve_type not in ("", "A01", "A02", _OMITS_REPEATS):
        raise InvalidInputError(f"the curve type is {quote(curve_type)}, and prices have A01 or A03")
    energy = series.code("price_measure_unit.name", "price_measurement_unit.name") or "MWH"
    unit = price_unit(_currency(series), energy, options)
    convert = partial(values_of, quantity=kind.main, unit=unit, options=options)
    start_s, values = curve.expand(_AMOUNTS[kind], convert, holds=curve_type == _OMITS_REPEATS)
    if kind == kinds.PRICES:
        rank = int(curve.step_s < HOUR_S and curve.start_s < _QUARTER_HOUR_AUCTION_S)
    else:
        # Under dual pricing the price for a shortage is used. A final price overrides an intermediate one.
        rank = 2 * (category == _LONG) + (series.status != _FINAL)
    return Periods(start_s, curve.step_s, {kind.main: values}, rank)
