"""`heatpool fleet`."""

from typing import Annotated

import typer

from app.core.errors import InvalidInputError
from app.demo.stopping import until_signalled


def fleet(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or a bundled name such as heat-pumps.")],
    url: Annotated[str, typer.Option(help="The service's address, such as http://127.0.0.1:8000.")],
    key: Annotated[str | None, typer.Option(envvar="HEATPOOL_OPERATOR_KEY", help="An operator key.")] = None,
    devices: Annotated[int | None, typer.Option(help="The pool's size, instead of the scenario's.")] = None,
    seed: Annotated[int | None, typer.Option(help="The random seed, instead of the scenario's.")] = None,
    days: Annotated[int | None, typer.Option(min=1, help="Stop after this many days.")] = None,
    wait_s: Annotated[
        float, typer.Option("--wait", min=0, metavar="SECONDS", help="How long to wait for the service.")
    ] = 300,
    no_prices: Annotated[
        bool, typer.Option("--no-prices", help="Publish no prices and take no bids: the zone is real.")
    ] = False,
) -> None:
    """Run simulated gateways against a service. They move a manual clock, or else keep real time."""
    with until_signalled() as stop:
        from app.backtest.scenario import load_scenario

        loaded = load_scenario(scenario, devices=devices, seed=seed)
        if not key:
            raise InvalidInputError("give an operator key, in HEATPOOL_OPERATOR_KEY or --key", field="--key")

        from app.demo.gateways import run_gateways

        run_gateways(loaded, url, key, stop, days=days, wait_s=wait_s, with_prices=not no_prices)
    if days is not None and stop.signal_number is not None:
        raise typer.Exit(128 + stop.signal_number)
