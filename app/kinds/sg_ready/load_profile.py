"""The heat demand of an SG-Ready pool, as electric power, from the weather and the time of day.

It starts from the standard load profile (Triebel 2017, eqs. 4.1 to 4.3), which is flat through a day, and
adds what section 4.3 finds missing there: the hour, the sun, and cold peaks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import nnls

from app.core.arrays import Bools, Floats, Ints
from app.core.filters import first_order
from app.core.timegrid import QUARTER_H
from app.learning.pool_history import Conditions

_REFERENCE_C = 17.0  # of eq. 4.2
_DAY_WEIGHTS = (0.5, 0.3, 0.15, 0.05)  # eq. 4.1
_QUARTERS_PER_DAY = 96
# Houses differ in their balance temperature, their solar gain and when their heating season ends. Each
# combination is one term of the regression. The values are assumptions that span the likely range.
_BALANCE_C = (8.0, 13.0, 18.0, 22.0)
_SUN_K_PER_KW_M2 = (0.0, 20.0, 50.0)
_SEASON_C = (11.0, 13.0, 15.0, 30.0)
_COP_LOSS_A_K = 0.03
_FALL_OVER_H = (0.25, 0.75, 24.0)
_FROST_C = -5.0  # below this, backup heaters are assumed to run too
_HEATING_TERMS = 2 + len(_FALL_OVER_H) + len(_BALANCE_C) * len(_SUN_K_PER_KW_M2) * len(_SEASON_C)
_HALF_LIFE_DAYS = 14.0


def _smoothed(values: Floats, over_h: float) -> Floats:
    kept = np.exp(-QUARTER_H / over_h)
    start = values[:_QUARTERS_PER_DAY].mean()
    return first_order(values - start, kept, 1 - kept) + start


def equivalent_c(outdoor_c: Floats) -> Floats:
    """Eq. 4.1, over the 24 hours up to each quarter-hour and the three such days before."""
    weights = np.repeat(_DAY_WEIGHTS, _QUARTERS_PER_DAY) / _QUARTERS_PER_DAY
    padded = np.concatenate([np.full(len(weights) - 1, outdoor_c[:_QUARTERS_PER_DAY].mean()), outdoor_c])
    return np.convolve(padded, weights, "valid")


def temperature_number_k(equivalent: Floats) -> Floats:
    """Eq. 4.2, the Temperaturmaßzahl."""
    return np.maximum(_REFERENCE_C - equivalent, 1.0)


def standard_scale_kw_k(power_kw: Floats, number_k: Floats) -> float:
    """Eq. 4.3."""
    return float(power_kw.sum() / number_k.sum())


@dataclass(frozen=True)
class Terms:
    """What the profile is a weighted sum of, a row a quarter-hour."""

    heating: Floats  # a column a term, each about 1 on a day at 7 °C; the first is the standard profile
    in_season: Floats
    hour: Ints
    weekend: Bools
    equivalent_c: Floats

    def cut(self, rows: slice | Bools) -> "Terms":
        return Terms(*(values[rows] for values in vars(self).values()))


def terms_of(conditions: Conditions, weekend: Bools, rows: slice) -> Terms:
    """Return the terms of some `rows`. The days before them matter too."""
    equivalent, hour = equivalent_c(conditions.outdoor_c)[rows], conditions.hour[rows]
    outdoor_c, solar = conditions.outdoor_c, conditions.solar_kw_m2
    felt_c = (0.7 * outdoor_c + 0.3 * _smoothed(outdoor_c, 8.0))[rows]
    sun = (0.6 * solar + 0.4 * _smoothed(solar, 6.0))[rows]
    lacking_k = np.subtract.outer(_BALANCE_C, felt_c + np.multiply.outer(_SUN_K_PER_KW_M2, sun)).clip(0)
    power = lacking_k.reshape(-1, len(hour)) * np.exp(_COP_LOSS_A_K * (7 - outdoor_c[rows].clip(-25))) / 10
    seasons = 1 / (1 + np.exp(np.subtract.outer(_smoothed(outdoor_c, 36.0)[rows], _SEASON_C) / 0.7))
    heating = (seasons[:, :, None] * power.T[:, None, :]).reshape(len(hour), -1)
    standard = temperature_number_k(equivalent) / 10
    # Falling outdoor temperatures raise the heating curve, and the buffers must follow it.
    curve_c = np.minimum(outdoor_c, 15.0)
    falls_k = [(_smoothed(curve_c, over_h) - curve_c)[rows] * seasons[:, 1] / 3 for over_h in _FALL_OVER_H]
    frost = (_FROST_C - outdoor_c[rows]).clip(0) / 5
    columns = np.column_stack([standard, heating, *falls_k, frost])
    return Terms(columns, seasons[:, 1], hour, weekend[rows], equivalent)


@dataclass(frozen=True)
class LoadProfile:
    """The mean device's demand, in kW."""

    heating_kw: Floats
    hour_kw: Floats
    season_hour_kw: Floats  # added in the heating season
    weekend_hour_kw: Floats

    @classmethod
    def prior(cls, mean_rated_kw: float) -> "LoadProfile":
        heating_kw = np.zeros(_HEATING_TERMS)
        heating_kw[0] = 0.08 * mean_rated_kw
        hour_kw = np.full(24, 0.015 * mean_rated_kw)
        return cls(heating_kw, hour_kw, np.zeros(24), np.zeros(24))

    def demand_kw(self, terms: Terms) -> Floats:
        by_hour = self.hour_kw[terms.hour] + terms.weekend * self.weekend_hour_kw[terms.hour]
        by_weather = terms.heating @ self.heating_kw + terms.in_season * self.season_hour_kw[terms.hour]
        return np.maximum(by_hour + by_weather, 0.2 * self.hour_kw.mean() + 1e-3)


