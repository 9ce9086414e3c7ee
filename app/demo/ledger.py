"""The demo's running sums: the pool beside the same houses on their own thermostats."""

from dataclasses import dataclass, field

import numpy as np

from app.core.arrays import Floats
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S
from app.fleet.heat_pump import Totals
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

    def add(self, periods: list[Totals], cost_eur: float) -> None:
        self.cost_eur += cost_eur
        self.energy_mwh += float(_quarter_hour_kw(periods).sum()) * MWH_PER_KW_QUARTER
        self.indoor_c_h += sum(period.indoor_c for period in periods) * SLOT_S / HOUR_S
        self.discomfort_kh += sum(period.discomfort_kh for period in periods)
        self.starts += sum(period.starts for period in periods)


@dataclass(frozen=True)
class Hour:
    """One finished hour's means. NaN where the service had no plan."""

    start_s: int
    price_eur_mwh: float
    purchased_kw: float
    reference_kw: float
    measured_kw: float
    baseline_kw: float
    blocked_share: float
    indoor_c: float


@dataclass
class Ledger:
    """Money follows the back-test's rule where no imbalance price is known. Power is the fleet's true one."""

    devices: int
    pool: Side = field(default_factory=Side)
    baseline: Side = field(default_factory=Side)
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
    ) -> None:
        """Add the hour that `prices_eur_mwh` covers, from its twelve periods and four planned quarters."""
        spot_eur_mwh = prices_eur_mwh.values
        measured_kw, baseline_kw = _quarter_hour_kw(pool), _quarter_hour_kw(baseline)
        settled = settle(
            purchased_kw=purchased_kw,
            measured_kw=measured_kw,
            spot_eur_mwh=spot_eur_mwh,
            imbalance_eur_mwh=np.full_like(spot_eur_mwh, np.nan),
        )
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
