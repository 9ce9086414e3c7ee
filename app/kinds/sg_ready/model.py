"""The daily fit of an SG-Ready pool: its load profile, its losses, and the energy that it can shift."""

from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.pool import Pool
from app.core.records import DAILY_SPAN, Fit, ModelParameters, Situation
from app.core.rollup import Channel, ratio
from app.core.timegrid import DAY_S, QUARTER_H, QUARTER_S, floor_s
from app.kinds.outlook import conditions_between
from app.kinds.sg_ready import load_profile, shifting
from app.kinds.sg_ready.channels import SG_READY_CHANNELS, SgReadyChannel
from app.kinds.sg_ready.levels import (
    PRIOR_RUNNING_SHARE,
)
from app.kinds.sg_ready.load_profile import LoadProfile, Terms
from app.kinds.sg_ready.programme import PACES, PART_PACE, PART_SIGNAL, SECOND, by_signal
from app.kinds.sg_ready.shifting import respond_from_habit
from app.market import calendar

SHIFT_TABLE_C = np.arange(-15.0, 26.0, 2.5)  # equivalent temperatures, by eq. 4.1
_LEAST_HISTORY_H, _MOST_HELD_OUT_H = 30, 24
_TOLERATED_ERROR_RATIO = 1.25  # the new fit has a day more data, so it wins unless it is clearly worse
# The prior's weight, in quarter-hours of data, for each share of a store and for their sum. Dispatch sends
# signals in response to random variation, which biases their measured effect, so the sum stays near its
# physical prior. These and the constants below were tuned on back-tests of the simulated fleet.
_SHARE_TRUST, _SUM_TRUST = 15.0, 400.0
_MOST_EFFICIENT = 0.99
_SEASON_ENDS_C = (9.0, 14.0)  # below the first all houses are heated; above the second hardly any
_STILL_FILLING = 1.1
_FULL_SHARE = 0.25  # a store counts as full once this share of the power is unmet, or needs the second signal

# A heat pump loses about 2.3 % of its COP for each kelvin. "On" lifts its tanks by 5 K, "superheat" by 20.
# The values below follow from that, and were then tuned on back-tests of the simulated fleet.
# The demand that empties most of a store's quick, middling and slow part, in hours at the rated power.
_SPANS_H = (0.05, 0.16, 0.6)
# Until it is learned: the share of the first and the second signal's energy that goes to each part,
# outside the heating season and in it. What is missing from 1 is lost.
_PRIOR_SHARES = (((0.1, 0.55, 0.15), (0.0, 0.3, 0.3)), ((0.4, 0.32, 0.18), (0.0, 0.27, 0.47)))
# Likewise, in hours at the rated power: what the first signal stores, and what both do.
_PRIOR_SIZES_H = ((0.08, 0.18), (0.22, 0.7))
LEAST_DRAWN_SHARE = 0.2  # of the demand, however full the stores are


@dataclass(frozen=True)
class SgReadyModel:
    """The mean device."""

    profile: LoadProfile
    shares: Floats  # the share of a signal's energy that each store part gets; rows: out of season, in season
    # A row for each of `SHIFT_TABLE_C`: the kWh stored by the first signal, the kWh by both, the running kW.
    sizes: Floats

    def to_json(self) -> ModelParameters:
        profile = {name: values.round(6).tolist() for name, values in vars(self.profile).items()}
        return {
            "profile": profile,
            "shares": self.shares.round(5).tolist(),
            "sizes": self.sizes.round(5).tolist(),
        }

    def sizes_at(self, equivalent_c: Floats) -> Floats:
        return np.array([np.interp(equivalent_c, SHIFT_TABLE_C, column) for column in self.sizes.T])

    def shares_at(self, in_season: Floats) -> Floats:
        """Return a row for each part of the stores. Energy held back by a block is all drawn later."""
        return np.vstack([np.ones(len(in_season)), self.shares.T @ np.array([1 - in_season, in_season])])


@dataclass(frozen=True)
class Record:
    """The mean device's history, a quarter-hour a value. NaN where too few devices reported."""

    power_kw: Floats
    own_kw: Floats  # what the thermostats drew by themselves
    signal_kw: Floats  # a row a signal, and 0 where unknown
    short_kw: Floats  # the power that dispatch asked for and the pool could not take
    running_kw: Floats


