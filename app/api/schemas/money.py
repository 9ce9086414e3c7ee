"""Cost and estimated saving by day or month."""

from pydantic import BaseModel, Field

from app.api.schemas.common import example
from app.kinds.kind import EstimateError
from app.service.settlement.money import Sums

_SUMS = {
    "start": "2024-01-15",
    "energy_mwh": 31.2,
    "day_ahead_eur": 2710.0,
    "imbalance_eur": 24.0,
    "regulating_eur": -61.0,
    "tariff_eur": 0.0,
    "cost_eur": 2673.0,
    "baseline_eur": 2950.0,
    "compared_cost_eur": 2673.0,
    "saving_eur": 277.0,
    "saving_error_eur": 147.5,
    "saving_percent": 9.4,
    "mean_price_eur_mwh": 85.7,
    "extrapolated_mwh": 0.1,
    "intervals": 96,
    "settled_intervals": 96,
    "estimated_intervals": 96,
    "complete": True,
    "caveats": {"extrapolated": 6},
    "unknown": [],
}


class CostsOut(BaseModel):
    """Sums of what is known. `caveats` counts the quarter-hours that lack something, by cause.

    `unknown` names the sums that are 0 only because nothing is known of them. `saving_eur` is `baseline_eur`
    less `compared_cost_eur`, give or take `saving_error_eur`; they cover only the `estimated_intervals`.
    """

    model_config = example(
        {
            "items": [_SUMS],
            "total": _SUMS,
            "estimate_error": {"day_share": 0.05, "span_share": 0.03, "days": 28},
        }
    )

    items: list[Sums]
    total: Sums
    estimate_error: EstimateError | None = Field(
        description="As measured in the back-test, in shares of the baseline's cost: for a day, and a week."
    )
