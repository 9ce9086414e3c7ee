"""Writes a pool's bids as a `ReserveBid_MarketDocument`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element, SubElement

from app.core.errors import InvalidInputError
from app.core.settings import ControlSettings
from app.core.timegrid import QUARTER_S, ceil_s, format_time
from app.core.trades import Bid
from app.feeds.files.zones import eic_of
from app.feeds.mfrr import cim
from app.feeds.mfrr.cim import EIC_SCHEME, Code, Party, Span, add
from app.feeds.mfrr.markets import Market, market_of
from app.feeds.mfrr.offers import MarketBid, select

Version = Literal["7.4", "7.2", "7.2-iec"]

_NAMESPACES: dict[Version, str] = {
    "7.4": "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4",
    "7.2": "urn:iec62325:ediel:nbm:reservebiddocument:7:2",
    "7.2-iec": "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:2",
}
_NORDIC_MARKET_AREA = Code("10Y1001A1001A91G", EIC_SCHEME)
_RESERVE_BID, _OFFER, _DIVISIBLE, _AVAILABLE, _OTHER_ASSET = "A37", "B74", "A01", "A06", "B20"
_PROVIDER_ROLE, _ALLOCATOR_ROLE = "A46", "A34"
_SCHEDULED_ONLY, _ALSO_DIRECT = "A05", "A07"


class BidDocument(NamedTuple):
    text: str
    offered: int
    withdrawn: int
    left_out: int


@dataclass(frozen=True)
class Bidder:
    pool_id: str
    zone: str
    settings: ControlSettings

    @property
    def market(self) -> Market:
        return market_of(self.zone)

    @property
    def min_mw(self) -> int:
        return self.settings.mfrr_min_mw or self.market.min_mw


def write_bids(
    bidder: Bidder,
    bids: Mapping[str, Bid],
    *,
    withdrawn: Mapping[str, Bid] | None = None,
    now_s: int,
    version: Version = "7.4",
    day: date | None = None,
    note: str | None = None,
) -> BidDocument:
    """Return the document. Comments at its top say which bids were left out or changed, and why."""
    market, settings = bidder.market, bidder.settings
    if not settings.mfrr_sender:
        cause = "give the bidder's EIC, GS1 or national code as ?sender=, or as the setting mfrr_sender"
        raise InvalidInputError(f"sender: {cause}", field="sender")
    # A withdrawal repeats its bid as it was offered, since an update may not change the product.
    withdrawn = withdrawn or {}
    chosen = select(
        {**bids, **withdrawn},
        now_s=now_s,
        gate_minutes=settings.bid_gate_minutes,
        min_mw=bidder.min_mw,
        day=day,
    )
    starts_s = [each.bid.start_s for each in chosen.offered] or [ceil_s(now_s, QUARTER_S)]
    sender = Party(market.code(settings.mfrr_sender), _PROVIDER_ROLE)
    receiver = Party(market.code(settings.mfrr_receiver or market.operator), _ALLOCATOR_ROLE)

    root = cim.new_document("ReserveBid_MarketDocument", _NAMESPACES[version])
    add(root, "revisionNumber", "1")
    add(root, "type", _RESERVE_BID)
    add(root, "process.processType", cim.MFRR_PROCESS)
    cim.add_party(root, "sender", sender)
    cim.add_party(root, "receiver", receiver)
    add(root, "createdDateTime", format_time(now_s))
    cim.add_span(root, "reserveBid_Period.timeInterval", Span(min(starts_s), max(starts_s) + QUARTER_S))
    add(root, "domain.mRID", Code(market.control_area, EIC_SCHEME))
    cim.add_party(root, "subject", sender)
    for each in chosen.offered:
        offer = replace(each, power_mw=0) if each.id in withdrawn else each
        _fill_series(SubElement(root, "Bid_TimeSeries"), bidder, offer, version)
    remarks = [*filter(None, [note]), *_warnings(bidder, version), *chosen.left_out, *chosen.rounded]
    if cancelled := sum(each.id in withdrawn for each in chosen.offered):
        remarks.insert(0, f"Bids withdrawn, with a quantity of 0: {cancelled}. Send this before their gate.")
    return BidDocument(
        cim.finish(root, remarks), len(chosen.offered) - cancelled, cancelled, len(chosen.left_out)
    )


def _fill_series(series: Element, bidder: Bidder, offer: MarketBid, version: Version) -> None:
    market, settings, bid = bidder.market, bidder.settings, offer.bid
    unit = "Measurement_Unit.name" if version == "7.4" else "Measure_Unit.name"
    add(series, "mRID", offer.id)
    add(series, "auction.mRID", "MFRR_ENERGY_ACTIVATION_MARKET")
    add(series, "businessType", _OFFER)
    add(series, "acquiring_Domain.mRID", _NORDIC_MARKET_AREA)
    add(series, "connecting_Domain.mRID", Code(eic_of(bidder.zone), EIC_SCHEME))
    add(series, f"quantity_{unit}", cim.MEGAWATT)
    add(series, "currency_Unit.name", "EUR")
    add(series, "divisible", _DIVISIBLE)
    # A bid step offers the same power in every quarter-hour. Linking them prevents a double activation.
    add(
        series,
        "linkedBidsIdentification",
        cim.stable_id(f"{bidder.pool_id}/{bid.direction}/{bid.step_number}"),
    )
    add(SubElement(series, "status"), "value", _AVAILABLE)
    if settings.mfrr_resource:
        add(series, "registeredResource.mRID", market.code(settings.mfrr_resource))
    add(series, "flowDirection.direction", cim.DIRECTION_CODES[bid.direction])
    add(series, f"energyPrice_{unit}", "MWH")
    for limit, minutes in (("resting", settings.mfrr_rest_minutes), ("maximum", settings.mfrr_max_minutes)):
        if minutes and market.takes_durations:
            add(series, f"{limit}_ConstraintDuration.duration", f"PT{minutes}M")
    takes_direct = (
        market.takes_direct if settings.mfrr_product == "zone" else settings.mfrr_product == "direct"
    )
    product = _ALSO_DIRECT if takes_direct and offer.is_sustained else _SCHEDULED_ONLY
    add(series, "standard_MarketProduct.marketProductType", product)
    if market.needs_asset_type and version == "7.4":
        add(series, "mktPSRType.psrType", _OTHER_ASSET)
    point = cim.add_period(series, Span(bid.start_s, bid.end_s))
    add(point, "quantity.quantity", str(offer.power_mw))
    add(point, "minimum_Quantity.quantity", str(min(bidder.min_mw, offer.power_mw)))
    add(point, "energy_Price.amount", f"{offer.price_eur_mwh:.2f}")


def _warnings(bidder: Bidder, version: Version) -> list[str]:
    market, settings, warnings = bidder.market, bidder.settings, []
    if not settings.mfrr_resource:
        warnings.append("No resource is named: give ?resource=, or the setting mfrr_resource.")
    if market.needs_asset_type and version != "7.4":
        warnings.append("This zone's TSO needs mktPSRType.psrType, which only version 7.4 has.")
    if (settings.mfrr_max_minutes or settings.mfrr_rest_minutes) and not market.takes_durations:
        warnings.append("This zone's TSO takes no maximum duration or resting time, so none is stated.")
    return warnings
