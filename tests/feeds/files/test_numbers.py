import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core.errors import InvalidInputError
from app.feeds.files.cells.numbers import decimal_mark, parse_numbers
from app.feeds.files.sheets.table import Column


def parsed(*cells, separator=";"):
    column = Column("price", cells, range(2, 2 + len(cells)))
    return parse_numbers(column, decimal_mark([column], separator=separator, largest=9000)).tolist()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,5", 1.5),
        (",5", 0.5),
        ("+3", 3),
        ("−1.5", -1.5),
        ("(1.5)", -1.5),
        ("1.5-", -1.5),
        ("1,2E+02", 120),
        ("1'234.5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("\uff11\uff12\uff0e\uff15", 12.5),
        ("0,125", 0.125),
        ("41,330", 41.33),
    ],
)
def test_spellings(cell, value):
    assert parsed(cell) == [value]


def test_other_cells_settle_an_ambiguous_one():
    assert parsed("1.234", "2,5") == [1234, 2.5]
    assert parsed("1.234", "2.5") == [1.234, 2.5]
    assert parsed("1.234", separator=",") == [1.234]


def test_a_file_with_both_decimal_marks_settles_nothing():
    with pytest.raises(InvalidInputError, match=r"line 4: price '1\.234' could be"):
        parsed("1,5", "2.5", "1.234")


@pytest.mark.parametrize("cell", ["nan", "inf", "1_000", "-", "1.2.3", "12 5", "10²", "--1", "-1-", "0x10"])
def test_what_is_no_number_is_refused(cell):
    with pytest.raises(InvalidInputError, match="is not a number"):
        parsed(cell)


@given(st.lists(st.integers(-90_000, 900_000), min_size=1), st.sampled_from([",.", ".,", " ,"]))
def test_cents_survive_any_grouping(cents, marks):
    cells = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    assert parsed(*cells) == [value / 100 for value in cents]
