"""From a file to text, in whatever encoding it was saved."""

import codecs
import re
import sys
from pathlib import Path

from app.core.errors import InvalidInputError, TooLargeError

MAX_FILE_MB = 100  # This allows some fifty years of quarter-hours.

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF",
}
_CP1252_BY_ESCAPE = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_SAMPLE_SIZE = 4096
_EMOJI = re.compile(rb"[\xf0-\xf4][\x80-\xbf]{3}")
_BINARY_CHARACTERS = frozenset(map(chr, range(9)))


def read_bytes(path: Path, limit_mb: int = MAX_FILE_MB) -> bytes:
    """Return the content of a file or a pipe. The caller names the file in any error."""
    limit_bytes = limit_mb * 1_000_000
    try:
        with path.open("rb") as file:
            content = file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InvalidInputError("there is no such file; check the path") from None
    except IsADirectoryError:
        raise InvalidInputError("this is a folder; name a file in it") from None
    except OSError as error:
        raise InvalidInputError(f"the file cannot be read: {error.strerror}") from None
    if len(content) > limit_bytes:
        raise TooLargeError(f"the file is larger than the limit of {limit_mb} MB")
    return content


def check_text_size(size_bytes: int, most_mb: int = MAX_FILE_MB) -> None:
    """One € makes Python keep every character of a text in two bytes, and one emoji in four."""
    if size_bytes > most_mb * 1.001e6:
        limit = f"{MAX_FILE_MB} MB, or {most_mb // 4} MB with emoji"
        if most_mb // 2 < MAX_FILE_MB:
            limit += f", or {most_mb // 2} MB with signs such as €"
        raise TooLargeError(f"the text is larger than the limit of {limit}")


def from_utf8(content: bytes, errors: str = "strict") -> str:
    """Refuse a text that is too wide before it takes its memory."""
    if len(content) > MAX_FILE_MB * 5e5 and not content.isascii() and _EMOJI.search(content):
        check_text_size(4 * len(content), 2 * MAX_FILE_MB)
    return content.decode(errors=errors)


def decode(content: bytes, *, keeps_inner_marks: bool = False) -> str:
    """Return the text, with every line end as a line feed.

    Joined files leave byte-order marks in the middle. Within a line of a table, one may be part of an id.
    """
    for signature, what in _SIGNATURES.items():
        if content.startswith(signature):
            raise InvalidInputError(f"this is {what}, not text; unpack it or save it as plain text")
    if (encoding := _encoding(content)) == "utf-8":
        # Bytes are tidied in a quarter of the memory that text may take.
        content = content.removeprefix(codecs.BOM_UTF8).replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
        text = from_utf8(content, "surrogateescape")
        del content
        if not text.isascii() and _NOT_UTF8.search(text):
            # Such bytes are read as Western European. Times and units need no other code page.
            text = text.translate(_CP1252_BY_ESCAPE)
    else:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            raise InvalidInputError(f"the {encoding.upper()} text is damaged; save it again") from None
    check_text_size(sys.getsizeof(text), 2 * MAX_FILE_MB)
    for line_end in ("\r\r\n", "\r\n", "\r", "\n\ufeff"):
        text = text.replace(line_end, "\n")
    text = text.lstrip("\ufeff") if keeps_inner_marks else text.replace("\ufeff", "")
    text = text.rstrip("\x00\x1a")  # as DOS tools end a file
    if "\x00" in text or not _BINARY_CHARACTERS.isdisjoint(text[:_SAMPLE_SIZE]):
        raise InvalidInputError("this is a binary file, not text; save it as plain text")
    if not text or text.isspace():
        raise InvalidInputError("the file is empty")
    return text


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero in every other byte.
    sample = content[:_SAMPLE_SIZE]
    even_zeros, odd_zeros = sample[::2].count(0), sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(sample) * 0.35:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"
