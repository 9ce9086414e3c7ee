"""Read the tables or the words of a web page. Nord Pool's yearly `.xls` files are such pages."""

import re
import sys
from dataclasses import dataclass, field
from html.parser import HTMLParser
from itertools import chain

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.sheets.table import MAX_ROW_CHARACTERS
from app.feeds.files.sheets.text import check_text_size

MAX_CELLS = 4_000_000  # with the rows, which take as much memory
MAX_CHARACTERS = 25_000_000  # in the cells

# The signature that tells a page from XML or CSV. Browsers put a comment before a page that they save.
_SIGNATURE = re.compile(
    r"\s*(?:(?:<\?xml[^>]*>|<!--.*?-->)\s*)*+<(?:!doctype html|html|table|meta|head|style|body)", re.I | re.S
)
_OPENING_CHARACTERS = 100_000
_PORTION_CHARACTERS = 200_000
_MAX_UNENDED_CHARACTERS = 4_000_000  # of a tag, comment or script
_MAX_ATTRIBUTE_MARKS = 100_000  # The parser takes some 300 bytes for each attribute of an unended tag.
_ATTRIBUTE_MARK = re.compile(r"""[\s/"']""")
_UNSHOWN = ("script", "style", "template")
_Attributes = list[tuple[str, str | None]]


def is_table_page(text: str) -> bool:
    return _SIGNATURE.match(text[:1000]) is not None and _Opening(text).has_table


def page_words(page: str) -> str:
    return " ".join(_Opening(page).words)


def page_text(page: str) -> str:
    """Return the cells as tab-separated text, a line for each row."""
    if page.count("<") > 2 * MAX_CELLS:
        raise TooLargeError(f"the page has more than the limit of {2 * MAX_CELLS:,} tags")
    check_text_size(sys.getsizeof(page))
    parser, page = _Rows(), _without_sections(page)
    portions = (page[at : at + _PORTION_CHARACTERS] for at in range(0, len(page), _PORTION_CHARACTERS))
    # The parser waits at an unclosed comment. `close` would go on from there, but can take quadratic time.
    for portion in chain(portions, ["<br>"]):
        parser.feed(portion)
        if parser.waits_too_long():
            break
    if parser.rawdata:
        raise InvalidInputError(f"line {parser.getpos()[0]} of the page: a tag, comment or script has no end")
    for _ in parser.tables[1:]:
        parser.handle_endtag("table")
    # Each row is let go as soon as it is a line.
    lines = ["\t".join([*parser.rows.pop(), ""]) for _ in range(len(parser.rows))]
    return "\n".join(reversed(lines))


class _Opening(HTMLParser):
    """The words at the start of a page, and whether a table begins there."""

    def __init__(self, page: str) -> None:
        super().__init__()
        self.words: list[str] = []
        self.has_table = self.is_unshown = False
        self.feed(_without_sections(page[:_OPENING_CHARACTERS]) + "<br>")

    def handle_starttag(self, tag: str, attrs: _Attributes) -> None:
        self.has_table |= tag == "table"
        self.is_unshown = tag in _UNSHOWN

    def handle_endtag(self, tag: str) -> None:
        self.is_unshown = False

    def handle_data(self, data: str) -> None:
        self.words += [] if self.is_unshown else data.split()


@dataclass
class _Table:
    first_row: int
    row: list[str] | None = None
    cell: list[str] | None = None  # the pieces of text of the cell that is open
    cell_column: int = 0
    row_count: int = 0
    merged_until_row: dict[int, int] = field(default_factory=dict)  # by column


class _Rows(HTMLParser):
    """The rows of a page's tables.

    A merged cell has its text in its first place and is blank elsewhere, as in a workbook. The rows of a
    nested table follow the row that holds it, but a nested table of one cell is that cell's text.
    """

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.tables = [_Table(0)]
        self.unshown_tag, self.cell_count, self.characters = "", 0, 0

    def waits_too_long(self) -> bool:
        is_in_tag = self.rawdata[:1] == "<" and self.rawdata[1:2].isalpha()
        marks = len(_ATTRIBUTE_MARK.findall(self.rawdata)) if is_in_tag else 0
        return len(self.rawdata) > _MAX_UNENDED_CHARACTERS or marks > _MAX_ATTRIBUTE_MARKS

    def handle_starttag(self, tag: str, attrs: _Attributes) -> None:
        table = self.tables[-1]
        if self.unshown_tag or tag in _UNSHOWN:
            self.unshown_tag = self.unshown_tag or tag
        elif tag == "table":
            self._count(10)  # an open table takes about the memory of ten cells
            self.tables.append(_Table(len(self.rows)))
        elif tag in ("tr", "td", "th"):
            self._close_cell()
            if tag == "tr" or table.row is None:
                self._count(1)
                table.row, table.row_count = [], table.row_count + 1
                self.rows.append(table.row)
            if tag != "tr":
                self._open_cell(table, table.row, dict(attrs))
        elif tag in ("br", "p", "div", "li"):
            self.handle_data(" ")

    def handle_data(self, data: str) -> None:
        if (cell := self.tables[-1].cell) is not None and not self.unshown_tag:
            cell.append(data)
            self.characters += len(data)
            if self.characters > MAX_CHARACTERS:
                raise TooLargeError(f"the cells hold more than the limit of {MAX_CHARACTERS:,} characters")

    def handle_endtag(self, tag: str) -> None:
        if self.unshown_tag:
            self.unshown_tag = "" if tag == self.unshown_tag else self.unshown_tag
        elif tag in ("td", "th", "tr"):
            self._close_cell()
        elif tag == "table" and len(self.tables) > 1:
            self._close_cell()
            is_one_cell = len(self.rows) == self.tables.pop().first_row + 1 and len(self.rows[-1]) == 1
            if is_one_cell and self.tables[-1].cell is not None:
                self.handle_data(self.rows.pop()[0])

    def _open_cell(self, table: _Table, row: list[str], attributes: dict[str, str | None]) -> None:
        width_before = len(row)
        while table.merged_until_row.get(len(row), 0) > table.row_count:
            row.append("")
        table.cell, table.cell_column = [], len(row)
        row += [""] * _span(attributes.get("colspan") or "")
        if (height := _span(attributes.get("rowspan") or "")) > 1:
            table.merged_until_row |= dict.fromkeys(
                range(table.cell_column, len(row)), table.row_count + height
            )
        self._count(len(row) - width_before)

    def _count(self, cells: int) -> None:
        self.cell_count += cells
        if self.cell_count > MAX_CELLS:
            raise TooLargeError(f"the page has more than the limit of {MAX_CELLS:,} cells")

    def _close_cell(self) -> None:
        table = self.tables[-1]
        if table.row and table.cell is not None:
            if len(text := "".join(table.cell)) > MAX_ROW_CHARACTERS:
                raise TooLargeError(f"a cell is longer than the limit of {MAX_ROW_CHARACTERS:,} characters")
            table.row[table.cell_column] = " ".join(text.replace('"', "'").split())
        table.cell = None


def _span(written: str) -> int:
    """Return how many columns or rows a cell covers. Like a browser, take what is no number as 1."""
    return max(int(written), 1) if written.isdecimal() and len(written) <= 5 else 1


def _without_sections(page: str) -> str:
    """Turn `<![...]>` into the comment that it is to a browser. Python's parser fails on most of them."""
    return page.replace("<![", "<! [")
