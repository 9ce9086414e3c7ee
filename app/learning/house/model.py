"""The three-state model of a house (Albano et al. 2022, eqs. 1 to 3), as arrays with one row a house.

    Ci dTi/dt = Hih (Th - Ti) + Hie (Te - Ti) + Hia (Ta - Ti) + Aw Ps + gains
    Ce dTe/dt = Hie (Ti - Te) + Hea (Ta - Te)
    Ch dTh/dt = Hih (Ti - Th) + heat

H is 1/R. Ventilation (Hia) and the occupants' gains are added to the paper's model. With two states the heat
goes straight to the air, and with one there is no envelope either.

A gateway measures electric power, so heat = (power - hot water's power) * `cop(outdoor_c)`. Power alone
cannot reveal the COP's level: a wrong one scales every capacity and conductance alike, and cancels in any
prediction of power or temperature.
"""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from app.core.arrays import Bools, Floats, Ints

INDOOR, ENVELOPE, HEATER = range(3)  # the states
HEAT_KW, OUTDOOR_C, SOLAR_W_M2, ONE = range(4)  # the inputs; the last is always 1, and carries the gains

# The coordinates in which a model is fitted, chosen so that its uncertainty is nearly normal. All but the
# first are divided by the heat loss, so they do not depend on the building's size.
LOSS, INDOOR_H, ENVELOPE_H, COUPLING, VENTILATION, HEATER_H, LAG_H, SUN_K, GAINS_K = range(9)
COORDINATES = 9

COP_AT_0_C, COP_GROWTH_PER_K = 3.2, 0.02  # assumed: a brine or air pump that heats water to about 38 °C


class Status(IntEnum):
    """Whether a house has a model, and if not, why. The codes are stored."""

    IDENTIFIED = 0
    TOO_LITTLE_DATA = 1
    STUCK_SENSOR = 2
    NO_HEATING = 3
    TOO_UNCERTAIN = 4


class Parameters(NamedTuple):
    """The physical parameters. Those of a state that a model lacks are 0."""

    indoor_kwh_k: Floats  # Ci
    envelope_kwh_k: Floats  # Ce
    heater_kwh_k: Floats  # Ch
    indoor_envelope_kw_k: Floats  # Hie
    envelope_outdoor_kw_k: Floats  # Hea
    indoor_outdoor_kw_k: Floats  # Hia
    heater_indoor_kw_k: Floats  # Hih
    aperture_m2: Floats  # Aw
    gains_kw: Floats


class Discrete(NamedTuple):
    """One step with the inputs held: state' = transition @ state + response @ inputs + noise.

    A state that a model lacks follows the indoor temperature, and acts on nothing.
    """

    transition: Floats  # (houses, 3, 3)
    response: Floats  # (houses, 3, 4)
    noise_k2: Floats  # (houses, 3, 3), the noise's covariance


