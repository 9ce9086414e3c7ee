import csv
from datetime import datetime

import numpy as np
import pytest

from app.core.errors import HeatpoolError, InvalidInputError, TooLargeError
from app.feeds.files.kinds import KINDS, PRICES
from app.feeds.files.options import NO_OPTIONS
from app.feeds.files.run_files import read_run_files
from app.feeds.files.series import parse_rows, read_rows
from app.feeds.files.sheets.text import read_bytes


def read_prices(paths):
    return read_run_files(paths, [], [], NO_OPTIONS)[0]


def price_file(path, **price_by_time):
    rows = (f"2024-01-01T{time[1:3]}:{time[3:]}Z,{price}\n" for time, price in price_by_time.items())
    path.write_text("start,price_eur_mwh\n" + "".join(rows))
    return path


def test_the_finer_file_wins_an_overlap_in_either_order(tmp_path):
    hourly = price_file(tmp_path / "hourly.csv", t0000=1, t0100=2)
    quarters = price_file(tmp_path / "quarters.csv", t0100=5, t0115=6, t0130="", t0145=8, t0200=9)
    for paths in ([hourly, quarters], [quarters, hourly]):
        assert read_prices(paths).values.tolist() == [1, 1, 1, 1, 5, 6, 2, 8, 9]


def test_files_of_one_step_must_agree_up_to_rounding(tmp_path):
    first = price_file(tmp_path / "a.csv", t0000=1.25)
    assert read_prices([first, price_file(tmp_path / "b.csv", t0000=1.249998)]).values == pytest.approx(1.25)
    with pytest.raises(
        InvalidInputError, match=r"2024-01-01T00:00:00Z is 1.25 in .*a.csv but 7.0 in .*c.csv"
    ):
        read_prices([first, price_file(tmp_path / "c.csv", t0000=7)])


def test_an_error_names_the_file(tmp_path):
    with pytest.raises(InvalidInputError, match=r"lost\.csv: there is no such file"):
        read_prices([tmp_path / "lost.csv"])
    with pytest.raises(InvalidInputError, match="this is a folder"):
        read_prices([tmp_path])
    with pytest.raises(InvalidInputError, match=r"bad\.csv: line 2: price_eur_mwh 'x'"):
        read_prices([price_file(tmp_path / "bad.csv", t0000="x")])


def test_the_size_limit_is_stated(tmp_path):
    (path := tmp_path / "large.csv").write_bytes(b"x" * 1_000_001)
    with pytest.raises(TooLargeError, match="limit of 1 MB"):
        read_bytes(path, limit_mb=1)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_real_files_read_value_for_value(public_data, kind):
    paths = sorted((public_data / "market").glob(f"*-{kind.name}*.csv"))
    assert paths
    for path in paths:
        _, *records = csv.reader(path.read_text().splitlines())
        rows = read_rows(path, kind)
        assert rows.start_s.tolist() == [datetime.fromisoformat(record[0]).timestamp() for record in records]
        np.testing.assert_array_equal(
            rows.values, [[float(cell or "nan") for cell in r[1:]] for r in records]
        )
        assert set(rows.duration_s) == {np.diff(rows.start_s).min()}


def test_real_hours_and_quarters_merge_with_only_their_own_gaps(public_data):
    paths = sorted((public_data / "market").glob("dk1-2025-regulating*.csv"))
    imbalance = read_run_files([], [], paths, NO_OPTIONS)[2].imbalance_eur_mwh
    assert [end - start for start, end in imbalance.gaps_s(imbalance.start_s, imbalance.end_s)] == [900] * 4


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        ("start,price_eur_mwh\n" + "," * 300_000, "line 2 is longer than the limit"),
        ("start,price_eur_mwh\n" + ("," * 90 + '"\n"') * 5000, "line 2: a cell has no end"),
        ("start,price_eur_mwh\n" + "1\n" * 4_000_001, "limit of 4,000,000 lines"),
        ("[[" + "1," * 3_000_001 + "1]]", "limit of 2,500,000 values"),
        ("<table><tr><td>" + "x " * 150_000, "a cell is longer than the limit"),
    ],
    ids=["a long line", "a long record", "lines", "values", "a long cell"],
)
def test_a_file_past_a_limit_is_refused_before_it_is_split(content, limit):
    with pytest.raises(HeatpoolError, match=limit):
        parse_rows(content.encode(), PRICES)
