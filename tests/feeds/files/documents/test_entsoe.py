import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.documents import NoDataError
from app.feeds.files.kinds import REGULATING
from tests.feeds.files.documents.samples import (
    DK2,
    SEQUENCE,
    a44,
    a85,
    acknowledgement,
    listed,
    read,
    series,
    zipped,
)

INTRADAY = {"contract_MarketAgreement.type": "A07"}
ZLOTY = {"currency_Unit.name": "PLN"}
YEAR = 365 * 1440


def prices(document, **options):
    return [row[-1] for row in listed(read(document, **options))]


@given(
    st.lists(st.sampled_from([-5.5, 0.0, 80.25]), min_size=1, max_size=30),
    st.sampled_from([15, 30, 60]),
    st.randoms(),
)
def test_omitted_points_repeat_the_one_before_in_any_order(values, step, random):
    points = [(row + 1, value) for row, value in enumerate(values) if row == 0 or value != values[row - 1]]
    random.shuffle(points)
    rows = read(a44(series(dict(points), end=step * len(values), step=step)))
    assert listed(rows) == [(row * step, step, value) for row, value in enumerate(values)]


def test_a_missing_point_is_a_gap_unless_it_repeats_one():
    assert prices(a44(series({1: 5, 3: 7}, curveType="A01"))) == [5, None, 7, None]
    assert prices(a44(series({2: 5, 4: ""}))) == [None, 5, 5, None]


def test_only_the_coupled_auction_counts_even_where_it_is_missing():
    local = series({1: 99}, end=120, **{SEQUENCE: 2})
    assert prices(a44(local, series({1: 98}, **INTRADAY), series({1: 5}, **{SEQUENCE: 1}))) == [5] * 4


def test_quarter_hours_win_over_hours_since_the_auction_has_them():
    now = a44(series({1: 5, 2: 6}, end=120, step=60), series({1: 9}, start=60, end=90))
    assert listed(read(now)) == [(0, 60, 5), (60, 15, 9), (75, 15, 9), (90, 15, 6), (105, 15, 6)]
    hour = {"start": -YEAR, "end": 60 - YEAR}
    assert listed(read(a44(series({1: 9}, **hour), series({1: 5}, step=60, **hour)))) == [(-YEAR, 60, 5)]


def test_the_zone_is_picked_by_name():
    both = a44(series({1: 5}), series({1: 6}, **{"in_Domain.mRID": DK2}))
    assert prices(both, zone="DK2") == [6] * 4
    with pytest.raises(InvalidInputError, match=r"DK1, DK2.*--zone"):
        read(both)


def test_another_currency_is_converted_or_gives_way_to_euros():
    assert prices(a44(series({1: 40}, **ZLOTY)), eur_rate=4) == [10] * 4
    assert prices(a44(series({1: 40}, **ZLOTY), series({1: 9}))) == [9] * 4


def test_the_short_and_the_final_imbalance_price_count():
    long, short = series({1: 10}, end=30, category="A04"), series({1: 20}, end=15, category="A05")
    early = a85(series({1: 77}, end=15, category="A05"), status="A01")
    withdrawn = a85(series({1: 88}, category="A05"), status="A13")
    rows = read(
        zipped(a=early, b=a85(long, short), c=withdrawn, d=acknowledgement("")), REGULATING, zone="DK1"
    )
    assert listed(rows) == [(0, 15, None, None, 20), (15, 15, None, None, 10)]


def test_one_period_may_hold_both_categories_for_a_control_area():
    short = series({1: 20}, category="A05")
    points = short[short.index("<Point>") : short.index("</Period>")]
    mixed = series({1: 10, 3: 11}, category="A04").replace("</Period>", f"{points}</Period>")
    assert prices(a85(mixed, area="10YDE-VE-------2"), kind=REGULATING, zone="DE-LU") == [20] * 4


@pytest.mark.parametrize(
    ("document", "quoted"),
    [
        (acknowledgement("No matching data\n found for DK1"), "No matching data found for DK1"),
        (a44(), "<type>A44</type>"),
        (a44(series({1: 5}, **{SEQUENCE: 2})), "sequence '2'"),
        (a44(series({1: 5}, **INTRADAY)), "A07"),
    ],
)
def test_no_data_is_its_own_error(document, quoted):
    with pytest.raises(NoDataError, match=quoted):
        read(document)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (acknowledgement("Unauthorized. Missing token"), "Unauthorized. Missing token"),
        (a44(series({1: 40}, **ZLOTY)), "PLN.*--eur-rate"),
        (a44(series({1: 40}, **{"currency_Unit.name": "MKD"})), "MKD.*--eur-rate"),
        (a44(series({1: 40}, **{"currency_Unit.name": ""})), "no currency.*--unit"),
        (a44(series({1: 40}, **{"price_Measure_Unit.name": "MAW"})), "per 'MAW'"),
        (a44(series({5: 1})), "position '5' is not one of"),
        (a44(series({1: 1, "01": 2})), "comes twice"),
        (a44(series({1: 1}), series({1: 2})), "given twice, as 1.0 and as 2.0"),
        (a44(series({1: "dear"})), "point 1: price.amount 'dear' is not a number"),
        (a44(series({1: 1}, step=5)), "resolution 'PT5M'"),
        (a44(series({1: 1}, end=-60)), "whole number of steps"),
        (a44(series({1: 1}, curveType="A05")), "curve type"),
        (a44(series({1: 1}, end=60 * YEAR)), "limit of 2,000,000 quarter-hours"),
        (a44("<TimeSeries>", "<Period/>" * 20_001, "</TimeSeries>"), "limit of 20,000 periods"),
        (a44(series({1: 1})).replace("A44", "A25"), "type 'A25'"),
        (a85(series({1: 1}, category="A04")), "regulating file, not a prices file"),
        ("<html><body>Gateway timeout</body></html>", "web page.*Gateway timeout"),
    ],
    ids=lambda value: value[:24],
)
def test_a_fault_is_named(document, cause):
    with pytest.raises(TooLargeError if "limit of" in cause else InvalidInputError, match=cause) as refusal:
        read(document)
    assert not isinstance(refusal.value, NoDataError)
