"""`heatpool backtest`: run the closed loop on history, and write its reports."""

import os
import sys
from collections import Counter
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.read_options import with_read_options
from app.core.errors import InvalidInputError
from app.feeds.files.options import ReadOptions

if TYPE_CHECKING:
    from app.backtest.inputs import Inputs
    from app.backtest.report.figures import Report
    from app.backtest.results import Runs
    from app.backtest.scenario import Scenario

INTERRUPTED_STATUS = 130
_MAX_LISTED_ALERTS = 5

ScenarioName = Annotated[str, typer.Argument(help="A TOML file, or a bundled name such as heat-pumps.")]
Prices = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="Day-ahead prices; generated if not given.")
]
Weather = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="Temperature and sun; generated if needed.")
]
Regulating = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="Regulating and imbalance prices, to bid at.")
]
NoBids = Annotated[bool, typer.Option("--no-bids", help="Sell no regulating power.")]


@with_read_options
def backtest(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the three report files.")],
    options: ReadOptions,
    prices: Prices = None,
    weather: Weather = None,
    regulating: Regulating = None,
    first_day: Annotated[
        str | None, typer.Option("--from", metavar="DAY", help="The first day, such as 2023-10-01.")
    ] = None,
    end_day: Annotated[
        str | None, typer.Option("--to", metavar="DAY", help="The first day left out.")
    ] = None,
    devices: Annotated[int | None, typer.Option(help="The pool's size, instead of the scenario's.")] = None,
    seed: Annotated[int | None, typer.Option(help="The random seed, instead of the scenario's.")] = None,
    no_bids: NoBids = False,
) -> None:
    """Replay prices and weather on a simulated pool, and report what it would have saved.

    Repeat --prices, --weather or --regulating to merge several files.
    """
    # The matrices are small, and idle BLAS threads would spin on the cores that the runs need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy reads it when it is imported
    try:
        from app.backtest.inputs import load_world
        from app.backtest.loop import without_bids
        from app.backtest.report.files import prepare_folder, write_reports
        from app.backtest.scenario import load_scenario

        loaded = load_scenario(scenario, devices=devices, seed=seed)
        if no_bids:
            loaded = without_bids(loaded)
        inputs = load_world(
            loaded,
            prices=prices or [],
            weather=weather or [],
            regulating=regulating or [],
            first_day=parse_day("--from", first_day),
            end_day=parse_day("--to", end_day),
            options=options,
        )
        prepare_folder(out)
        report = write_reports(out, loaded, inputs, _run_with_progress(loaded, inputs))
    except KeyboardInterrupt:
        print("heatpool: interrupted; no report was written", file=sys.stderr)
        raise typer.Exit(INTERRUPTED_STATUS) from None
    _print_summary(report, out)


def parse_day(flag: str, typed: str | None) -> date | None:
    try:
        return None if typed is None else date.fromisoformat(typed)
    except ValueError:
        raise InvalidInputError(
            f"{flag} {typed!r} is not a day; write it as 2023-10-01", field=flag
        ) from None


def _run_with_progress(scenario: "Scenario", inputs: "Inputs") -> "Runs":
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    from app.backtest.workers import run_all
    from app.cli.interrupts import interrupts_at_checkpoints

    label = "Back-testing on synthetic data" if inputs.provenance.generated else "Back-testing"
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    # Refreshing by itself, the bar would start a thread, and the workers could not be forked.
    bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False)
    task = bar.add_task(label, total=1.0)
    with interrupts_at_checkpoints() as checkpoint, bar:

        def on_progress(done: float) -> None:
            checkpoint()
            bar.update(task, completed=done, refresh=True)

        runs = run_all(scenario, inputs.world, on_progress)
        on_progress(1.0)
    return runs


def _print_summary(report: "Report", out: Path) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from app.backtest.report import wording
    from app.backtest.report.files import FILE_NAMES
    from app.backtest.report.wording import amount, comfort_rows, counted, side_rows, subject

    tables = []
    for heads, rows in (
        (("", "Baseline", "Controlled"), side_rows(report)),
        (wording.REGULATING_HEADS, wording.regulating_rows(report)),
        (wording.FORECAST_HEADS, wording.forecast_rows(report)),
    ):
        if rows:
            tables.append(
                Table(heads[0], *(Column(head, justify="right") for head in heads[1:]), box=box.SIMPLE)
            )
            for row in rows:
                tables[-1].add_row(*row)

    outcome = Table(show_header=False, box=None, padding=(0, 2))
    saving = f"{amount(report['savings_percent'], 1, '%')} ({amount(report['savings_eur'], 2, 'EUR')})"
    outcome.add_row("Saving", saving, style="bold")
    if report["day_ahead_only"]:
        for label, share, money in wording.source_rows(report):
            outcome.add_row(f"  {label}", f"{share} ({money})")
    outcome.add_row(
        "With perfect foresight", f"{amount(report['perfect_foresight_savings_percent'], 1, '%')} (a bound)"
    )
    outcome.add_row("Share of that reached", amount(report["share_of_perfect_foresight_percent"], 1, "%"))
    outcome.add_row("Orders", wording.orders_line(report))
    outcome.add_row("Tracking error", amount(report["tracking_error_percent"], 1, "%"))
    holds = report["equal_comfort"]["holds"]
    outcome.add_row("Equal comfort", "holds" if holds else "fails", style="green" if holds else "red")

    lines = [
        f"Comfort test failed: {row.label}: {row.figure}, and must be {row.limit}."
        for row in comfort_rows(report)
        if not row.holds
    ]
    lines += report["notes"]
    gaps = Counter((gap["series"], gap["treatment"]) for gap in report["gaps"])
    lines += [f"{counted(count, 'gap')} in {series}: {what}." for (series, what), count in gaps.items()]
    alerts = sorted(report["alerts"], key=lambda alert: -alert["count"])[:_MAX_LISTED_ALERTS]
    lines += [f"Alert, {counted(alert['count'], 'time')}: {alert['text']}" for alert in alerts]
    lines.append(f"Wrote {', '.join(FILE_NAMES)} to {out}")

    # Names and paths are the user's, and may hold brackets or colons.
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(f"{report['scenario']}: {subject(report)}", style="bold", soft_wrap=True)
    console.print(*tables, outcome, "")
    console.print("\n".join(lines), soft_wrap=True)
