"""Undo what a spreadsheet of another locale or code page does to a table that it opens and saves."""

import re
from collections.abc import Callable
from contextlib import suppress

from app.feeds.files.sheets.table import lines_of

_ONE_CELL = re.compile(r'^"((?:[^"\n]++|"")*+)"[,;\t]*$', re.M)
_HAS_VALUES = re.compile(r"\d[,;\t]|[,;\t]\"*-?\d")
_UTF8_AS_WESTERN = re.compile("[ÃÂ][^\x00-\x7f]|â\u201a¬|ï»¿")
# The euro sign as it is garbled by Latin-1, Latin-9 and Mac Roman. They leave £ and $ intact.
_LOST_EURO = re.compile(r"\[[?¤Û]/MWh\]", re.I)
_LOST_SPACES = re.compile(r"(?<=\d\d)[?Êÿ]-[?Êÿ](?=\d\d)")  # Nord Pool's hours have no-break spaces
_PORTION = re.compile(r"(?s:.{1,100000}).*\n?")
_HEAD_CHARACTERS = 20_000


def repaired(text: str) -> str:
    if _UTF8_AS_WESTERN.search(text[:_HEAD_CHARACTERS]):
        with suppress(UnicodeError):
            text = text.encode("cp1252").decode("utf-8-sig")
    if _LOST_SPACES.search(text[:_HEAD_CHARACTERS]):
        text = _in_portions(text, lambda lines: _LOST_SPACES.sub(" - ", lines))
    if _LOST_EURO.search(text, 0, _HEAD_CHARACTERS):
        text = _LOST_EURO.sub("[€/MWh]", text[:_HEAD_CHARACTERS]) + text[_HEAD_CHARACTERS:]
    # With the wrong separator, each line lands in one cell, and is saved in quotes.
    if '"' in text and all(_ONE_CELL.match(line) for line in lines_of(text) if _HAS_VALUES.search(line)):
        return _in_portions(text, lambda lines: _ONE_CELL.sub(lambda cell: cell[1].replace('""', '"'), lines))
    return text


def _in_portions(text: str, mend: Callable[[str], str]) -> str:
    """A substitution keeps a string for each match until it is done, so it gets some lines at a time."""
    return "".join(mend(portion[0]) for portion in _PORTION.finditer(text))
