import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core.errors import InvalidInputError
from app.feeds.files.documents import NoDataError
from app.feeds.files.kinds import PRICES, REGULATING, WEATHER
from tests.feeds.files.documents.samples import (
    START_S,
    at,
    listed,
    met_norway,
    nord_pool,
    open_meteo,
    read,
    record,
)

HOURLY_WEATHER = [(0, 60, 5, 20), (60, 60, None, 30), (120, 60, -4, None)]


@given(st.dictionaries(st.integers(0, 200), st.integers(-50_000, 400_000), min_size=1), st.booleans())
def test_energinet_records_read_in_any_order_and_among_other_zones(cents, as_reply):
    records = [
        record(15 * quarter, area=area, DayAheadPriceDKK=1, DayAheadPriceEUR=price)
        for quarter, cent in cents.items()
        for area, price in (("DK1", cent / 100), ("DK2", 1))
    ]
    rows = read({"total": 1, "records": records} if as_reply else records, zone="dk1")
    assert listed(rows) == [(15 * quarter, 15, cent / 100) for quarter, cent in sorted(cents.items())]


def test_energinet_old_and_new_data_sets_keep_their_steps():
    spot = [record(0, "HourUTC", SpotPriceEUR=5), record(60, DayAheadPriceEUR=6)]
    assert listed(read(spot)) == [(0, 60, 5), (60, 15, 6)]
    imbalance = [
        record(0, "HourUTC", ImbalancePriceEUR=3, BalancingPowerPriceUpEUR=1, BalancingPowerPriceDownEUR=2),
        record(60, ImbalancePriceEUR=None, mFRRMarginalPriceUpEUR=4, mFRRMarginalPriceDownEUR=5),
    ]
    assert listed(read(imbalance, REGULATING)) == [(0, 60, 1, 2, 3), (60, 15, 4, 5, None)]


def test_energinet_danish_times_and_kroner_alone_are_converted():
    hours = ["03", "02", "02", "01"]
    records = [
        {"HourDK": f"2024-10-27T{hour}:00:00", "SpotPriceDKK": 7.5 * row} for row, hour in enumerate(hours)
    ]
    rows = read(records, eur_rate=7.5)
    assert rows.start_s.tolist() == [1_729_983_600 + 3600 * row for row in range(4)]  # from 23:00 UTC
    assert rows.values[:, 0].tolist() == [3, 2, 1, 0]


def test_nord_pool_days_are_each_converted_at_their_own_rate():
    days = [nord_pool(currency="NOK", exchangeRate=12), nord_pool(45, currency="NOK", exchangeRate=10)]
    assert [row[2] for row in listed(read(days, zone="NO1"))] == [10, None, -5, 12, None, -6]
    indices = json.dumps(nord_pool()).replace("multiArea", "multiIndex")
    assert listed(read(indices, zone="NO2")) == [(0, 15, 7), (15, 15, 7), (30, 15, 7)]


@given(st.integers(-48, 56), st.booleans())
def test_open_meteo_times_are_right_at_any_offset_and_the_sun_moves_back(quarters, unix):
    times = {"time": [START_S + 3600 * hour for hour in range(3)]} if unix else {}
    assert listed(read(open_meteo(offset_s=900 * quarters, **times), WEATHER)) == HOURLY_WEATHER


def test_open_meteo_quarter_hours_fahrenheit_and_models():
    reply = open_meteo("minutely_15", 15, unit="°F", temperature_2m=[32, 50, 14])
    assert listed(read(reply, WEATHER)) == [(0, 15, 0, 20), (15, 15, 10, 30), (30, 15, -10, None)]
    one_model = json.dumps(open_meteo()).replace("temperature_2m", "temperature_2m_icon_eu")
    assert listed(read(one_model, WEATHER)) == HOURLY_WEATHER


def test_open_meteo_sun_may_be_instant_or_in_parts():
    instant = json.dumps(open_meteo()).replace("radiation", "radiation_instant")
    assert [row[3] for row in listed(read(instant, WEATHER))] == [10, 20, 30]
    parts = json.dumps(open_meteo(diffuse_radiation=[1, 2, 3])).replace("shortwave", "direct")
    assert [row[3] for row in listed(read(parts, WEATHER))] == [22, 33, None]


