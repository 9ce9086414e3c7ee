"""An xlsx workbook's sheets as tab-separated text, so that they read like any other table."""

import csv
import io
import sys
import warnings
import zipfile
from datetime import datetime, time, timedelta

from app.core.errors import HeatpoolError, InvalidInputError, TooLargeError
from app.feeds.files.sheets.table import MAX_ROW_CHARACTERS
from app.feeds.files.sheets.text import MAX_FILE_MB, check_text_size, from_utf8

MAX_CELLS = 10_000_000
MAX_SHEETS = 100
_MAX_PARTS = 5000
_MAX_ROWS = 1_048_576
_CHARACTERS_PER_CELL = 10
_LEAST_ROUNDED = 1e15  # A spreadsheet keeps only 15 digits of a number.
_LINE_BREAKS = str.maketrans("\t\n\r\v\f", "     ")


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook" in content


def check_members(archive: bytes, most: int) -> None:
    """Count the entries of a zip archive's directory, before `zipfile` makes an object of each."""
    if archive.count(b"PK\x01\x02") > most:
        raise TooLargeError(f"the archive has more than the limit of {most:,} files")


def sheet_texts(content: bytes) -> dict[str, str]:
    """Return each visible sheet's text by its name."""
    check_members(content, _MAX_PARTS)
    try:
        with warnings.catch_warnings(action="ignore"):
            encoded = _encoded_texts(content)
    except HeatpoolError:
        raise
    except Exception:  # openpyxl has no error type of its own for a damaged file
        raise InvalidInputError("the workbook is damaged; save it again as xlsx or CSV") from None
    texts = {}
    for sheet in list(encoded):
        texts[sheet] = from_utf8(encoded.pop(sheet))
        check_text_size(sum(map(sys.getsizeof, texts.values())), 2 * MAX_FILE_MB)
    return texts


def _encoded_texts(content: bytes) -> dict[str, bytes]:
    """The texts stay in UTF-8, which is smaller, for as long as the shared strings are held."""
    from app.feeds.files.sheets.sheet_cells import Book

    too_large = TooLargeError(f"the workbook unpacks to more than the limit of {MAX_FILE_MB} MB")
    # zipfile never unpacks more than a member's stated size, so that size can be trusted.
    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_FILE_MB * 1e6:
        raise too_large
    book = Book(io.BytesIO(content))
    if len(book.visible_sheets) > MAX_SHEETS:
        raise TooLargeError(f"the workbook has more than the limit of {MAX_SHEETS} sheets")
    texts, cells_left, bytes_left = {}, MAX_CELLS, MAX_FILE_MB * 1e6
    for sheet in book.visible_sheets:
        text = io.TextIOWrapper(encoded := io.BytesIO(), "utf-8", "replace", "", write_through=True)
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for line, row in enumerate(book.rows(sheet), 1):
            if sum(len(cell) for cell in row if type(cell) is str) > MAX_ROW_CHARACTERS:
                raise TooLargeError(
                    f"row {line} is longer than the limit of {MAX_ROW_CHARACTERS:,} characters"
                )
            # One shared string can fill many cells, so long text counts as several.
            cells_left -= 1 + max(len(row), writer.writerow(map(_cell, row)) // _CHARACTERS_PER_CELL)
            if cells_left < 0 or line > _MAX_ROWS:
                raise TooLargeError(f"the workbook has more than the limit of {MAX_CELLS:,} cells")
            if encoded.tell() > bytes_left:
                raise too_large
        texts[sheet] = encoded.getvalue()
        bytes_left -= len(texts[sheet])
    return texts


def _cell(value: object) -> str:
    if isinstance(value, int | float) and _LEAST_ROUNDED <= abs(value) < 1e300:
        return f"{value:.14E}"  # as a spreadsheet shows it, so that it cannot pass for an exact id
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
    return "" if value is None else str(value).translate(_LINE_BREAKS)