def record_of(pool: Pool, situation: Situation, start_s: int, end_s: int) -> Record:
    sums = situation.history.window(start_s, end_s, SG_READY_CHANNELS)
    reported_kwh = sums[:, Channel.REPORTED_KWH]
    device_h = (
        np.where(reported_kwh >= 0.5 * sums[:, Channel.EXPECTED_KWH], reported_kwh, 0.0) / pool.mean_rated_kw
    )
    means = ratio(sums.T, np.broadcast_to(device_h, sums.T.shape))
    power_kw, running_kw = means[Channel.ENERGY_KWH], means[SgReadyChannel.RUNNING_KWH]
    lifted_kw = means[[SgReadyChannel.FIRST_SIGNAL_KWH, SgReadyChannel.SECOND_SIGNAL_KWH]]
    dispatched = [SgReadyChannel.HELD_BACK_KWH, SgReadyChannel.SHORT_KWH]
    held_back_kw, short_kw = sums[:, dispatched].T / QUARTER_H / len(pool.devices)
    own_kw = power_kw - lifted_kw.sum(axis=0) - means[SgReadyChannel.WASTED_KWH] + held_back_kw
    signal_kw = np.vstack([held_back_kw, np.nan_to_num(lifted_kw)])
    return Record(power_kw, own_kw, signal_kw, short_kw, running_kw)


def paces_h(pool: Pool, demand_kw: Floats) -> Floats:
    """Return the share of each part of the stores that the demand takes in an hour."""
    return demand_kw / (pool.mean_rated_kw * np.array(_SPANS_H)[PART_PACE, None])


