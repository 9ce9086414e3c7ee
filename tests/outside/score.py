"""The outside plant's own sums: saving, tracking and comfort, from its true values."""

from dataclasses import dataclass

import numpy as np

from tests.outside.plant import Period

_PERIODS_A_DAY = 288
_IMBALANCE_SHARE = 0.1


@dataclass(frozen=True)
class Score:
    saving_percent: float
    saving_with_stored_heat_percent: float  # a short run can borrow from the houses; this pays it back
    tracking_error_percent: float
    indoor_change_k: float
    discomfort_rise_kh_per_device_day: float
    starts_ratio: float


def score(baseline, controlled, purchased_kw, reference_kw, first_day):
    """Compare two plants from `first_day` on. The plan has one value a quarter-hour from day 0."""
    first = first_day * _PERIODS_A_DAY
    base, ours = (Period(*np.array(plant.periods[first:]).T) for plant in (baseline, controlled))
    days = len(ours.power_kw) // _PERIODS_A_DAY
    quarters = slice(first_day * 96, (first_day + days) * 96)
    price_eur_mwh = np.repeat(controlled.world.price_eur_mwh, 4)[quarters]
    base_kw, our_kw = (run.power_kw.reshape(-1, 3).mean(axis=1) for run in (base, ours))

    base_eur = base_kw @ price_eur_mwh / 4000
    deviation_kw = np.abs(our_kw - np.nan_to_num(purchased_kw[quarters]))
    our_eur = (our_kw @ price_eur_mwh + _IMBALANCE_SHARE * deviation_kw @ np.abs(price_eur_mwh)) / 4000
    lead_kwh = ours.stored_kwh - base.stored_kwh
    borrowed_eur = (lead_kwh[0] - lead_kwh[-1]) * price_eur_mwh.mean() / 1000
    hourly_error_kw = (our_kw - reference_kw[quarters]).reshape(-1, 4).sum(axis=1)
    discomfort_rise_kh = ours.discomfort_kh.sum() - base.discomfort_kh.sum()
    return Score(
        saving_percent=float(100 * (1 - our_eur / base_eur)),
        saving_with_stored_heat_percent=float(100 * (1 - (our_eur + borrowed_eur) / base_eur)),
        tracking_error_percent=float(100 * np.abs(hourly_error_kw).sum() / reference_kw[quarters].sum()),
        indoor_change_k=float(ours.indoor_c.mean() - base.indoor_c.mean()),
        discomfort_rise_kh_per_device_day=float(discomfort_rise_kh / controlled.count / days),
        starts_ratio=float(ours.starts.sum() / base.starts.sum()),
    )