def test_met_norway_gives_the_instant_temperature_and_no_sun():
    assert listed(read(met_norway(), WEATHER)) == [
        (0, 60, 1.5, None),
        (60, 60, 2.5, None),
        (420, 60, -3, None),
    ]


def test_own_rows_read_as_a_list_as_items_and_as_lines():
    rows = [{"start": at(0), "price_eur_mwh": 5, "minutes": 30}, {"start": at(45), "price_eur_mwh": "6,5"}]
    for document in (rows, {"items": rows}, "\n".join(map(json.dumps, rows))):
        assert listed(read(document)) == [(0, 30, 5), (45, 15, 6.5)]


def test_the_options_that_messages_name_settle_the_matter():
    records = [{"HourUTC": "01/02/2026 00:00", "SpotPriceEUR": 5}]
    assert listed(read(records, date_order="month-first")) == [(1440, 60, 5)]
    assert listed(read([{"start": "2026-01-01T01:00", "price_eur_mwh": 5}], time_zone="CET")) == [(0, 60, 5)]
    assert listed(read(nord_pool(currency=None), zone="NO2", unit="EUR/MWh"))[0] == (0, 15, 7)


@pytest.mark.parametrize(
    ("document", "kind", "quoted"),
    [
        ({"total": 0, "dataset": "DayAheadPrices", "records": []}, PRICES, '"total": 0.*DayAheadPrices'),
        ([], PRICES, r"'\[\]'"),
        ([record(0, ImbalancePriceEUR=None)], REGULATING, '"ImbalancePriceEUR": null'),
        (nord_pool(multiAreaEntries=[]), PRICES, "multiAreaEntries"),
        (open_meteo(temperature_2m=[None] * 3), WEATHER, "no value for temperature_c"),
        ({"error": True, "reason": "No data is available for this location"}, WEATHER, "for this location"),
    ],
)
def test_no_data_quotes_the_reply(document, kind, quoted):
    with pytest.raises(NoDataError, match=quoted):
        read(document, kind)


@pytest.mark.parametrize(
    ("document", "kind", "cause"),
    [
        ([record(0, SpotPriceDKK=500)], PRICES, "DKK.*--eur-rate"),
        ([record(0, area="DK2", SpotPriceEUR=5)], PRICES, "no rows for the zone DK1"),
        ([record(0, SpotPriceEUR=5, ImbalancePriceEUR=6)], PRICES, "regulating file, not a prices file"),
        ([record(0, CO2Emission=5)], PRICES, "no day-ahead or imbalance price"),
        ([record(0, SpotPriceEUR=5), record(5, SpotPriceEUR=5)], PRICES, "entry 2: .*quarter-hour"),
        ([record(0, SpotPriceEUR=True)], PRICES, "'True' is not a number"),
        ([{"TimeUTC": "2026-02-30T00:00:00", "SpotPriceEUR": 1}], PRICES, "not a real date"),
        (json.dumps(nord_pool(currency="SEK")).replace("NO1", "DK1"), PRICES, "SEK.*--eur-rate"),
        (json.dumps(nord_pool(market="SIDC_IntradayAuction1")).replace("NO1", "DK1"), PRICES, "Intraday"),
        (open_meteo(temperature_2m=[1]), WEATHER, "3 times, but 1 values"),
        (open_meteo(unit="%"), WEATHER, "unit '%'"),
        (open_meteo() | {"utc_offset_seconds": None}, WEATHER, "--time-zone"),
        ([open_meteo(), open_meteo() | {"latitude": 60}], WEATHER, "2 places"),
        (met_norway(), PRICES, "weather file"),
        ({"error": True, "reason": "Latitude must be in range"}, WEATHER, "Latitude must be in range"),
        ({"statusCode": 429, "message": "Rate limit is exceeded"}, PRICES, "Rate limit is exceeded"),
        ({"colour": "red"}, PRICES, "keys 'colour'"),
        ('[{"start": 1, "START": 2}]', PRICES, "twice in one object"),
        ('{"records": [{"TimeUTC": "20', PRICES, "cut short"),
        ('{"records": [],}', PRICES, "a comma follows"),
    ],
)
def test_a_fault_is_named(document, kind, cause):
    with pytest.raises(InvalidInputError, match=cause) as refusal:
        read(document, kind, zone="DK1")
    assert not isinstance(refusal.value, NoDataError)
