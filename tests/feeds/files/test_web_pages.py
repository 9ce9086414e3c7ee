"""Tables in web pages, written in the ways that browsers accept."""

import pytest

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.kinds import PRICES
from app.feeds.files.options import ReadOptions
from app.feeds.files.series import parse_rows
from app.feeds.files.sheets import web_page

A, B = "2024-01-31T23:00Z", "2024-02-01T00:00Z"
HEADER = "<tr><th>Time</th><th>DK2</th><th>DK1</th></tr>"
FIRST = f"<tr><td>{A}</td><td>7</td><td>41.5</td></tr>"
SECOND = f"<tr><td>{B}</td><td>8</td><td>-2</td></tr>"
TABLE = f"<table>{HEADER}{FIRST}{SECOND}</table>"
STALE = FIRST.replace("41.5", "99")

PAGES = {
    "plain": TABLE,
    "a row in a comment": TABLE.replace(FIRST, f"<!-- {STALE} -->{FIRST}"),
    "a comment in a cell": TABLE.replace("41.5", "4<!-- was > 50 -->1.5"),
    "a browser's comment first": f"<!-- saved from url=(0014)about:internet -->\n<html>{TABLE}",
    "brackets in attributes": TABLE.replace("<td>41.5", "<td title='a > 1' data-tip=\"<td>\">41.5"),
    "unclosed cells and rows": TABLE.replace("</td>", "").replace("</th>", "").replace("</tr>", ""),
    "an unclosed table": TABLE.removesuffix("</td></tr></table>"),
    "unclosed fonts": TABLE.replace("<td>", "<td><font size=2><b>").replace("</td>", ""),
    "entities": TABLE.replace("41.5", "&nbsp;4&#49;&period;&#x35;").replace("-2<", "&minus;2<"),
    "a number in a nested table": TABLE.replace(">7<", "><table><tr><td>7</td></tr></table><"),
    "inside a layout table": f"<table><tr><td>Prices</td></tr><tr><td>{TABLE}</td></tr></table>",
    "a row in a script": TABLE.replace(FIRST, f"<script>if (a<b) write('{STALE}')</script>{FIRST}"),
    "a style in a cell": TABLE.replace("41.5", "<style>td > b {top: 1px}</style>41.5"),
    "a row in a template": TABLE.replace(FIRST, f"<template>{STALE}</template>{FIRST}"),
    "a line break in a cell": TABLE.replace("T23", "<br>23"),
    "merged columns": TABLE.replace(f"<td>{A}</td><td>7</td>", f"<td colspan=2>{A}</td>"),
    "merged rows": TABLE.replace("<td>7", "<td rowspan=2>7").replace("<td>8</td>", ""),
    "spans that are no numbers": TABLE.replace("<td>7", "<td colspan=x rowspan=0>7"),
    "Excel's conditions": TABLE.replace(FIRST, f"<![if supportEmptyParas]><![endif]><![other]>{FIRST}"),
    "cut off in a tag": TABLE.removesuffix("r></table>"),
    "capitals": TABLE.upper(),
    "XHTML": f'<?xml version="1.0" encoding="latin-1"?><html>{TABLE.replace("<td>7</td>", "<td/>")}</html>',
    "two pages joined": "".join(f"<html><table>{HEADER}{row}</table></html>" for row in (FIRST, SECOND)),
}


def read(page):
    rows = parse_rows(page.encode(), PRICES, ReadOptions(zone="DK1"))
    return list(zip(rows.start_s.tolist(), rows.values[:, 0].tolist(), strict=True))


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_a_page_reads_as_a_browser_shows_it(page):
    assert read(page) == [(1_706_742_000, 41.5), (1_706_745_600, -2)]


def test_the_decoded_text_wins_over_a_stale_charset():
    page = '<meta charset="windows-1252"><table><tr><td>Tromsø "N"<td>a < b'
    assert web_page.page_text(page) == "Tromsø 'N'\ta < b\t"


def test_a_fault_names_the_row_as_its_line():
    with pytest.raises(InvalidInputError, match=r"line 3: .*'dear'"):
        read(TABLE.replace("-2<", "dear<"))


@pytest.mark.parametrize("opening", ["<!--", "<script>"])
def test_what_is_left_open_does_not_hide_rows_silently(opening):
    with pytest.raises(InvalidInputError, match=r"line 2 of the page: .* has no end"):
        read(TABLE.replace(SECOND, f"\n{opening}{SECOND}"))


def test_a_long_page_reads_the_same_in_portions(monkeypatch):
    page = PAGES["entities"]
    whole = web_page.page_text(page)
    for characters in range(40, 80):
        monkeypatch.setattr(web_page, "_PORTION_CHARACTERS", characters)
        assert web_page.page_text(page) == whole


def test_a_page_without_a_table_is_quoted_without_its_scripts():
    page = "<html><script>write('<table>')</script><!-- a > b --><p title='>'>Log&nbsp;in &amp; retry"
    with pytest.raises(InvalidInputError, match="web page, not data; it reads 'Log in & retry'"):
        read(page)


def test_merged_cells_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(web_page, "MAX_CELLS", 1000)
    with pytest.raises(TooLargeError, match="1,000 cells"):
        read("<table>" + "<tr><td colspan=600>" * 2)