class Extra(NamedTuple):
    """Further columns to fit, whose weights cannot be negative."""

    columns: Floats
    prior: Floats
    trust: Floats  # the ridge matrix: how many quarter-hours of data the prior is worth


def fit_profile(
    terms: Terms, demand_kw: Floats, age_days: Floats, before: LoadProfile, extra: Extra
) -> tuple[LoadProfile, Floats]:
    """Fit the profile by least squares, and with it the weights of the `extra` columns.

    No heating weight may be negative, so that demand still rises in a frost colder than any seen. Weights
    that the history does not determine keep their values from `before`.
    """
    hours = np.eye(24)[terms.hour]
    by_season, by_weekend = hours * terms.in_season[:, None], hours * terms.weekend[:, None]
    scale_kw = float(np.abs(demand_kw).mean()) + 1e-6
    design = np.hstack([terms.heating, hours, by_season, by_weekend, extra.columns])
    weight = 0.5 ** (age_days / _HALF_LIFE_DAYS)
    prior = np.concatenate(
        [before.heating_kw, before.hour_kw, before.season_hour_kw, np.zeros(24), extra.prior]
    )
    # The prior's weight for each group of terms, in quarter-hours of data.
    trust = np.repeat([0.5, 0.05, 1.0, 20.0], [_HEATING_TERMS, 24, 24, 24])
    ridge = block_diag(np.diag(trust), extra.trust * scale_kw**2)
    # Non-negative least squares. The hourly corrections may be negative, so they are offset first.
    lowest = np.zeros(len(prior))
    lowest[_HEATING_TERMS + 24 : _HEATING_TERMS + 72] = -10 * scale_kw
    normal = design.T @ (design * weight[:, None]) + ridge
    wanted = design.T @ (demand_kw * weight) + ridge @ prior - normal @ lowest
    root = np.linalg.cholesky(normal)
    fitted = nnls(root.T, np.linalg.solve(root, wanted), maxiter=50 * len(prior))[0] + lowest
    *profile, extra_weights = np.split(fitted, _HEATING_TERMS + np.array([0, 24, 48, 72]))
    return LoadProfile(*profile), extra_weights
