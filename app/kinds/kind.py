"""All that the rest of the product knows of a kind of pool. docs/contributing.md shows how to add one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from app.core.arrays import Bools, Floats, Ints
from app.core.devices import Readings, Schedules
from app.core.flags import Flag
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.records import Fit, ModelParameters, Situation
from app.core.rollup import Channel, Rollup
from app.core.stored_memory import Layout
from app.core.trades import Direction
from app.dispatch import expectations, history
from app.dispatch.target import Target
from app.kinds.offer_request import Made, Map, Request
from app.kinds.outlook import Outlook
from app.learning.cycles.forecast import PumpForecast
from app.planning.planner import Planner, Solution


class Role(Enum):
    """A member's part in a mixed pool's dispatch."""

    RESERVED = auto()  # keeps to its own plan, since every correction costs it starts
    ORDINARY = auto()  # covers what the fast members cannot
    FAST = auto()  # switches at once and for free, so it takes up every error


class Words(NamedTuple):
    """How reports and messages name a kind."""

    label: str  # a heading
    plural: str = "houses"
    one: str = "house"
    starts: str = "compressor starts"
    fit_needs: str = "some days of changing power, and stored weather or outdoor_c"


@dataclass(frozen=True)
class EstimateError:
    """The estimate against the back-test's true baseline, as shares of that baseline's cost."""

    day_share: float  # the root mean square over days
    span_share: float  # the largest over a week
    days: int  # that were compared


class RoomStates(NamedTuple):
    """What a kind that estimates its rooms knows of each."""

    room_c: Floats  # NaN unless its thermometer is trusted
    is_doubted: Bools
    is_withheld: Bools  # its newest reading was not believed, so an older one must not be shown
    has_moved: Bools  # its thermometer has lately shown that it is not stuck


def _used_kw(memory: Memory, start_s: int, slot_s: int) -> float:
    return expectations.used_kw(memory.view(expectations.Responses), start_s, slot_s)


def _roll_up(pool: Pool, readings: Readings, period_s: Ints) -> Rollup:
    return history.roll_up(pool.devices, readings, period_s)


@dataclass(frozen=True, kw_only=True)
class Kind:
    """`app.control.controller` says what each of these steps takes and returns."""

    name: str
    words: Words

    # The model, the planner and the dispatcher.
    prior_model: Callable[[Pool], ModelParameters]
    fit: Callable[[Pool, Situation, int], Fit | None]
    # The power with no control, a quarter-hour a value between two past times.
    baseline_kw: Callable[[Pool, Memory, Situation, int, int], Floats]
    planner: Callable[[Pool, Memory, Situation, Outlook, int], Planner]
    new_memory: Callable[[Pool], Memory]
    observe: Callable[[Pool, Memory, Readings], Rollup]
    dispatch: Callable[[Pool, Memory, Target, int], tuple[Schedules, Rollup]]

    # What is stored.
    layout: Layout = field(default_factory=Layout)
    # Each turns the parameters of one version of the model into those of the next.
    model_migrations: tuple[Callable[[ModelParameters], ModelParameters], ...] = ()
    channels: int = len(Channel)  # the roll-up's columns; stored rows are positional, so this never changes

    # What its devices are like.
    heats_rooms: bool = True  # so it needs weather, and its homes get thermal models
    stores_in_tanks: bool = False  # so comfort also means the heat and hot water that they deliver
    thermostat_band_c: tuple[float, float, float] | None = None  # by default, if `comfort` may give a tank's
    takes_thermostat: bool = False  # a room thermostat limits it, and `thermostat_c` says where that stands
    least_ticks: int = 20  # a pool with a cap of fewer of the auction's volume ticks orders exact volumes
    estimate_error: EstimateError | None = None  # as `python -m validation.baseline_estimate` prints it
    hardware: str = ""  # the simulated fleet that a back-test steers, if not the one of this name

    # Its part in a mixed pool.
    role: Role = Role.ORDINARY
    beside_others: Callable[[Any], Planner] = lambda planner: planner  # its planner when it is not alone
    # Its power in the period from the second time, as known when deciding for the first.
    used_kw: Callable[[Memory, int, int], float] = _used_kw

    # Its part in the market.
    bid_steps: int = 2  # the steps of price in which it offers its flexibility
    adopt_plan: Callable[[Any, Solution], None] = lambda *_: None  # tells its planner the new reference
    # Tells its planner the solutions without and with a bid step, and the step's times, direction and number.
    adopt_bid_step: Callable[[Any, Solution, Solution, Bools, Direction, int], None] = lambda *_: None

    # What a kind may also do.
    roll_up: Callable[[Pool, Readings, Ints], Rollup] = _roll_up
    drop_comfort_credit: Callable[[Memory], None] = lambda _: None
    weather_error_k: Callable[[Pool, Situation, int], float] = lambda _pool, _situation, _now_s: math.nan
    flags: Callable[[Memory], Mapping[Flag, Bools]] = lambda _: {}
    rooms: Callable[[Memory, int], RoomStates | None] = lambda _memory, _now_s: None
    forecast_pump: Callable[[Memory, int], PumpForecast | None] = lambda _memory, _now_s: None
    make_offer: Callable[[Pool, Memory, Request, Map], Made] | None = None
    follow_schedules: Callable[[Memory, Ints, Ints, Floats, int], None] | None = None  # of its FlexOffers


Kinds = Mapping[str, Kind]
