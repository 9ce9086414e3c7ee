"""`heatpool read`: print a file as the clean CSV."""

import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.read_options import with_read_options
from app.feeds.files.options import ReadOptions

if TYPE_CHECKING:
    from app.feeds.files.rows import Rows

_MAX_LISTED_GAPS = 20


class FileKind(StrEnum):
    PRICES = "prices"
    REGULATING = "regulating"
    WEATHER = "weather"


@with_read_options
def read(
    kind: Annotated[FileKind, typer.Argument(help="What the file holds.")],
    file: Annotated[Path, typer.Argument(help="The file to read.")],
    options: ReadOptions,
) -> None:
    """Print a file of prices or weather as a clean CSV, and its gaps and assumptions on standard error."""
    from app.feeds.files.clean_csv import format_clean_csv
    from app.feeds.files.kinds import KINDS
    from app.feeds.files.series import read_rows
    from app.feeds.files.zones import check_zone

    if options.zone is not None:
        check_zone(options.zone)
    rows = read_rows(file, KINDS[kind], options)
    for note in rows.notes:
        print(f"{file}: warning: {note}", file=sys.stderr)
    try:
        sys.stdout.writelines(format_clean_csv(rows))
        sys.stdout.flush()
        _report_gaps(file, rows)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _report_gaps(file: Path, rows: "Rows") -> None:
    from app.core.timegrid import HOUR_S, format_time

    for quantity in rows.kind.quantities:
        series = rows.series(quantity)
        gaps_s = series.gaps_s(series.start_s, series.end_s)
        if gaps_s == [(series.start_s, series.end_s)]:
            print(f"{file}: {quantity.name} has no values", file=sys.stderr)
            continue
        for start_s, end_s in gaps_s[:_MAX_LISTED_GAPS]:
            extent = f"from {format_time(start_s)} to {format_time(end_s)} ({(end_s - start_s) / HOUR_S:g} h)"
            print(f"{file}: gap in {quantity.name} {extent}", file=sys.stderr)
        if len(gaps_s) > _MAX_LISTED_GAPS:
            print(f"{file}: {quantity.name} has {len(gaps_s)} gaps in all", file=sys.stderr)