def weekend_between(zone: str, start_s: int, end_s: int) -> Bools:
    return calendar.weekday(calendar.local_s(zone, np.arange(start_s, end_s, QUARTER_S)) // DAY_S) >= 5


def _prior(pool: Pool) -> SgReadyModel:
    sizes_h = [np.interp(SHIFT_TABLE_C, _SEASON_ENDS_C, ends[::-1]) for ends in np.transpose(_PRIOR_SIZES_H)]
    running_share = np.full(len(SHIFT_TABLE_C), PRIOR_RUNNING_SHARE)
    sizes = pool.mean_rated_kw * np.column_stack([*sizes_h, running_share])
    profile = LoadProfile.prior(pool.mean_rated_kw)
    return SgReadyModel(profile, np.reshape(_PRIOR_SHARES, (2, -1)), sizes)


def prior_model(pool: Pool) -> ModelParameters:
    return _prior(pool).to_json()


def model_in_use(pool: Pool, situation: Situation) -> SgReadyModel:
    if not (stored := situation.model):
        return _prior(pool)
    profile = LoadProfile(**{name: np.array(values) for name, values in stored["profile"].items()})
    return SgReadyModel(profile, np.array(stored["shares"]), np.array(stored["sizes"]))


def fit(pool: Pool, situation: Situation, now_s: int) -> Fit | None:
    """Fit on all but the newest day and test on that, by its hourly power. Then fit on all."""
    start_s, end_s = DAILY_SPAN.around(now_s)[0], floor_s(now_s, QUARTER_S) - QUARTER_S
    record = record_of(pool, situation, start_s, end_s)
    recorded = ~np.isnan(record.own_kw)
    recorded &= ~np.isnan(situation.weather.temperature_c.window(start_s, end_s))
    quarters = np.flatnonzero(recorded)
    if len(quarters) * QUARTER_H < _LEAST_HISTORY_H or not record.power_kw[recorded].any():
        return None
    conditions = conditions_between(pool.zone, situation.weather, start_s, end_s)
    weekend = weekend_between(pool.zone, start_s, end_s)
    terms = load_profile.terms_of(conditions, weekend, slice(None))
    age_days = (quarters[-1] - np.arange(len(recorded))) * QUARTER_S / DAY_S
    held_out = recorded & (
        np.arange(len(recorded)) >= quarters[-min(len(quarters) // 5, 4 * _MOST_HELD_OUT_H)]
    )
    in_use = model_in_use(pool, situation)

    # Estimate how fast the stores drain from the profile in use, scaled to this history.
    guess_kw = in_use.profile.demand_kw(terms)
    guess_kw *= max(record.power_kw[recorded].mean() / guess_kw[recorded].mean(), 0.01)
    paces, gained_kw = paces_h(pool, guess_kw), record.signal_kw[PART_SIGNAL]
    seasons = (1 - terms.in_season, terms.in_season)
    spared_kw = np.vstack([respond_from_habit(gained_kw[1:] * season, paces[1:])[0] for season in seasons]).T
    own_kw = record.own_kw - respond_from_habit(gained_kw[:1], paces[:1])[0][0]
    trust = np.kron(np.eye(4), _SHARE_TRUST * np.eye(PACES) + _SUM_TRUST).astype(np.float64)

    def fitted(rows: Bools) -> SgReadyModel:
        extra = load_profile.Extra(-spared_kw[rows], np.ravel(_PRIOR_SHARES), trust)
        profile, shares = load_profile.fit_profile(
            terms.cut(rows), own_kw[rows], age_days[rows], in_use.profile, extra
        )
        by_store = shares.reshape(4, PACES)
        by_store /= np.maximum(by_store.sum(axis=1, keepdims=True) / _MOST_EFFICIENT, 1.0)
        return SgReadyModel(profile, by_store.reshape(2, -1), in_use.sizes)

    def rmse_kw(model: SgReadyModel) -> float:
        expected_kw = (
            model.profile.demand_kw(terms.cut(held_out)) - spared_kw[held_out] @ model.shares.ravel()
        )
        hourly_kw = np.convolve(expected_kw - own_kw[held_out], np.full(4, 0.25), "valid")
        return float(np.sqrt(np.mean(hourly_kw**2)))

    holdout_rmse_kw, in_use_rmse_kw = rmse_kw(fitted(recorded & ~held_out)), rmse_kw(in_use)
    model = fitted(recorded)
    stored_kwh = respond_from_habit(model.shares_at(terms.in_season) * gained_kw, paces)[1]
    weight = shifting.likeness(SHIFT_TABLE_C, terms.equivalent_c) * recorded
    model = replace(model, sizes=_sizes(record, by_signal(stored_kwh), weight, _prior(pool).sizes))
    number_k = load_profile.temperature_number_k(terms.equivalent_c[recorded])
    described = {
        "standard_profile_kw_k": round(
            load_profile.standard_scale_kw_k(record.power_kw[recorded], number_k), 6
        ),
        "shiftable": _shiftable(model, terms.cut(recorded)),
    }
    accepted = situation.model is None or holdout_rmse_kw < _TOLERATED_ERROR_RATIO * in_use_rmse_kw
    hours = int(len(quarters) * QUARTER_H)
    return Fit(model.to_json() | described, holdout_rmse_kw, in_use_rmse_kw, hours, accepted, unit="kw")


def _sizes(record: Record, stored_kwh: Floats, weight: Floats, prior: Floats) -> Floats:
    """Learn the stores' sizes. One is full when dispatch needs the second signal; both when that fails."""
    _, first_kwh, second_kwh = stored_kwh
    much_kw = _FULL_SHARE * record.power_kw
    turns = (record.signal_kw[SECOND] > much_kw) & (np.roll(second_kwh, 1) < 0.25 * first_kwh)
    # A shortfall while the stores still fill quickly shows a limit of power, not of storage.
    held_kwh = first_kwh + second_kwh
    is_short = (record.short_kw > much_kw) & (held_kwh < _STILL_FILLING * np.roll(held_kwh, 1))
    both_kwh = shifting.size_kwh(held_kwh, is_short, weight, prior[:, 1])
    first_kwh = shifting.size_kwh(first_kwh, turns, weight, prior[:, 0])
    weight = weight * (record.running_kw > 0)  # uploaded history has none
    weighted_kw = weight @ np.nan_to_num(record.running_kw) + 1e-9 * prior[:, 2]
    running_kw = weighted_kw / (weight.sum(axis=1) + 1e-9)
    return np.column_stack([np.minimum(first_kwh, both_kwh), both_kwh, running_kw])


def _shiftable(model: SgReadyModel, terms: Terms) -> list[ModelParameters]:
    """Section 4.5, for the operator: what the mean device can shift at each temperature that was seen."""
    demand_kw, table = model.profile.demand_kw(terms), []
    for at_c, (first_kwh, both_kwh, running_kw) in zip(SHIFT_TABLE_C, model.sizes, strict=True):
        near = np.abs(terms.equivalent_c - at_c) <= 1.25
        counts = np.bincount(terms.hour[near], minlength=24)
        if counts.all():
            hourly_kw = np.bincount(terms.hour[near], demand_kw[near]) / counts
            figures = {
                "energy_kwh": np.array([first_kwh, both_kwh]),
                "loss_share": 1 - by_signal(model.shares_at(terms.in_season[near])).mean(axis=1)[1:],
                "less_kw_by_hour": (1 - LEAST_DRAWN_SHARE) * hourly_kw,
                "more_kw_by_hour": np.maximum(running_kw - hourly_kw, 0.0),
            }
            table.append(
                {"outdoor_c": float(at_c)} | {name: v.round(3).tolist() for name, v in figures.items()}
            )
    return table
