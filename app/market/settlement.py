"""What a quarter-hour cost: Biegel et al. 2013, eq. 6, with regulating power and a grid tariff."""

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
    up_eur_mwh: Floats  # likewise
    down_eur_mwh: Floats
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
    up_kw: Floats | float = 0.0,
    down_kw: Floats | float = 0.0,
    up_eur_mwh: Floats | float = np.nan,
    down_eur_mwh: Floats | float = np.nan,
) -> Settlement:
    """Settle quarter-hours. A NaN purchase is no purchase, and a NaN imbalance price is assumed.

    `up_kw` and `down_kw`, both positive, are what was activated. That energy is a trade at the regulating
    price, so exact delivery leaves no imbalance. With no such price it is the imbalance price, or else spot.
    """
    purchased_mwh = np.nan_to_num(purchased_kw) * MWH_PER_KW_QUARTER
    energy_mwh = measured_kw * MWH_PER_KW_QUARTER
    up_mwh, down_mwh = up_kw * MWH_PER_KW_QUARTER, down_kw * MWH_PER_KW_QUARTER
    short_mwh = energy_mwh - purchased_mwh + up_mwh - down_mwh
    otherwise_eur_mwh = np.where(np.isnan(imbalance_eur_mwh), spot_eur_mwh, imbalance_eur_mwh)
    up_applied, down_applied = (
        np.where(np.isnan(price), otherwise_eur_mwh, price) for price in (up_eur_mwh, down_eur_mwh)
    )
    assumed_eur_mwh = spot_eur_mwh + np.sign(short_mwh) * ASSUMED_IMBALANCE_SHARE * np.abs(spot_eur_mwh)
    applied_eur_mwh = np.where(np.isnan(imbalance_eur_mwh), assumed_eur_mwh, imbalance_eur_mwh)
    return Settlement(
        energy_mwh=energy_mwh,
        imbalance_eur_mwh=applied_eur_mwh,
        up_eur_mwh=up_applied,
        down_eur_mwh=down_applied,
        day_ahead_eur=purchased_mwh * spot_eur_mwh,
        imbalance_eur=short_mwh * applied_eur_mwh,
        regulating_eur=np.where(down_mwh > 0, down_mwh * down_applied, 0.0)
        - np.where(up_mwh > 0, up_mwh * up_applied, 0.0),
        tariff_eur=energy_mwh * tariff_eur_mwh,
    )
