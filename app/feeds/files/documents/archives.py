"""The files in a zip or gzip archive, unpacked in memory and within limits."""

import gzip
import io
import lzma
import zipfile
import zlib

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.sheets.table import quote
from app.feeds.files.sheets.text import MAX_FILE_MB
from app.feeds.files.sheets.workbook import check_members

MAX_MEMBERS = 5000  # This allows ten years at one document a day.

_MAX_BYTES = MAX_FILE_MB * 1_000_000
_WORKBOOK_PARTS = frozenset({"[Content_Types].xml", "mimetype"})
# zipfile unpacks the other compression methods with no limit on the size of a block.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, ValueError, OverflowError, RuntimeError),
)


def unpack(content: bytes) -> list[tuple[str, bytes]] | None:
    """Return each file's name and content, or None if this is not an archive. A workbook is not one."""
    try:
        if content.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
                unpacked = file.read(_MAX_BYTES + 1)
            _check_size(len(unpacked))
            return [("", unpacked)]
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            check_members(content, MAX_MEMBERS)
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                return _unzip(archive)
    except _DAMAGE:
        raise InvalidInputError("the archive is damaged or cut short; download it again") from None
    return None


def _unzip(archive: zipfile.ZipFile) -> list[tuple[str, bytes]] | None:
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return None
    members = [member for member in archive.infolist() if not _is_clutter(member.filename)]
    _check_size(sum(member.file_size for member in members))
    return [(member.filename, _read(archive, member)) for member in members]


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise InvalidInputError(f"{quote(member.filename)} in the archive has a password; unpack it first")
    if member.compress_type not in _METHODS:
        raise InvalidInputError(f"{quote(member.filename)} is not packed with deflate; unpack it first")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # a bounded read, since the stated size may be false


def _is_clutter(name: str) -> bool:
    """Tell whether a member is a folder, or a hidden file that macOS or Windows added."""
    base = name.rpartition("/")[2]
    return name.startswith("__MACOSX/") or base.startswith(".") or base in ("", "Thumbs.db", "desktop.ini")


def _check_size(size_bytes: int) -> None:
    if size_bytes > _MAX_BYTES:
        raise TooLargeError(f"the archive unpacks to more than the limit of {MAX_FILE_MB} MB")
