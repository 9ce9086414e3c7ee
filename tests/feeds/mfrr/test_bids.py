from datetime import date

import pytest

from app.core.errors import InvalidInputError
from app.core.settings import control_settings
from app.core.trades import Bid, Direction
from app.feeds.mfrr.bid_document import Bidder, write_bids
from tests.support.mfrr import load_schema, tree, values
from tests.support.pools import HOUR, START_S

SCHEMAS = {
    "7.4": "iec62325-451-7-reservebiddocument_v7_4.xsd",
    "7.2": "nbm-ediel-reservebiddocument-7-2.xsd",
}
POINT = "Bid_TimeSeries/Period/Point"
LIMITS = {"mfrr_max_minutes": 60, "mfrr_rest_minutes": 30}


def bid(minute=HOUR, power_kw=12_000.0, price=50.0, direction="up", step=0):
    return Bid(START_S + minute * 60, Direction(direction), step, power_kw, price)


def write(*bids, zone="DK1", now=10, version="7.4", day=None, **settings):
    bidder = Bidder("north", zone, control_settings({"mfrr_sender": "5790000000005"} | settings))
    by_id = {f"b{number}": each for number, each in enumerate(bids)}
    return write_bids(bidder, by_id, now_s=START_S + now * 60, version=version, day=day)


@pytest.mark.parametrize("version", SCHEMAS)
def test_documents_pass_the_published_schema(public_data, version):
    schema = load_schema(public_data / "formats/mfrr" / SCHEMAS[version])
    bids = bid(), bid(HOUR + 15), bid(price=-3.456, direction="down"), bid(power_kw=5, step=1)
    for zone in ("DK1", "DK2", "FI", "NO3", "SE4"):
        for settings in ({}, LIMITS | {"mfrr_resource": "pool--1"}):
            document = write(*bids, zone=zone, version=version, **settings)
            schema.assertValid(tree(document.text))
            assert (document.offered, document.left_out) == (3, 1)
    schema.assertValid(tree(write(version=version).text))
    assert not schema.validate(tree(document.text.replace(">MAW<", ">MW<")))


def test_a_bid_is_one_quarter_hour_of_whole_megawatts_at_a_price_that_never_loses():
    text = write(bid(power_kw=2999, price=94.201), bid(HOUR + 15, 1e8, -3.451, "down"), bid(price=1.1)).text
    assert values(text, "Bid_TimeSeries/mRID") == ["b0", "b2", "b1"]
    assert values(text, f"{POINT}/quantity.quantity") == ["2", "12", "9999"]
    assert values(text, f"{POINT}/energy_Price.amount") == ["94.21", "1.10", "-3.46"]
    assert values(text, "Bid_TimeSeries/flowDirection.direction") == ["A01", "A01", "A02"]
    assert values(text, "reserveBid_Period.timeInterval/*") == ["2024-01-15T01:00Z", "2024-01-15T01:30Z"]
    assert values(text, "Bid_TimeSeries/Period/resolution") == ["PT15M"] * 3
    assert "Cut bid b0 (up, 2,999 kW, 2024-01-15T01:00:00Z) to 2 MW" in text and "Cut bid b2" not in text


@pytest.mark.parametrize(
    ("left", "options", "cause"),
    [
        (bid(power_kw=999), {}, "the smallest bid is 1 MW"),
        (bid(power_kw=9000), {"zone": "NO2"}, "the smallest bid is 10 MW"),
        (bid(power_kw=4000), {"zone": "NO1", "mfrr_min_mw": 5}, "the smallest bid is 5 MW"),
        (bid(price=10_000.01), {}, "its price is beyond 10,000"),
        (bid(), {"now": 15}, "its gate closed at 2024-01-15T00:15:00Z"),
        (bid(23 * HOUR), {"zone": "FI"}, "a document holds one day; ask for day=2024-01-16"),
        (bid(23 * HOUR), {"day": date(2024, 1, 15)}, "a document holds one day"),
    ],
)
def test_what_the_rules_leave_out_is_named_with_its_cause(left, options, cause):
    document = write(left, bid(22 * HOUR + 45), **options)
    assert values(document.text, "Bid_TimeSeries/mRID") == ["b1"]
    assert document.left_out == 1 and "Left out bid b0" in document.text and cause in document.text


def test_a_bid_step_is_linked_and_is_direct_only_where_it_can_last_another_quarter_hour():
    bids = bid(), bid(step=1), bid(HOUR + 15), bid(HOUR + 15, 11_000, step=1)
    text = write(*bids, zone="SE3", **LIMITS).text
    links = values(text, "Bid_TimeSeries/linkedBidsIdentification")
    assert links[:2] == links[2:] and links[0] != links[1]
    product = "Bid_TimeSeries/standard_MarketProduct.marketProductType"
    assert values(text, product) == ["A07", "A05", "A05", "A05"]
    assert values(write(*bids).text, product) == ["A05"] * 4
    assert values(write(*bids, mfrr_product="direct").text, product)[0] == "A07"
    assert values(text, "Bid_TimeSeries/resting_ConstraintDuration.duration") == ["PT30M"] * 4
    assert values(text, "Bid_TimeSeries/maximum_ConstraintDuration.duration") == ["PT60M"] * 4
    assert "ConstraintDuration" not in write(*bids, zone="FI", **LIMITS).text


def test_codes_come_from_the_zone_and_the_settings():
    text = write(bid()).text
    assert values(text, "receiver_MarketParticipant.mRID") == ["10X1001A1001A248"]
    assert values(text, "domain.mRID") == ["10Y1001A1001A796"]
    assert values(text, "Bid_TimeSeries/connecting_Domain.mRID") == ["10YDK-1--------W"]
    assert values(text, "Bid_TimeSeries/mktPSRType.psrType") == ["B20"]
    assert '"A10">5790000000005<' in text and "No resource is named" in text
    assert values(text, "mRID") != values(write(bid(), now=11).text, "mRID")
    for given, written in [
        ("99999", '"NSE">99999<'),
        ("44X-000000000172", '"A01">44X'),
        ("NNO:7", '"NNO">7<'),
    ]:
        assert written in write(zone="SE1", mfrr_sender=given).text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mfrr_sender": ""}, r"\?sender="),
        ({"mfrr_sender": "1" * 17}, "up to 16"),
        ({"mfrr_resource": "<b>"}, "up to 60"),
        ({"zone": "NL"}, "outside the Nordic"),
    ],
)
def test_a_document_that_cannot_be_made_says_why(options, cause):
    with pytest.raises(InvalidInputError, match=cause):
        write(bid(), **options)
