"""The entry point: gathers the commands, and turns an error into one line."""

import sys

import typer

from app.cli.backtest import backtest
from app.cli.backup import backup, restore
from app.cli.demo import demo
from app.cli.fit import fit
from app.cli.fleet import fleet
from app.cli.read import read
from app.cli.serve import serve
from app.cli.sweep import sweep
from app.core.errors import HeatpoolError

cli = typer.Typer(
    help="An open virtual power plant for heat pumps and water heaters.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.command()(serve)
cli.command()(demo)
cli.command()(fleet)
cli.command()(backtest)
cli.command()(sweep)
cli.command()(read)
cli.command()(backup)
cli.command()(restore)
cli.add_typer(fit, name="fit")


def main() -> None:
    try:
        cli()
    except HeatpoolError as error:
        print(f"heatpool: {error}", file=sys.stderr)
        sys.exit(1)
