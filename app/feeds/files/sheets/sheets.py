"""From a file's bytes to its table, be it CSV in any encoding or a sheet of a workbook."""

from typing import TypeVar

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import MAX_ROW_CHARACTERS, quote
from app.feeds.files.sheets.text import decode
from app.feeds.files.sheets.web_page import is_table_page, page_text
from app.feeds.files.sheets.workbook import is_workbook, sheet_texts

Found = TypeVar("Found")

_MAX_LINES = 4_000_000  # of any table, with its blank lines; each reader has a lower limit on its rows


def load_texts(content: bytes, options: ReadOptions, *, has_ids: bool = False) -> dict[str, str]:
    """Return the text of each sheet that --sheet allows. A text file is one sheet with no name."""
    if not is_workbook(content):
        text = decode(content, keeps_inner_marks=has_ids)
        return {"": _within_limits(page_text(text) if is_table_page(text) else text)}
    texts = {
        name: _within_limits(text)
        for name, text in sheet_texts(content).items()
        if text and not text.isspace()
    }
    if not texts:
        raise InvalidInputError("the workbook is empty")
    if options.sheet is None:
        return texts
    wanted = options.sheet.strip().casefold()
    if picked := {name: text for name, text in texts.items() if name.strip().casefold() == wanted}:
        return picked
    raise InvalidInputError(
        f"--sheet {quote(options.sheet)} is not among the sheets {quote(', '.join(texts))}", field="sheet"
    )


def _within_limits(text: str) -> str:
    """Refuse too many lines or too long a line before anything splits them."""
    if text.count("\n") > _MAX_LINES:
        raise TooLargeError(f"the file has more than the limit of {_MAX_LINES:,} lines; split it")
    start = 0
    while start + MAX_ROW_CHARACTERS < len(text):
        if not (end := text.rfind("\n", start, start + MAX_ROW_CHARACTERS + 1) + 1):
            line = text.count("\n", 0, start) + 1
            raise TooLargeError(f"line {line} is longer than the limit of {MAX_ROW_CHARACTERS:,} characters")
        start = end
    return text


def only_sheet(found: dict[str, Found]) -> Found | None:
    if len(found) > 1:
        raise InvalidInputError(
            f"the sheets {quote(', '.join(found))} each hold such a table; pick one with --sheet",
            field="sheet",
        )
    return next(iter(found.values()), None)
