"""From a file's bytes to its table, be it CSV in any encoding or a sheet of a workbook."""

from typing import TypeVar

from app.core.errors import InvalidInputError
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import quote
from app.feeds.files.sheets.text import decode
from app.feeds.files.sheets.web_page import is_table_page, page_text
from app.feeds.files.sheets.workbook import is_workbook, sheet_texts

Found = TypeVar("Found")


def load_texts(content: bytes, options: ReadOptions) -> dict[str, str]:
    """Return the text of each sheet that --sheet allows. A text file is one sheet with no name."""
    if not is_workbook(content):
        text = decode(content)
        return {"": page_text(text) if is_table_page(text) else text}
    texts = {name: text for name, text in sheet_texts(content).items() if text.strip()}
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


def only_sheet(found: dict[str, Found]) -> Found | None:
    if len(found) > 1:
        raise InvalidInputError(
            f"the sheets {quote(', '.join(found))} each hold such a table; pick one with --sheet",
            field="sheet",
        )
    return next(iter(found.values()), None)
