"""`heatpool sweep`: back-tests over years, pool sizes and seeds, on local cores or a Dask cluster."""

import os
import re
import statistics
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.backtest import INTERRUPTED_STATUS, NoBids, Prices, Regulating, ScenarioName, Weather, parse_day
from app.cli.read_options import with_read_options
from app.core.errors import InvalidInputError
from app.feeds.files.options import ReadOptions

if TYPE_CHECKING:
    from app.backtest.sweep import Case, Row

FILE_NAME = "sweep.csv"
_PART = re.compile(r"([0-9]{1,10})(?:-([0-9]{1,10}))?")


def _list_option(meaning: str) -> Any:
    return typer.Option(metavar="LIST", help=meaning)


@with_read_options
def sweep(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help=f"The folder for {FILE_NAME}.")],
    options: ReadOptions,
    years: Annotated[list[str] | None, _list_option("Such as 2022-2024, or 2019,2024.")] = None,
    devices: Annotated[list[str] | None, _list_option("Pool sizes, such as 100,1000.")] = None,
    seeds: Annotated[list[str] | None, _list_option("Such as 1-5.")] = None,
    prices: Prices = None,
    weather: Weather = None,
    regulating: Regulating = None,
    first_day: Annotated[
        str | None,
        typer.Option("--from", metavar="DAY", help="The first day; --years moves it to each year."),
    ] = None,
    end_day: Annotated[
        str | None, typer.Option("--to", metavar="DAY", help="The first day left out.")
    ] = None,
    no_bids: NoBids = False,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Local processes.", show_default="one a core")
    ] = None,
    dask_address: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", envvar="HEATPOOL_DASK_ADDRESS", help="Run on this Dask scheduler."),
    ] = None,
    dask_wait_s: Annotated[
        float,
        typer.Option(
            min=0.1, max=3600, envvar="HEATPOOL_DASK_WAIT_S", help="The wait for it, and for a worker."
        ),
    ] = 10,
) -> None:
    """Back-test every combination of years, pool sizes and seeds, and compare them."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the workers
    rows: list[Row] = []
    try:
        from app.backtest import sweep as sweeps
        from app.backtest.inputs import load_world
        from app.backtest.loop import without_bids
        from app.backtest.report.files import prepare_folder
        from app.feeds.files.cells.times import FIRST_YEAR, LAST_YEAR

        numbers = partial(_numbers, most=sweeps.MOST_CASES)
        if not all(FIRST_YEAR <= year < LAST_YEAR for year in numbers("--years", years)):
            raise InvalidInputError(f"--years must be from {FIRST_YEAR} to {LAST_YEAR - 1}", field="--years")
        load = partial(
            load_world,
            prices=prices or [],
            weather=weather or [],
            regulating=regulating or [],
            options=options,
        )
        cases = sweeps.plan_cases(
            scenario,
            sweeps.periods(
                numbers("--years", years), parse_day("--from", first_day), parse_day("--to", end_day)
            ),
            numbers("--devices", devices) or [None],
            numbers("--seeds", seeds) or [None],
            lambda loaded, span: load(loaded, first_day=span[0], end_day=span[1]),
            without_bids if no_bids else lambda loaded: loaded,
        )
        prepare_folder(out, [FILE_NAME])
        with _spread(len(cases), workers, dask_address, dask_wait_s) as map_cases:
            _run(cases, map_cases, rows, out / FILE_NAME)
    except KeyboardInterrupt:
        kept = f"{out / FILE_NAME} holds the first {len(rows)}" if rows else "nothing was written"
        print(f"heatpool: interrupted; {kept}", file=sys.stderr)
        raise typer.Exit(INTERRUPTED_STATUS) from None
    _print_summary(cases[0].scenario.name, rows, out / FILE_NAME)


def _numbers(flag: str, typed: list[str] | None, most: int) -> list[int]:
    """Read lists such as `1-3,7`, in their order and without repeats."""
    numbers: list[int] = []
    for part in (part.strip() for each in typed or [] for part in each.split(",")):
        found = _PART.fullmatch(part)
        if not found or not (span := range(int(found[1]), int(found[2] or found[1]) + 1)):
            raise InvalidInputError(
                f"{flag}: {part!r} is not a whole number or a range such as 1-5", field=flag
            )
        if len(numbers) + len(span) > most:
            raise InvalidInputError(f"{flag}: the limit is {most:,} back-tests", field=flag)
        numbers += span
    return list(dict.fromkeys(numbers))


@contextmanager
def _spread(
    cases: int, workers: int | None, address: str | None, wait_s: float
) -> Iterator[Callable[..., Any]]:
    from app.cli.interrupts import interrupts_at_checkpoints
    from app.compute.cluster import DaskExecutor, checked_address
    from app.compute.local import LocalExecutor, usable_cores
    from app.compute.workers import Executor, Workers

    start: Callable[[], Executor]
    if address:
        try:
            start = partial(DaskExecutor, checked_address(address), wait_s)
        except ValueError as error:
            raise InvalidInputError(f"--dask-address {error}", field="--dask-address") from None
    elif (count := min(workers or usable_cores(), cases)) > 1:
        start = partial(LocalExecutor, count)
    else:
        yield map
        return
    with interrupts_at_checkpoints() as checkpoint, closing(Workers(start, checkpoint=checkpoint)) as spread:
        yield spread.map


def _run(cases: "list[Case]", map_cases: Callable[..., Any], rows: "list[Row]", path: Path) -> None:
    """Rewrite the file after each case, so that a sweep which is cut short keeps what it has done."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    from app.backtest.sweep import as_csv, run_case

    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task, staged = bar.add_task("Back-testing", total=len(cases)), path.with_name(f".{path.name}")
        for row in map_cases(run_case, cases):
            try:
                staged.write_text(as_csv([*rows, row]), encoding="utf-8")
                staged.replace(path)
            except OSError as error:
                raise InvalidInputError(
                    f"{path} cannot be written: {error.strerror}", field="--out"
                ) from None
            rows.append(row)
            bar.advance(task)


