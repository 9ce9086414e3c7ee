"""A pool's control settings. `config/control.toml` holds the defaults and explains each one."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from app.core.bundled import bundled_path
from app.core.errors import InvalidInputError


class StrictModel(BaseModel):
    """Settings that refuse unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Model = TypeVar("Model", bound=StrictModel)


def parse_settings(model: type[Model], values: Mapping[str, Any], section: str) -> Model:
    """Check `values`, and name the first key at fault as `section.key`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A mistyped key also leaves the right one missing; the typo is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in (section, *fault["loc"]) if part != "")
        if fault["type"] != "extra_forbidden":
            cause = fault["msg"].removeprefix("Value error, ")
            raise InvalidInputError(f"{key}: {cause}", field=key) from None
        known = list(model.model_fields) if len(fault["loc"]) == 1 else []
        similar = difflib.get_close_matches(str(fault["loc"][-1]), known, n=1)
        hint = f"; did you mean {similar[0]}?" if similar else ""
        raise InvalidInputError(f"{key} is not a known key{hint}", field=key) from None


Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class TariffBand(StrictModel):
    """A grid tariff in some local hours. A band whose `to_hour` is not after `from_hour` spans midnight."""

    eur_mwh: float = Field(ge=-1000, le=2000)
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(
        tuple(range(1, 13)), min_length=1, max_length=12
    )
    weekdays: tuple[Weekday, ...] = Field(WEEKDAYS, min_length=1, max_length=7)
    from_hour: float = Field(0, ge=0, lt=24, multiple_of=0.25)
    to_hour: float = Field(24, ge=0, le=24, multiple_of=0.25)


def _market_code(max_characters: int) -> AfterValidator:
    shape = re.compile(rf"((A\d\d|N[A-Z]{{2}}):)?\w[\w .,/+-]{{0,{max_characters - 1}}}")

    def check(text: str) -> str:
        if (text := text.strip()) and not shape.fullmatch(text):
            raise ValueError(f"must be a code of up to {max_characters} letters, digits and - _ . , / +")
        return text

    return AfterValidator(check)


PartyCode = Annotated[str, _market_code(16)]
ResourceCode = Annotated[str, _market_code(60)]


class ControlSettings(StrictModel):
    lock_minutes: int = Field(ge=5, le=120, multiple_of=5)
    max_block_minutes: int = Field(ge=120, le=1440, multiple_of=5)
    max_block_with_tank_minutes: int = Field(ge=120, le=1440, multiple_of=5)
    stale_minutes: int = Field(ge=10, le=120)
    schedule_valid_minutes: int = Field(ge=15, le=120)
    swap_share: float = Field(ge=0, le=1)
    pump_models: bool
    blocks_per_day: int = Field(ge=0, le=288)
    signal_hold_minutes: int = Field(ge=0, le=60, multiple_of=5)
    dispatcher: Literal["default", "random", "sorted", "pi", "switching", "set-point"]
    tank_floor_c: float = Field(ge=30, le=65)
    hold_down_to_c: float = Field(ge=5, le=65)
    charge_to_c: float = Field(ge=40, le=73)
    comfort_reserve_k: float = Field(ge=0, le=2)
    imbalance_cost_share: float = Field(ge=0, le=10)
    solve_limit_s: float = Field(gt=0, le=120)
    group_size: int = Field(ge=1, le=96)
    volume_tick_kw: float = Field(ge=0.001, le=10_000)
    price_cap_eur_mwh: float = Field(ge=100, le=100_000)
    bids: bool
    bid_confidence: float = Field(ge=0.5, le=0.999)
    min_bid_steps: int = Field(ge=1, le=1000)
    bid_gate_minutes: int = Field(ge=5, le=240)
    bid_margin_eur_mwh: float = Field(ge=0, le=1000)
    bid_limit_eur_mwh: float = Field(ge=100, le=100_000)
    mfrr_sender: PartyCode
    mfrr_receiver: PartyCode
    mfrr_resource: ResourceCode
    mfrr_min_mw: int = Field(ge=0, le=9999)
    mfrr_product: Literal["zone", "scheduled", "direct"]
    mfrr_max_minutes: int = Field(ge=0, le=1440, multiple_of=15)
    mfrr_rest_minutes: int = Field(ge=0, le=1440, multiple_of=15)
    tariff: tuple[TariffBand, ...] = Field(max_length=200)


@cache
def _default_values() -> dict[str, Any]:
    return tomllib.loads((bundled_path("config") / "control.toml").read_text(encoding="utf-8"))


def control_settings(changes: Mapping[str, Any] | None = None, section: str = "settings") -> ControlSettings:
    """Return the defaults with `changes` laid over them."""
    return parse_settings(ControlSettings, {**_default_values(), **(changes or {})}, section)