@dataclass(frozen=True)
class HouseModels:
    """Use only the rows that are `identified`; the others hold finite values that mean nothing."""

    status: Ints
    states: Ints  # 1, 2 or 3
    coordinates: Floats  # (houses, COORDINATES)
    covariance: Floats  # (houses, COORDINATES, COORDINATES); 0 for what was not fitted
    noise_k_sqrt_h: Floats  # (houses, 3): what the model leaves unexplained, in each state
    sensor_noise_k: Floats
    hot_water_kw: Floats  # mean electric power; 0 with no tank sensor, where it lowers the gains instead
    state_c: Floats  # (houses, 3), as estimated at `state_s`
    state_s: Ints
    hours: Floats  # of usable data

    @classmethod
    def unknown(cls, count: int) -> Self:
        return cls(
            np.full(count, Status.TOO_LITTLE_DATA, np.int64),
            np.ones(count, np.int64),
            np.zeros((count, COORDINATES)),
            np.zeros((count, COORDINATES, COORDINATES)),
            np.zeros((count, 3)),
            np.zeros(count),
            np.zeros(count),
            np.zeros((count, 3)),
            np.zeros(count, np.int64),
            np.zeros(count),
        )

    def __len__(self) -> int:
        return len(self.status)

    def take(self, rows: Ints | Bools | slice) -> "HouseModels":
        return HouseModels(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def identified(self) -> Bools:
        return self.status == Status.IDENTIFIED

    @property
    def parameters(self) -> Parameters:
        return parameters_at(self.coordinates, self.states)

    @property
    def heat_loss_kw_k(self) -> Floats:
        """The steady heat that one more kelvin indoors takes."""
        return np.exp(self.coordinates[:, LOSS])

    @property
    def time_constant_h(self) -> Floats:
        """The slowest mode's: the time in which an unheated house loses 63 % of its warmth."""
        return 1 / modes(*network(self.parameters))[0][:, 0]

    def draw(self, rng: np.random.Generator) -> Parameters:
        """Return a sample of each row's parameters. For many of one house, `take` its row many times."""
        variances, axes = np.linalg.eigh(self.covariance)
        steps = np.sqrt(np.maximum(variances, 0.0)) * rng.standard_normal(variances.shape)
        return parameters_at(self.coordinates + np.einsum("hij,hj->hi", axes, steps), self.states)


@dataclass(frozen=True)
class HouseSeries:
    """What `fit.fit_houses(series) -> HouseModels` reads: arrays of (houses, steps), NaN where unknown.

    `indoor_c` is read at the start of a step, and the inputs are means over it.
    """

    start_s: int
    step_s: float
    indoor_c: Floats
    outdoor_c: Floats
    heat_kw: Floats
    solar_w_m2: Floats
    resolution_k: Floats | None = None  # the least change that each thermometer reports, where that is known

    def take(self, rows: Ints | Bools | slice, first: int = 0, end: int | None = None) -> "HouseSeries":
        columns = self.indoor_c, self.outdoor_c, self.heat_kw, self.solar_w_m2
        start_s = self.start_s + round(first * self.step_s)
        indoor_c, outdoor_c, heat_kw, solar_w_m2 = (column[rows, first:end] for column in columns)
        resolution_k = None if self.resolution_k is None else self.resolution_k[rows]
        return HouseSeries(start_s, self.step_s, indoor_c, outdoor_c, heat_kw, solar_w_m2, resolution_k)


def cop(outdoor_c: Floats) -> Floats:
    """Return the heat that the models assume for each unit of electric power."""
    return COP_AT_0_C * np.exp(COP_GROWTH_PER_K * np.clip(outdoor_c, -25.0, 20.0))


def parameters_at(coordinates: Floats, states: Ints) -> Parameters:
    grown = np.exp(coordinates[:, :SUN_K]).T
    loss_kw_k, has_envelope, has_heater = grown[LOSS], states >= 2, states >= 3
    through_envelope_kw_k = has_envelope * loss_kw_k / (1 + grown[VENTILATION])
    heater_kwh_k = has_heater * loss_kw_k * grown[HEATER_H]
    return Parameters(
        indoor_kwh_k=loss_kw_k * grown[INDOOR_H],
        envelope_kwh_k=has_envelope * loss_kw_k * grown[ENVELOPE_H],
        heater_kwh_k=heater_kwh_k,
        indoor_envelope_kw_k=through_envelope_kw_k * (1 + grown[COUPLING]),
        envelope_outdoor_kw_k=through_envelope_kw_k * (1 + 1 / grown[COUPLING]),
        indoor_outdoor_kw_k=loss_kw_k - through_envelope_kw_k,
        heater_indoor_kw_k=heater_kwh_k / grown[LAG_H],
        aperture_m2=loss_kw_k * np.maximum(coordinates[:, SUN_K], 0.0),
        gains_kw=loss_kw_k * coordinates[:, GAINS_K],
    )


def network(parameters: Parameters) -> tuple[Floats, Floats]:
    """Return C and K of C dT/dt = -K T + sources. A missing state stands apart, and decays fast."""
    p = parameters
    capacity_kwh_k = np.stack([p.indoor_kwh_k, p.envelope_kwh_k, p.heater_kwh_k], axis=1)
    conductance_kw_k = np.zeros((len(capacity_kwh_k), 3, 3))
    conductance_kw_k[:, INDOOR, INDOOR] = p.indoor_outdoor_kw_k + p.indoor_envelope_kw_k
    conductance_kw_k[:, INDOOR, INDOOR] += p.heater_indoor_kw_k
    conductance_kw_k[:, ENVELOPE, ENVELOPE] = p.indoor_envelope_kw_k + p.envelope_outdoor_kw_k
    conductance_kw_k[:, HEATER, HEATER] = p.heater_indoor_kw_k
    for state, link_kw_k in (ENVELOPE, p.indoor_envelope_kw_k), (HEATER, p.heater_indoor_kw_k):
        conductance_kw_k[:, INDOOR, state] = conductance_kw_k[:, state, INDOOR] = -link_kw_k
        missing = capacity_kwh_k[:, state] == 0
        capacity_kwh_k[missing, state], conductance_kw_k[missing, state, state] = 1.0, 1000.0 * state
    return capacity_kwh_k, conductance_kw_k


def sources_kw(parameters: Parameters) -> Floats:
    """Return the heat that each state gets from a unit of each input."""
    p = parameters
    sources = np.zeros((len(p.gains_kw), 3, 4))
    sources[:, HEATER, HEAT_KW], sources[:, INDOOR, HEAT_KW] = p.heater_kwh_k > 0, p.heater_kwh_k == 0
    sources[:, INDOOR, OUTDOOR_C] = p.indoor_outdoor_kw_k
    sources[:, ENVELOPE, OUTDOOR_C] = p.envelope_outdoor_kw_k
    sources[:, INDOOR, SOLAR_W_M2], sources[:, INDOOR, ONE] = p.aperture_m2 / 1000, p.gains_kw
    return sources


def modes(capacity_kwh_k: Floats, conductance_kw_k: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the decay rates per hour, slowest first, and the matrices from modes to states and back."""
    root = np.sqrt(capacity_kwh_k)
    rates_per_h, shapes = np.linalg.eigh(conductance_kw_k / root[:, :, None] / root[:, None, :])
    return np.maximum(rates_per_h, 1e-9), shapes / root[:, :, None], shapes.mT * root[:, None, :]


def held_h(rates_per_h: Floats, step_h: float) -> Floats:
    """Return the integral of exp(-rate * t) over one step."""
    return -np.expm1(-rates_per_h * step_h) / rates_per_h


def discretise(parameters: Parameters, noise_k_sqrt_h: Floats, step_h: float) -> Discrete:
    """Return the exact step of any length, by way of the network's modes."""
    capacity_kwh_k, conductance_kw_k = network(parameters)
    rates_per_h, to_states, to_modes = modes(capacity_kwh_k, conductance_kw_k)
    for state, kwh_k in (ENVELOPE, parameters.envelope_kwh_k), (HEATER, parameters.heater_kwh_k):
        to_states[kwh_k == 0, state] = to_states[kwh_k == 0, INDOOR]
    driven = to_modes @ (sources_kw(parameters) / capacity_kwh_k[:, :, None])
    shaken = to_modes * noise_k_sqrt_h[:, None, :]
    spread = shaken @ shaken.mT * held_h(rates_per_h[:, :, None] + rates_per_h[:, None, :], step_h)
    return Discrete(
        transition=to_states * np.exp(-rates_per_h * step_h)[:, None, :] @ to_modes,
        response=to_states * held_h(rates_per_h, step_h)[:, None, :] @ driven,
        noise_k2=to_states @ spread @ to_states.mT,
    )
