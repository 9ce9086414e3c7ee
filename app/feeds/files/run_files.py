"""Read a back-test's files. They share one set of options, but each file gets only those that it needs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from app.core.errors import InvalidInputError
from app.core.series import RegulatingPrices, Series, Weather
from app.feeds.files.kinds import PRICES, REGULATING, WEATHER, Kind
from app.feeds.files.options import ReadOptions, flag_of
from app.feeds.files.rows import Rows
from app.feeds.files.series import merge_files, read_rows

_PICKS = ("time_column", "value_column", "sheet")
_SPELLINGS = ("date_order", "decimal_mark")


def read_run_files(
    prices: Sequence[Path],
    weather: Sequence[Path],
    regulating: Sequence[Path],
    options: ReadOptions,
    notes: list[str] | None = None,
) -> tuple[Series, Weather, RegulatingPrices]:
    """Return the merged series, and add to `notes` what was assumed about each file."""
    paths = {PRICES: prices, WEATHER: weather, REGULATING: regulating}
    files = _read({kind: given for kind, given in paths.items() if given}, options)
    notes = [] if notes is None else notes
    for kind in files:
        for path, rows in zip(paths[kind], files[kind], strict=True):
            notes += [f"{path.name}: {note}." for note in rows.notes]
    spot, outdoors, balancing = (merge_files(paths[kind], files.get(kind, []), kind) for kind in paths)
    return spot[0], Weather(*outdoors), RegulatingPrices(*balancing)


def _read(paths: Mapping[Kind, Sequence[Path]], options: ReadOptions) -> dict[Kind, list[Rows]]:
    """Give each file the options that it needs. An unneeded column or sheet goes to the kind that has it."""
    if len(paths) == 1:
        return {kind: [read_rows(path, kind, options) for path in paths[kind]] for kind in paths}
    withheld = {name for name in _PICKS + _SPELLINGS if getattr(options, name) is not None}
    found = {
        kind: [_read_with_least(path, kind, options, withheld) for path in paths[kind]] for kind in paths
    }
    unused = withheld.intersection(_PICKS, *(left for files in found.values() for _, left in files))
    if unused:
        fitting = {}
        for kind in paths:
            with suppress(InvalidInputError):
                fitting[kind] = [
                    _read_with_least(path, kind, options, withheld - unused) for path in paths[kind]
                ]
        if len(fitting) != 1 and unused != {"sheet"}:
            raise InvalidInputError(
                f"{flag_of(min(unused))} fits {'several' if fitting else 'none'} of the files; leave it out, "
                "or first turn the file that it is for into a clean one with heatpool read",
                field=min(unused),
            )
        found |= fitting
    return {kind: [rows for rows, _ in files] for kind, files in found.items()}


def _read_with_least(
    path: Path, kind: Kind, options: ReadOptions, withheld: set[str]
) -> tuple[Rows, set[str]]:
    """Read a file, adding `withheld` options only as its errors ask. Return the rows and those not added."""
    try:
        return read_rows(path, kind, replace(options, **dict.fromkeys(withheld))), withheld
    except InvalidInputError as error:
        asked = {name for name in withheld if flag_of(name) in str(error)} or withheld.intersection(_PICKS)
        if not asked:
            raise
        try:
            return _read_with_least(path, kind, options, withheld - asked)
        except InvalidInputError as later:
            raise (error if later.field in asked and error.field not in asked else later) from None
