"""Read the cells of a workbook's sheets. openpyxl reads the rest, but is several times slower on cells."""

from collections.abc import Iterator
from itertools import islice
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from defusedxml import ElementTree as defused
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import from_excel, from_ISO8601
from openpyxl.utils.escape import unescape
from openpyxl.xml.constants import ARC_STYLE, SHARED_STRINGS, SHEET_MAIN_NS

from app.core.errors import TooLargeError

# What is held at once as a tree: a row, a text, or a part that openpyxl reads whole.
_MAX_ELEMENTS = 300_000
_MAX_TEXTS = 3_000_000
_ROWS, _ROW, _VALUE, _STRING, _INLINE, _RUN, _TEXT = (
    f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("sheetData", "row", "v", "si", "is", "r", "t")
)


class _Counted:
    """A part that refuses to be read on once it has given too many tags and attributes."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.marks = file, 0

    def read(self, size: int = -1) -> bytes:
        content = self._file.read(size)
        self.marks += content.count(b"<") + content.count(b"=")
        if self.marks > _MAX_ELEMENTS:
            raise TooLargeError(f"a row or the styles have more than the limit of {_MAX_ELEMENTS:,} tags")
        return content


class _Archive(ZipFile):
    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        with self.open(name) as file:
            return _Counted(file).read()


class Book:
    def __init__(self, file: IO[bytes]) -> None:
        reader: Any = ExcelReader(file, read_only=True, keep_links=False)
        reader.archive = _Archive(file)
        reader.read_manifest()
        reader.read_workbook()
        self._archive, self._epoch = reader.archive, reader.wb.epoch
        # A date is stored as a number, and only its cell's style tells that it is one.
        styles = self._archive.read(ARC_STYLE) if ARC_STYLE in self._archive.namelist() else "<styleSheet/>"
        stylesheet: Any = Stylesheet.from_tree(defused.fromstring(styles))  # type: ignore[arg-type]
        self._dates, self._durations = stylesheet.date_formats, stylesheet.timedelta_formats
        self.visible_sheets: dict[str, str] = {
            sheet.name: part.target for sheet, part in reader.parser.find_sheets() if sheet.state == "visible"
        }
        shared = reader.package.find(SHARED_STRINGS)
        strings = self._elements(shared.PartName[1:], _STRING) if shared else iter(())
        self._strings = list(map(_text, islice(strings, _MAX_TEXTS)))
        if next(strings, None) is not None:
            raise TooLargeError(f"the workbook has more than the limit of {_MAX_TEXTS:,} different texts")

    def rows(self, sheet: str) -> Iterator[list[object]]:
        """Yield every row from the first, the empty ones too. A formula gives its saved value."""
        line = 0
        for row in self._elements(self.visible_sheets[sheet], _ROW):
            before, line = line, int(row.get("r", line + 1))
            for _ in range(before + 1, line):
                yield []
            values: list[object] = []
            for cell in row:
                if place := cell.get("r"):
                    values += [None] * (
                        column_index_from_string(place.rstrip("0123456789")) - 1 - len(values)
                    )
                values.append(self._value(cell))
            yield values

    def _value(self, cell: Element) -> object:
        kind, text = cell.get("t", "n"), cell.findtext(_VALUE)
        if not text:
            inline = cell.find(_INLINE)
            return None if inline is None else _text(inline)
        if kind == "n":
            style = int(cell.get("s", 0))
            if style not in self._dates:
                return int(text) if text.lstrip("-").isdigit() else float(text)
            try:
                return from_excel(float(text), self._epoch, timedelta=style in self._durations)
            except (OverflowError, ValueError):
                return "#VALUE!"
        if kind == "s":
            return self._strings[int(text)]
        if kind == "b":
            return text != "0"
        return from_ISO8601(text) if kind == "d" else text

    def _elements(self, part: str, tag: str) -> Iterator[Element]:
        # XML entities can only be declared before the root. If defusedxml gets that far, there are none.
        with self._archive.open(part) as file:
            next(defused.iterparse(_Counted(file), ("start",), forbid_dtd=True))
        with self._archive.open(part) as file:
            for _, element in iterparse(counted := _Counted(file)):
                if element.tag == tag:
                    yield element
                    element.clear()
                    counted.marks = 0
                elif element.tag == _ROWS:
                    return


def _text(string: Element) -> str:
    """Join the pieces of a text, which a workbook stores apart where their fonts differ."""
    return unescape("".join(part.findtext(_TEXT) or "" for part in (string, *string.findall(_RUN))))
