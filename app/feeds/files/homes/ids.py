"""What spreadsheets and copying do to a device's id. Ids that lose digits merge different homes."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.feeds.files.homes.records import Fault, Records
from app.feeds.files.sheets.big_table import Cells
from app.feeds.files.sheets.table import quote

_NAMED_REPEATS = 20
_MEND = "format the column as text, and enter the ids again"
_ROUNDED = f"is a long id that a spreadsheet has rounded; {_MEND}"
_ZEROED = f"looks like a long id whose digits after the 15th a spreadsheet has turned to zeros; {_MEND}"
_SPOILT = {
    # 5,71313E+17, but not 1e5, which is a fair name.
    re.compile(r"-?\d(?:(?:[.,]\d+)?E\+\d{2,3}|[.,]\d+E\d\d)", re.I): _ROUNDED,
    re.compile(r"#{4,}|#(?:N/A|REF!|NAME\?|VALUE!|NUM!|DIV/0!)"): f"is a spreadsheet's error; {_MEND}",
    re.compile(r"\d{4}-\d\d-\d\d 00:00:00"): f"is an id that a spreadsheet has made a date; {_MEND}",
}
_KEPT_DIGITS = 15
_LONG_NUMBER = re.compile(r"([1-9]\d{15,}|[1-9]\d{0,2}(?:[ ,.'\xa0\u202f]\d{3}){5,})(?:[.,]00?)?")
_TELLING_ZEROS = 6  # intact ids have so many by chance in one list of a million


def plain_id(cell: str) -> str:
    """Normalise the invisible changes that copying makes to an id: separate accents, and spaces."""
    plain = cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\xa0", " ")
    return plain.rstrip().strip("\u200b\u200e\u200f\ufeff")


def why_spoilt(cell: str) -> str:
    """Return the cause if only a spreadsheet would have written this id, and otherwise nothing."""
    return next((cause for form, cause in _SPOILT.items() if form.fullmatch(cell.strip())), "")


def why_unknown(cell: str) -> str:
    """Return what a spreadsheet may have done to an id that no device has."""
    return why_spoilt(cell) or _ZEROED * (_lost_digits(cell) > 1)


def check_listed_ids(records: Records, ids: Cells) -> None:
    """Refuse the spoilt ids of a list of devices, and note those that repeat or are in doubt."""
    records.faults.append(refusal(ids, ids.where(why_spoilt), "id"))
    tails = [_digits(cell)[_KEPT_DIGITS:] for cell in ids.distinct]
    zeros = np.array([0 if tail.strip("0") else len(tail) for tail in tails])
    lost = np.array(list(map(_lost_digits, ids.distinct)))
    is_repeated = np.bincount(ids.position, minlength=len(lost)) > 1
    # One in ten spoilt ids keeps a right check digit, so it vouches for nothing among others that are wrong.
    are_all_zeroed = not "".join(tails).strip("0")
    if are_all_zeroed and (lost.any() or is_repeated[zeros > 0].any()):
        lost = zeros
    is_merged = is_repeated & (lost > (0 if are_all_zeroed else 1))
    is_sure = is_merged | ((lost > 0) & are_all_zeroed & (lost.sum() >= _TELLING_ZEROS))
    records.refuse("id", is_sure[ids.position], f"{_ZEROED}. If they are right, send the list as JSON")
    if len(rows := np.flatnonzero(lost[ids.position] > (1 if are_all_zeroed else 2))):
        more = f" (and {len(rows) - 1:,} more)" * (len(rows) > 1)
        records.notes.append(f"line {ids.lines[rows[0]]}{more}: {quote(ids.at(rows[0]))} {_ZEROED}")
    first_line: dict[str, int] = {}
    repeats = [
        (line, each)
        for each, line in zip(map(plain_id, ids.whole().cells), ids.lines.tolist(), strict=True)
        if first_line.setdefault(each, line) != line
    ]
    records.notes += [
        f"line {line}: the id {quote(each)} repeats line {first_line[each]}, and is one device"
        for line, each in repeats[:_NAMED_REPEATS]
    ]
    if len(repeats) > _NAMED_REPEATS:
        records.notes.append(f"{len(repeats) - _NAMED_REPEATS:,} more lines repeat an id")


def refusal(ids: Cells, is_bad: Bools, field: str) -> Fault:
    return Fault(is_bad, lambda row: f"{field}: {quote(ids.at(row))} {why_unknown(ids.at(row)) or _ZEROED}")


def contradictions(device: Ints, time_s: Ints, values: Mapping[str, Floats], is_good: Bools) -> Ints:
    """Return for each row the earlier one that gives its device and time another value, or else -1."""
    keys = np.where(is_good, (device.astype(np.int64) << 32) + time_s, -1)
    rows = np.argsort(keys, kind="stable")
    repeats = np.diff(keys[rows]) == 0
    rows = rows[(np.append(repeats, False) | np.append(False, repeats)) & is_good[rows]]
    earlier = np.full(len(time_s), -1)
    for column in values.values():
        own = rows[~np.isnan(column[rows])]
        differs = (np.diff(keys[own]) == 0) & (np.diff(column[own]) != 0)
        earlier[own[1:][differs]] = own[:-1][differs]
    return earlier


def merged_homes(ids: Cells, is_contradicted: Bools) -> Bools:
    """Mark all rows of each id that ends in a spreadsheet's zeros, and has two readings for one time."""
    doubted = np.unique(ids.position[is_contradicted]).tolist()
    zeroed = [at for at in doubted if set(_digits(ids.distinct[at])[_KEPT_DIGITS:]) == {"0"}]
    return np.isin(ids.position, zeroed)


def _digits(cell: str) -> str:
    """Return the digits of a number that is too long for a spreadsheet, and otherwise nothing."""
    return re.sub(r"\D", "", number[1]) if (number := _LONG_NUMBER.fullmatch(cell.strip())) else ""


def _lost_digits(cell: str) -> int:
    """Count the zeros after the 15th digit, if there is nothing else, and no check digit vouches for them."""
    digits = _digits(cell)
    if digits[_KEPT_DIGITS:].strip("0") or _is_metering_point(digits):
        return 0
    return len(digits[_KEPT_DIGITS:])


def _is_metering_point(digits: str) -> bool:
    """A metering point's number (GSRN) has 18 digits, of which the last is GS1's check digit."""
    return len(digits) == 18 and (3 * sum(map(int, digits[::2])) + sum(map(int, digits[1::2]))) % 10 == 0
