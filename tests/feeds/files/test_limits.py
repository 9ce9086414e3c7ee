"""Each shape that would swell in memory is refused. benchmarks/worst_files.py measures them at full size."""

import gc
import tracemalloc

import pytest

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files import kinds, xml
from app.feeds.files.documents import fields
from app.feeds.files.homes import entities, records, telemetry
from app.feeds.files.options import NO_OPTIONS
from app.feeds.files.series import parse_rows
from app.feeds.files.sheets import big_table, sheet_cells, table, text, web_page
from app.store.measurements import VALUE_NAMES
from benchmarks import worst_shapes as shapes
from benchmarks.worst_shapes import CHANGES, EMOJI, NOW_S, READINGS, archive, document, rows, sheet


def weather(content):
    return parse_rows(content.encode() if isinstance(content, str) else content, kinds.WEATHER)


def readings(content):
    layout = telemetry.Layout("a" if content.startswith(CHANGES) else None)
    return telemetry.parse_telemetry(content.encode(), VALUE_NAMES, NO_OPTIONS, layout)


DATED = "device,date,time,power_kw\n" + rows(99, "a,2024-01-14,{},1".format)
PAST_A_LIMIT = {
    "5,000 files": lambda: shapes.long_directory("a", 5001),
    "200,000 bytes": lambda: '{"' + "x" * 200_001 + '":1}',
    "10,000 keys": lambda: "{" + rows(10_001, '"{}":{{}}'.format, ",") + "}",
    "10,000 different keys": lambda: "[" + rows(10_001, '{{"{}":1}}'.format, ",") + "]",
    "10,000 different names": lambda: document(rows(10_001, "<b{}/>".format)),
    "500 characters": lambda: document("", "a", f'xmlns="{"x" * 501}"'),
    "2 MB": lambda: document("x" * 2_100_000),
    "20,000 comments": lambda: document("<!---->" * 20_001),
    "1,100,000 quarter-hours": shapes.SHAPES["centuries"][1],
    "300,000 tags": lambda: sheet("<x>" + "<row/>" * 320_000 + "</x>"),
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_told_which(limit):
    with pytest.raises(TooLargeError, match=f"limit of {limit}"):
        weather(PAST_A_LIMIT[limit]())


@pytest.mark.parametrize(
    ("module", "name", "limit", "read", "content"),
    [
        (xml, "MAX_ELEMENTS", 100, weather, archive((f"{n}.xml", document("<b/>" * 60)) for n in "ab")),
        (fields, "MAX_CONTAINERS", 100, weather, archive((f"{n}.json", "{}" * 60) for n in "ab")),
        (xml, "MAX_LINES", 100, weather, document("xy\n&amp;" * 51)),
        (fields, "MAX_VALUES", 100, weather, '{"' + '"' * 2000),
        (table, "_MAX_HELD_MB", 5, weather, shapes.price_rows(30_000)),
        (web_page, "MAX_CHARACTERS", 100, weather, "<table>" + "<td>xy" * 51),
        (sheet_cells, "_MAX_TEXTS_MB", 0.01, weather, sheet("", f"<si><t>{EMOJI}{'x' * 3000}</t></si>")),
        (big_table, "_MOST_HELD_MB", 0.01, readings, shapes.readings(100, ["power_kw"], "1")),
        (big_table, "_MOST_JOINED_CHARACTERS", 999, readings, DATED),
        (records, "_MOST_CELLS_WITH_UNITS", 9, readings, READINGS + rows(10, f"a,{NOW_S},{{}} W".format)),
        (telemetry, "MAX_DEVICES", 9, readings, READINGS + rows(10, f"d{{}},{NOW_S},1".format)),
        (entities, "MAX_SENSORS", 9, readings, CHANGES + rows(10, f"s{{}},1,{NOW_S}".format)),
    ],
    ids=lambda each: each if isinstance(each, str) and "MAX" in each[:4] else "",
)  # fmt: skip
def test_what_is_held_is_counted_while_it_is_read(monkeypatch, module, name, limit, read, content):
    monkeypatch.setattr(module, name, limit)
    with pytest.raises(TooLargeError, match=f"limit of (.* or )?{limit} "):
        read(content)


@pytest.mark.parametrize("opening", [f'{{"{EMOJI}', '{"\\ud83d\\ude00', "<?xml ?><a>&#x1F600;", EMOJI])
def test_an_emoji_counts_fourfold_however_it_is_written(monkeypatch, opening):
    monkeypatch.setattr(text.check_text_size, "__defaults__", (4,))
    with pytest.raises(TooLargeError, match="1 MB with emoji"):
        weather(opening + ("x" * 99 + "\n") * 11_000)


def test_a_tag_of_endless_attributes_is_refused():
    with pytest.raises(InvalidInputError, match="has no end"):
        weather("<table><td " + "a " * 250_000 + ">")


def peak_bytes(content):
    gc.collect()
    tracemalloc.start()
    try:
        with pytest.raises(InvalidInputError):
            weather(content)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_what_stands_between_a_sheets_rows_is_let_go():
    peak_bytes(sheet(""))  # imports what a workbook needs
    few, many = (peak_bytes(sheet(("<x/>" * 10_000 + "<row/>") * count)) for count in (4, 12))
    assert many < 1.5 * few
