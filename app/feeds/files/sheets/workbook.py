"""An xlsx workbook's sheets as tab-separated text, so that they read like any other table."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from datetime import datetime, time, timedelta

from app.core.errors import HeatpoolError, InvalidInputError, TooLargeError
from app.feeds.files.sheets.table import MAX_ROW_CHARACTERS
from app.feeds.files.sheets.text import MAX_FILE_MB

MAX_CELLS = 10_000_000
MAX_SHEETS = 100
_MAX_ROWS = 1_048_576
_CHARACTERS_PER_CELL = 10


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook" in content


def sheet_texts(content: bytes) -> dict[str, str]:
    """Return each visible sheet's text by its name."""
    from app.feeds.files.sheets.sheet_cells import Book

    try:
        # zipfile never unpacks more than a member's stated size, so that size can be trusted.
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > MAX_FILE_MB * 1e6
        ):
            raise TooLargeError(f"the workbook unpacks to more than the limit of {MAX_FILE_MB} MB")
        with warnings.catch_warnings(action="ignore"):
            book = Book(io.BytesIO(content))
            if len(book.visible_sheets) > MAX_SHEETS:
                raise TooLargeError(f"the workbook has more than the limit of {MAX_SHEETS} sheets")
            texts, cells_left = {}, MAX_CELLS
            for sheet in book.visible_sheets:
                texts[sheet], cells_left = _text(book.rows(sheet), cells_left)
            return texts
    except HeatpoolError:
        raise
    except Exception:  # openpyxl has no error type of its own for a damaged file
        raise InvalidInputError("the workbook is damaged; save it again as xlsx or CSV") from None


def _text(rows: Iterable[list[object]], cells_left: int) -> tuple[str, int]:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for line, row in enumerate(rows):
        if sum(len(cell) for cell in row if type(cell) is str) > MAX_ROW_CHARACTERS:
            raise TooLargeError(
                f"row {line + 1} is longer than the limit of {MAX_ROW_CHARACTERS:,} characters"
            )
        # One shared string can fill many cells, so long text counts as several.
        cells_left -= 1 + max(len(row), writer.writerow(map(_cell, row)) // _CHARACTERS_PER_CELL)
        if cells_left < 0 or line >= _MAX_ROWS:
            raise TooLargeError(f"the workbook has more than the limit of {MAX_CELLS:,} cells")
    return text.getvalue(), cells_left


def _cell(value: object) -> str:
    if isinstance(value, float):
        # Pad three decimals to four, so that 1.234 cannot later be mistaken for 1234.
        text = repr(value)
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else " ".join(str(value).split())
