"""`heatpool fit house`: fit a thermal model to a file, and print it as JSON."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.read_options import read_option
from app.core.errors import InvalidInputError
from app.feeds.files.options import ENERGY_AS, ReadOptions

if TYPE_CHECKING:
    from app.feeds.files.homes.house import HouseFile
    from app.learning.house.building import Building

fit = typer.Typer(help="Fit a model to a file.", no_args_is_help=True)


class TimeUnit(StrEnum):
    SECONDS = "s"
    MINUTES = "min"
    HOURS = "h"
    DAYS = "d"


def _column(what: str, *names: str) -> Any:
    flags = [flag for name in names for flag in (f"--{name}-column", f"--{name}")]
    return typer.Option(*flags, help=f"The header, or the number, of {what}", rich_help_panel="Columns")


@fit.command()
def house(
    file: Annotated[Path, typer.Argument(help="A table of time, indoor_c, outdoor_c, heat_kw, solar_w_m2.")],
    time: Annotated[str | None, _column("the times.", "time")] = None,
    indoor: Annotated[list[str] | None, _column("the indoor temperature; once a room.", "indoor")] = None,
    outdoor: Annotated[str | None, _column("the outdoor temperature.", "outdoor")] = None,
    heat: Annotated[list[str] | None, _column("the heating's power or energy; once a room.", "heat")] = None,
    sun: Annotated[str | None, _column("the global radiation.", "sun", "solar")] = None,
    states: Annotated[int | None, typer.Option(min=1, max=3, help="Else the data decide.")] = None,
    cop: Annotated[float, typer.Option(help="The heat that a unit of the heating power gives.")] = 1.0,
    time_unit: Annotated[TimeUnit | None, typer.Option(help="Of times that are plain numbers.")] = None,
    energy_as: Annotated[str | None, typer.Option(help=ENERGY_AS)] = None,
    unit: Annotated[str | None, typer.Option(help="Where the file names none: W, or °F,W,kW/m2.")] = None,
    time_zone: Annotated[str | None, read_option("time_zone")] = None,
    date_order: Annotated[str | None, read_option("date_order")] = None,
    decimal_mark: Annotated[str | None, read_option("decimal_mark")] = None,
    sheet: Annotated[str | None, read_option("sheet")] = None,
) -> None:
    """Fit a house's thermal model to four fifths of a file, try it on the rest, and print it as JSON."""
    from app.feeds.files.homes.energy import parse_energy_as
    from app.feeds.files.homes.house import parse_house
    from app.feeds.files.homes.house_columns import NamedColumns
    from app.feeds.files.sheets.text import read_bytes
    from app.learning.house.building import fit_building, on_grid
    from app.learning.house.fit import THOROUGH

    if not 0.1 <= cop <= 10:
        raise InvalidInputError(f"--cop {cop:g} is not between 0.1 and 10", field="cop")
    options = ReadOptions(
        time_zone=time_zone, date_order=date_order, unit=unit, decimal_mark=decimal_mark, sheet=sheet
    )
    named = NamedColumns(time, indoor or (), outdoor, heat or (), sun)
    try:
        read = parse_house(read_bytes(file), named, options, time_unit, parse_energy_as(energy_as))
        _warn(file, read.notes)  # before the fit, whose failure they may explain
        series, split = on_grid(
            read.time_s, read.indoor_c, read.outdoor_c, read.heat_kw * cop, read.solar_w_m2
        )
        building = fit_building(series, split, read.rooms, [states] * 2 if states else THOROUGH)
    except InvalidInputError as error:
        raise InvalidInputError(f"{file}: {error}", field=error.field) from None
    if building.dropped_h:
        frozen = f"{building.dropped_h:g} hours of indoor readings are frozen or spikes, and are left out"
        read.notes.append(frozen)
        _warn(file, [frozen])
    print(json.dumps(_report(read, building), indent=2))


def _warn(file: Path, notes: list[str]) -> None:
    for note in notes:
        print(f"{file}: warning: {note}", file=sys.stderr)


def _report(read: "HouseFile", building: "Building") -> dict[str, Any]:
    import numpy as np

    from app.learning.house.description import describe, figures, rounded

    notes, rmse_k = [f"{note[0].upper()}{note[1:]}." for note in read.notes], building.holdout_rmse_k
    rooms = [describe(building.rooms, room) for room in range(len(read.rooms))]
    if not np.nan_to_num(read.solar_w_m2).any():
        notes.append("The file has no sun, so the model has no aperture.")
        for room in rooms:
            del room["parameters"]["aperture_m2"], room["intervals_95"]["aperture_m2"]
    if rmse_k is None:
        notes.append("The last fifth has no usable readings, so the model is untried.")
    report = rooms[0]
    if len(rooms) > 1:
        whole = {"heat_loss_kw_k": building.heat_loss_kw_k, "time_constant_h": building.time_constant_h}
        estimates, intervals = figures(whole)
        for name, room, shares in zip(read.rooms, rooms, building.shares, strict=True):
            to_kw_k = zip(read.rooms, shares * room["heat_loss_kw_k"], strict=True)
            room |= {"name": name, "to_rooms_kw_k": {other: rounded(kw_k) for other, kw_k in to_kw_k if kw_k}}
        report = {**estimates, "intervals_95": intervals, "rooms": rooms}
    tried = {"holdout_rmse_k": rmse_k and rounded(rmse_k), "step_minutes": rounded(building.step_s / 60)}
    return report | tried | {"notes": notes}
