"""Read the cells of a workbook's sheets. openpyxl reads the rest, but is several times slower on cells."""

from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse

from defusedxml import ElementTree as defused
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import from_excel, from_ISO8601
from openpyxl.utils.escape import unescape
from openpyxl.xml.constants import ARC_STYLE, SHARED_STRINGS, SHEET_MAIN_NS

_ROW, _VALUE, _STRING, _INLINE, _RUN, _TEXT = (
    f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("row", "v", "si", "is", "r", "t")
)


class Book:
    def __init__(self, file: IO[bytes]) -> None:
        reader: Any = ExcelReader(file, read_only=True, keep_links=False)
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
        self._strings = list(map(_text, self._elements(shared.PartName[1:], _STRING))) if shared else []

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
            next(defused.iterparse(file, ("start",), forbid_dtd=True))
        with self._archive.open(part) as file:
            for _, element in iterparse(file):
                if element.tag == tag:
                    yield element
                    element.clear()


def _text(string: Element) -> str:
    """Join the pieces of a text, which a workbook stores apart where their fonts differ."""
    return unescape("".join(part.findtext(_TEXT) or "" for part in (string, *string.findall(_RUN))))