def _print_summary(name: str, rows: "list[Row]", path: Path) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from app.backtest.report.wording import amount, counted

    heads = "Devices", "Saving", "Least", "Most", "Bound", "Tracking", "Comfort"
    columns = (Column(head, justify="right") for head in heads)
    table = Table(
        "From", "To", *columns, box=box.SIMPLE, collapse_padding=True, pad_edge=False, show_edge=False
    )
    for (first, end, devices), group in groupby(rows, lambda row: (row["from"], row["to"], row["devices"])):
        own = list(group)
        figures = [
            (statistics.fmean, "savings_percent"),
            (min, "savings_percent"),
            (max, "savings_percent"),
            (statistics.fmean, "perfect_foresight_savings_percent"),
            (statistics.fmean, "tracking_error_percent"),
        ]
        cells = [amount(_over(own, column, summed), 1) for summed, column in figures]
        table.add_row(
            first, end, f"{devices:,}", *cells, f"{sum(row['equal_comfort'] for row in own)}/{len(own)}"
        )
    lines = [
        "Percentages are means over the seeds, beside the least and the most saving.",
        "Comfort counts the seeds in which equal comfort holds.",
    ]
    if any(row["synthetic"] for row in rows):
        lines.append("Prices or weather are synthetic, so this says nothing of a real year.")
    if any(row["baseline_cost_eur"] <= abs(row["savings_eur"]) for row in rows):
        lines.append(
            "A baseline is negative or tiny, so its percentage misleads; see savings_eur in the file."
        )
    if gapped := sum(row["gaps"] > 0 for row in rows):
        lines.append(f"The files have gaps in {counted(gapped, 'back-test')}; heatpool backtest lists them.")
    console = Console(markup=False, highlight=False, emoji=False, width=120)  # never cuts a cell short
    console.print(f"{name}: {counted(len(rows), 'back-test')}", style="bold", soft_wrap=True)
    console.print(table)
    console.print("\n".join(["", *lines, f"Wrote {path}"]), soft_wrap=True)


def _over(rows: "list[Row]", column: str, summed: Any) -> float | None:
    known = [row[column] for row in rows if row[column] is not None]
    return summed(known) if known else None
