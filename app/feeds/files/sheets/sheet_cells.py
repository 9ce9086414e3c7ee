"""Read the cells of a workbook's sheets. openpyxl reads the rest, but is several times slower on cells."""

import sys
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser
from zipfile import ZipFile

from defusedxml import ElementTree as defused
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import from_excel, from_ISO8601
from openpyxl.utils.escape import unescape
from openpyxl.xml.constants import ARC_STYLE, SHARED_STRINGS, SHEET_MAIN_NS

from app.core.errors import TooLargeError
from app.feeds.files.xml import CHUNK_SIZE, XmlCheck

# What is held at once as a tree: a row, a text, or a part that openpyxl reads whole.
_MAX_ELEMENTS, _MAX_TREE_MB = 300_000, 20
_MAX_TEXTS, _MAX_TEXTS_MB = 3_000_000, 300
_ROWS, _ROW, _VALUE, _STRING, _INLINE, _RUN, _TEXT = (
    f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("sheetData", "row", "v", "si", "is", "r", "t")
)


class _Part:
    """Gives a part's chunks, and refuses to go on once too much has come since `let_go`."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._marks, self._size_bytes = file, 0, 0

    def let_go(self) -> None:
        self._marks = self._size_bytes = 0

    def chunks(self) -> Iterator[bytes]:
        check = XmlCheck()
        with self._file:
            while chunk := self._file.read(CHUNK_SIZE):
                self._marks += sum(map(chunk.count, b"<=&\r\n"))
                self._size_bytes += len(chunk)
                if self._marks > _MAX_ELEMENTS or self._size_bytes > _MAX_TREE_MB * 1e6:
                    limit = f"{_MAX_ELEMENTS:,} tags or {_MAX_TREE_MB} MB"
                    raise TooLargeError(f"a row or the styles have more than the limit of {limit}")
                check.feed(chunk)
                yield chunk


class _Archive(ZipFile):
    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        return b"".join(_Part(self.open(name)).chunks())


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
        if len(set(self.visible_sheets.values())) < len(self.visible_sheets):
            raise ValueError("two sheets share their cells")
        shared = reader.package.find(SHARED_STRINGS)
        self._strings: list[str] = []
        held_bytes = 0
        for text in map(_text, self._elements(shared.PartName[1:], ".", _STRING) if shared else ()):
            self._strings.append(text)
            held_bytes += sys.getsizeof(text)
            if len(self._strings) > _MAX_TEXTS or held_bytes > _MAX_TEXTS_MB * 1e6:
                limit = f"{_MAX_TEXTS:,} different texts, or {_MAX_TEXTS_MB} MB of them in memory"
                raise TooLargeError(f"the workbook has more than the limit of {limit}")

    def rows(self, sheet: str) -> Iterator[list[object]]:
        """Yield every row from the first, the empty ones too. A formula gives its saved value."""
        line = 0
        for row in self._elements(self.visible_sheets[sheet], _ROWS, _ROW):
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

    def _elements(self, name: str, parent_path: str, tag: str) -> Iterator[Element]:
        """Yield the children of one element as they are read, and take each out of the tree."""
        builder, part = TreeBuilder(), _Part(self._archive.open(name))
        document, parser = builder.start("document", {}), XMLParser(target=builder)
        for chunk in part.chunks():
            parser.feed(chunk)
            if (parent := document.find(f"*/{parent_path}")) is None:
                continue
            if parent is not document[0] and parent is not document[0][-1]:
                break  # what follows the rows is not needed
            if len(parent) > 1:  # the last child may be unfinished
                yield from (child for child in parent[:-1] if child.tag == tag)
                del parent[:-1]
                part.let_go()
        else:
            parser.close()
        yield from document.iterfind(f"*/{parent_path}/{tag}")


def _text(string: Element) -> str:
    """Join the pieces of a text, which a workbook stores apart where their fonts differ."""
    return unescape("".join(part.findtext(_TEXT) or "" for part in (string, *string.findall(_RUN))))
