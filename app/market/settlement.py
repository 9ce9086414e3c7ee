"""What a quarter-hour cost: Biegel et al. 2013, eq. 6, with a grid tariff."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.timegrid import QUARTER_H

# With no imbalance price, a deviation costs this share of |spot| against the pool (Biegel, section IV-A).
ASSUMED_IMBALANCE_SHARE = 0.1
MWH_PER_KW_QUARTER = QUARTER_H / 1000


@dataclass(frozen=True)
class Settlement:
    """One value a quarter-hour. Costs are positive and income is negative."""

    energy_mwh: Floats
    imbalance_eur_mwh: Floats  # the price applied, published or assumed
    day_ahead_eur: Floats
    imbalance_eur: Floats
    regulating_eur: Floats
    tariff_eur: Floats

    @property
    def cost_eur(self) -> Floats:
        return self.day_ahead_eur + self.imbalance_eur + self.regulating_eur + self.tariff_eur


def settle(
    *,
    purchased_kw: Floats,
    measured_kw: Floats,
    spot_eur_mwh: Floats,
    imbalance_eur_mwh: Floats,
    tariff_eur_mwh: Floats | float = 0.0,
) -> Settlement:
    """Settle quarter-hours. A NaN purchase is no purchase, and a NaN imbalance price is assumed."""
    purchased_mwh = np.nan_to_num(purchased_kw) * MWH_PER_KW_QUARTER
    energy_mwh = measured_kw * MWH_PER_KW_QUARTER
    short_mwh = energy_mwh - purchased_mwh
    assumed_eur_mwh = spot_eur_mwh + np.sign(short_mwh) * ASSUMED_IMBALANCE_SHARE * np.abs(spot_eur_mwh)
    applied_eur_mwh = np.where(np.isnan(imbalance_eur_mwh), assumed_eur_mwh, imbalance_eur_mwh)
    return Settlement(
        energy_mwh=energy_mwh,
        imbalance_eur_mwh=applied_eur_mwh,
        day_ahead_eur=purchased_mwh * spot_eur_mwh,
        imbalance_eur=short_mwh * applied_eur_mwh,
        regulating_eur=np.zeros_like(energy_mwh),
        tariff_eur=energy_mwh * tariff_eur_mwh,
    )
