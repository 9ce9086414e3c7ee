import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core.errors import InvalidInputError
from app.feeds.files.clean_csv import format_clean_csv
from app.feeds.files.kinds import KINDS, PRICE, PRICES, REGULATING, WEATHER
from app.feeds.files.options import ReadOptions
from app.feeds.files.series import parse_rows

T0, T1, T2 = (f"2024-01-31T{hour}:00:00Z" for hour in (21, 22, 23))
CLEAN = f"start,price_eur_mwh\n{T0},41.33\n{T1},-1.5\n{T2},2000.25\n"
NORDIC = CLEAN.replace(",", ";").replace(".", ",")


def reread(content, kind=PRICES, zone=None):
    content = content.encode() if isinstance(content, str) else content
    return "".join(format_clean_csv(parse_rows(content, kind, ReadOptions(zone))))


def with_each_line(change):
    return "".join(change(*line.split(",")) + "\n" for line in CLEAN.splitlines())


SAVED_AGAIN = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": f"Elpriser for Århus, €\n{NORDIC}".encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": NORDIC,
    "separator hint": f"sep=;\n{NORDIC}",
    "thousands": NORDIC.replace("2000", "2.000"),
    "thousands by space": NORDIC.replace("2000", "2\xa0000"),
    "tabs": CLEAN.replace(",", "\t"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "spelled header": CLEAN.replace("start,price_eur_mwh", "Start,Price (EUR/MWh)"),
    "padding": with_each_line(lambda start, price: f"  {start} , {price}\xa0"),
    "quoted decimal commas": with_each_line(lambda start, price: f'"{start}", "{price.replace(".", ",")}"'),
    "other columns": with_each_line(lambda start, price: f'#1,{price},"a, ""b""\nc",{start},'),
    "empty rows": "\n,\n" + CLEAN.replace("\n", "\n\n,\n"),
    "remarks": f"Day-ahead prices\n\n{CLEAN}# Source: Nord Pool, 2024\n",
    "units and total": CLEAN.replace("mwh\n", "mwh\nUTC,€/MWh\n") + "Total,2040.08\n",
    "units in cells": CLEAN.replace("41.33", "41.33 EUR").replace("-1.5", "-€1.5"),
    "newest first": f"start,price_eur_mwh\n{T2},2000.25\n{T1},-1.5\n{T0},41.33\n",
    "joined to itself": CLEAN.encode("utf-8-sig") * 2,
}


@pytest.mark.parametrize("content", SAVED_AGAIN.values(), ids=SAVED_AGAIN)
def test_a_file_saved_again_reads_like_the_clean_one(content):
    assert reread(content) == CLEAN


def test_regulating_prices_at_which_bids_are_placed_are_no_codes():
    content = f"{REGULATING.header}\n{T0},9999,-999,9999\n{T1},50,40,-999\n"
    rows = [line.split(",")[1:] for line in reread(content, REGULATING).splitlines()[1:]]
    assert np.array(rows, float).tolist() == [[9999, -999, 9999], [50, 40, -999]]
    with pytest.raises(InvalidInputError, match="down_eur_mwh '-9999' is a code for"):
        reread(content.replace(",40,", ",-9999,"), REGULATING)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(T1, T1[:-1]), "line 3: start '2024-01-31T22:00:00' has no offset"),
        (CLEAN.replace(T1, "#N/A"), "line 3: start '#N/A' is not a time"),
        (CLEAN.replace(T0, ""), "line 2: start '' is not a time"),
        (CLEAN.replace("-1.5", "NaN"), "line 3: price_eur_mwh 'NaN' is not a number"),
        (CLEAN.replace("-1.5", "12 DKK"), "line 3: price_eur_mwh '12 DKK' is not a number"),
        (CLEAN.replace("-1.5", "-9999"), "line 3: price_eur_mwh '-9999' is a code for"),
        (CLEAN.replace("-1.5", "1e400"), "line 3: price_eur_mwh '1e400' is outside -900 to 9000 EUR/MWh"),
        ("Title\n\n" + CLEAN.replace("-1.5", "-1,5"), "line 5: .* has more cells than the header's 2"),
        (CLEAN.replace("41.33", '"41.33'), "line 2: a quote is opened and not closed"),
        (CLEAN.replace("mwh\n", "mwh\n,DKK/MWh\n"), "has 'DKK/MWh' under it, which is another unit"),
        (f"{CLEAN}{T0},50\n", f"line 5: price_eur_mwh at {T0} is 50.0, but line 2 says 41.33"),
        (f"start;price_eur_mwh\n{T0};1,234\n", "line 2: price_eur_mwh '1,234' could be 1.234 or 1234"),
        (f"start,price_eur_mwh,price_eur_mwh\n{T0},1,2\n", "price_eur_mwh more than once"),
        (CLEAN.replace("eur", "dkk"), "in DKK, not EUR.*--eur-rate"),
        (f"start,temperature_c\n{T0},3\n", "this is a weather file, not a prices file"),
        ("start,price_eur_mwh\n", "no rows under the header"),
        (f"start,price_eur_mwh\n{T0},\n", "no row has a value for price_eur_mwh"),
        (" \n", "the file is empty"),
        (bytes(range(256)), "binary file"),
        (b"PK\x03\x04abc", "the archive is damaged"),
        (CLEAN.encode("utf-16")[:-1], "UTF-16 text is damaged"),
    ],
)
def test_bad_input_is_refused_by_name(content, message):
    with pytest.raises(InvalidInputError, match=message):
        reread(content)


