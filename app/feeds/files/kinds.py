"""The kinds of file, what each holds, and the values that it may have."""

from dataclasses import dataclass

import numpy as np

from app.core import limits
from app.core.arrays import Floats
from app.feeds.files.sheets.table import Column

# A pyranometer radiates to the night sky, and reads a little under zero.
_NIGHT_SOLAR_W_M2 = 30.0


@dataclass(frozen=True)
class Quantity:
    """A column of the clean CSV. A value up to `slack_below` under its range is raised to the range."""

    name: str
    unit: str
    possible: limits.Range
    slack_below: float = 0.0

    def checked(self, values: Floats, column: Column) -> Floats:
        """Return the values parsed from `column`, or raise an error for the first that is out of range."""
        low, high = self.possible
        no_value = np.isin(values, limits.no_value_codes(self.name))
        impossible = no_value | (values < low - self.slack_below) | (values > high)
        if not impossible.any():
            return np.maximum(values, low) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
        row = int(impossible.argmax())
        if no_value[row]:
            raise column.fault(row, 'is a code for "no value"; leave the cell empty instead')
        raise column.fault(
            row,
            f"is outside {low:g} to {high:g} {self.unit}; check the unit, or leave the cell empty if unknown",
        )


@dataclass(frozen=True)
class Kind:
    """`quantities` are in the clean CSV's order. A file must have `main`, and may lack the others."""

    name: str
    quantities: tuple[Quantity, ...]
    main: Quantity
    is_price: bool

    @property
    def header(self) -> str:
        return ",".join(["start", *(quantity.name for quantity in self.quantities)])


PRICE = Quantity("price_eur_mwh", "EUR/MWh", limits.SPOT_EUR_MWH)
UP = Quantity("up_eur_mwh", "EUR/MWh", limits.REGULATING_EUR_MWH)
DOWN = Quantity("down_eur_mwh", "EUR/MWh", limits.REGULATING_EUR_MWH)
IMBALANCE = Quantity("imbalance_eur_mwh", "EUR/MWh", limits.REGULATING_EUR_MWH)
TEMPERATURE = Quantity("temperature_c", "°C", limits.OUTDOOR_C)
SOLAR = Quantity("solar_w_m2", "W/m²", limits.SOLAR_W_M2, slack_below=_NIGHT_SOLAR_W_M2)

PRICES = Kind("prices", (PRICE,), PRICE, is_price=True)
REGULATING = Kind("regulating", (UP, DOWN, IMBALANCE), IMBALANCE, is_price=True)
WEATHER = Kind("weather", (TEMPERATURE, SOLAR), TEMPERATURE, is_price=False)
KINDS = {kind.name: kind for kind in (PRICES, REGULATING, WEATHER)}
