"""`heatpool demo`."""

from pathlib import Path
from typing import Annotated

import typer

from app.demo.stopping import until_signalled

_DEVICES = 200


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65_535, help="The service's port.", show_default="8000 if free")
    ] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the database here, and go on from it the next time.")
    ] = None,
    days: Annotated[
        int | None, typer.Option(min=1, help="Run this many days at full speed, then print the outcome.")
    ] = None,
    devices: Annotated[
        int | None, typer.Option(help="The pool's size.", show_default=f"the scenario's, up to {_DEVICES}")
    ] = None,
    scenario: Annotated[
        str, typer.Option(help="A TOML file, or a bundled name such as sg-ready.")
    ] = "heat-pumps",
    history_days: Annotated[
        int, typer.Option(min=0, help="Hurry through this many days, then print a link to the console.")
    ] = 2,
    speed: Annotated[
        int, typer.Option(min=1, help="After that, run this many times as fast as real time.")
    ] = 300,
) -> None:
    """Watch a simulated pool buy its energy, sell regulating power and deliver both. Needs no set-up."""
    with until_signalled() as stop:
        from app.backtest.scenario import load_scenario
        from app.demo.show import run_demo

        if devices is None:
            devices = min(load_scenario(scenario).pool.devices, _DEVICES)
        pace = {"history_days": history_days, "speed": speed}
        run_demo(
            load_scenario(scenario, devices=devices), stop, port=port, data_dir=data_dir, days=days, **pace
        )
    if days is not None and stop.signal_number is not None:
        raise typer.Exit(128 + stop.signal_number)
