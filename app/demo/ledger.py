"""The demo's running sums: the pool beside the same houses on their own thermostats."""

from dataclasses import dataclass, field

import numpy as np

from app.core.arrays import Floats
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S
from app.core.trades import Direction
from app.demo.brp import Trading
from app.fleet.plant import Totals
from app.market.regulating import delivered_kw
from app.market.settlement import MWH_PER_KW_QUARTER, settle

_PERIODS_A_QUARTER = QUARTER_S // SLOT_S


@dataclass
class Side:
    """The sums of one of the two fleets."""

    cost_eur: float = 0.0
    energy_mwh: float = 0.0
    indoor_c_h: float = 0.0
    discomfort_kh: float = 0.0
    starts: float = 0.0
    cold_water_l: float = 0.0
    heat_kwh: float = 0.0  # that the rooms asked of a buffer tank
    unmet_heat_kwh: float = 0.0

    def add(self, periods: list[Totals], cost_eur: float) -> None:
        self.cost_eur += cost_eur
        self.energy_mwh += float(_quarter_hour_kw(periods).sum()) * MWH_PER_KW_QUARTER
        self.indoor_c_h += sum(period.indoor_c for period in periods) * SLOT_S / HOUR_S
        self.discomfort_kh += sum(period.discomfort_kh for period in periods)
        self.starts += sum(period.starts for period in periods)
        self.cold_water_l += sum(period.cold_water_l for period in periods)
        self.heat_kwh += sum(period.heat_kwh for period in periods)
        self.unmet_heat_kwh += sum(period.unmet_heat_kwh for period in periods)


@dataclass
class Regulation:
    """The sums of the regulating market, both ways together."""

    bids: int = 0
    activations: int = 0
    requested_mwh: float = 0.0
    delivered_mwh: float = 0.0
    income_eur: float = 0.0  # against trading the same energy at the spot price, before any rebound

    @property
    def delivered_percent(self) -> float:
        return 100 * self.delivered_mwh / self.requested_mwh if self.requested_mwh else np.nan


@dataclass(frozen=True)
class Hour:
    """One finished hour's means. NaN where the service had no plan, and indoors where there are no rooms."""

    start_s: int
    price_eur_mwh: float
    purchased_kw: float
    reference_kw: float
    measured_kw: float
    baseline_kw: float
    blocked_share: float
    indoor_c: float
    offered_up_kw: float
    offered_down_kw: float
    activated_kw: float  # up is negative; `reference_kw` includes it
    raised_share: float = 0.0


@dataclass
class Ledger:
    """Money follows the back-test's rules. Power is the fleet's true one."""

    devices: int
    pool: Side = field(default_factory=Side)
    baseline: Side = field(default_factory=Side)
    regulation: Regulation = field(default_factory=Regulation)
    hours: list[Hour] = field(default_factory=list)

    def close_hour(
        self,
        pool: list[Totals],
        baseline: list[Totals],
        *,
        blocked_share: float,
        prices_eur_mwh: Series,
        purchased_kw: Floats,
        reference_kw: Floats,
        trading: Trading,
        raised_share: float = 0.0,
    ) -> None:
        """Add the hour that `prices_eur_mwh` covers, from its twelve periods and four planned quarters."""
        spot_eur_mwh = prices_eur_mwh.values
        measured_kw, baseline_kw = _quarter_hour_kw(pool), _quarter_hour_kw(baseline)
        up_kw, down_kw = (trading.power_kw(trading.taken, way) for way in (Direction.UP, Direction.DOWN))
        activated_kw, hour_s = down_kw - up_kw, (prices_eur_mwh.start_s, prices_eur_mwh.end_s)
        settled = settle(
            purchased_kw=purchased_kw,
            measured_kw=measured_kw,
            spot_eur_mwh=spot_eur_mwh,
            imbalance_eur_mwh=trading.prices.imbalance_eur_mwh.window(*hour_s),
            up_kw=up_kw,
            down_kw=down_kw,
            up_eur_mwh=trading.prices.up_eur_mwh.window(*hour_s),
            down_eur_mwh=trading.prices.down_eur_mwh.window(*hour_s),
        )
        moved_kw = delivered_kw(
            activated_kw=activated_kw, scheduled_kw=reference_kw - activated_kw, measured_kw=measured_kw
        )
        at_spot_eur = float(activated_kw @ spot_eur_mwh) * MWH_PER_KW_QUARTER
        self.regulation.bids += len(trading.offered)
        self.regulation.activations += len(trading.taken)
        self.regulation.requested_mwh += float(np.abs(activated_kw).sum()) * MWH_PER_KW_QUARTER
        self.regulation.delivered_mwh += float(np.nansum(moved_kw)) * MWH_PER_KW_QUARTER
        self.regulation.income_eur += at_spot_eur - float(settled.regulating_eur.sum())
        self.pool.add(pool, float(settled.cost_eur.sum()))
        self.baseline.add(baseline, float(baseline_kw @ spot_eur_mwh) * MWH_PER_KW_QUARTER)
        columns = (spot_eur_mwh, purchased_kw, reference_kw, measured_kw, baseline_kw)
        price, purchased, reference, measured, unsteered = (float(column.mean()) for column in columns)
        self.hours.append(
            Hour(
                prices_eur_mwh.start_s,
                price,
                purchased,
                reference,
                measured,
                unsteered,
                blocked_share,
                pool[-1].indoor_c,
                float(trading.power_kw(trading.offered, Direction.UP).mean()),
                float(trading.power_kw(trading.offered, Direction.DOWN).mean()),
                float(activated_kw.mean()),
                raised_share,
            )
        )

    @property
    def device_days(self) -> float:
        return self.devices * len(self.hours) * HOUR_S / DAY_S

    @property
    def saving_percent(self) -> float:
        baseline_eur = self.baseline.cost_eur
        return 100 * (baseline_eur - self.pool.cost_eur) / abs(baseline_eur) if baseline_eur else np.nan

    @property
    def tracking_error_percent(self) -> float:
        planned = [hour for hour in self.hours if not np.isnan(hour.reference_kw)]
        reference_kwh = sum(hour.reference_kw for hour in planned)
        error_kwh = sum(abs(hour.measured_kw - hour.reference_kw) for hour in planned)
        return 100 * error_kwh / reference_kwh if reference_kwh else np.nan


def _quarter_hour_kw(periods: list[Totals]) -> Floats:
    return np.reshape([period.power_kw for period in periods], (-1, _PERIODS_A_QUARTER)).mean(axis=1)