def test_a_blank_is_a_gap():
    blank = CLEAN.replace("-1.5", "")
    assert reread(blank) == CLEAN.replace(f"{T1},-1.5\n", "")
    values = parse_rows(blank.encode(), PRICES).series(PRICE).values
    np.testing.assert_array_equal(values, np.repeat([41.33, np.nan, 2000.25], 4))


def test_sun_is_optional_and_slightly_negative_at_night():
    header = WEATHER.header
    assert reread(f"start,temperature_c\n{T0},3\n", WEATHER) == f"{header}\n{T0},3.0,\n"
    assert reread(f"{header}\n{T0},3,-2.5\n", WEATHER) == f"{header}\n{T0},3.0,0.0\n"


@pytest.mark.parametrize(
    ("cells", "message"),
    [("276.15,0", "temperature_c '276.15' is outside -60 to 60 °C"), ("3,-200", "solar_w_m2 '-200'")],
)
def test_impossible_weather_is_refused(cells, message):
    with pytest.raises(InvalidInputError, match=message):
        reread(f"{WEATHER.header}\n{T0},{cells}\n", WEATHER)


def test_regulating_columns_are_found_by_name():
    shuffled = f"imbalance_eur_mwh,start,up_eur_mwh\n-2200,{T0},60\n"
    assert reread(shuffled, REGULATING) == f"{REGULATING.header}\n{T0},60.0,,-2200.0\n"


def test_mixed_prices_come_out_at_the_finest_step_and_weather_at_its_own_times():
    body = f"{T0},1\n{T1},2\n{T2},3\n2024-01-31T23:15:00Z,4\n"
    prices = [line.split(",")[1] for line in reread(f"{PRICES.header}\n{body}").splitlines()[1:]]
    assert prices == ["1.0"] * 4 + ["2.0"] * 4 + ["3.0", "4.0"]
    assert reread(f"{WEATHER.header}\n{body}", WEATHER).count("\n") == 5


def test_the_zone_picks_rows():
    zoned = f"start,zone,price_eur_mwh\n{T0},DK1,1\n{T0},dk2,2\n"
    assert reread(zoned, zone="DK2") == f"{PRICES.header}\n{T0},2.0\n"
    with pytest.raises(InvalidInputError, match="zones 'DK1, DK2'; pick one with --zone"):
        reread(zoned)
    with pytest.raises(InvalidInputError, match="no rows for the zone SE3"):
        reread(zoned, zone="SE3")


@given(
    kind=st.sampled_from(list(KINDS.values())),
    edits=st.lists(st.tuples(st.integers(0, 150), st.integers(0, 4), st.binary(max_size=3)), max_size=4),
)
def test_a_damaged_file_gives_sound_rows_or_a_one_line_error(kind, edits):
    cells = ",".join(["4.5"] * len(kind.quantities))
    content = bytearray(f"{kind.header}\n{T0},{cells}\n{T1},{cells}\n".encode())
    for position, length, replacement in edits:
        content[position : position + length] = replacement
    try:
        rows = parse_rows(bytes(content), kind)
    except InvalidInputError as error:
        assert "\n" not in str(error)
    else:
        assert (np.diff(rows.start_s) >= rows.duration_s[:-1]).all()
        assert not np.isinf(rows.values).any()
