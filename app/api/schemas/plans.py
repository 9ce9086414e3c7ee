"""A pool's plan, settlement, model and status."""

from typing import Any, Self

from pydantic import BaseModel, Field

from app.api.schemas.alerts import AlertOut, CauseOut
from app.api.schemas.common import Known, SpanOut, TimeOut, example
from app.service.jobs import steering
from app.service.settlement.ledger import Statement, Stretches
from app.service.views.pool_status import Models, Status
from app.store.fits import FitRecord
from app.store.orders import OrderState

_PARAMETERS = {
    "time_constant_h": 36.4,
    "resistance_k_kw": 11.8,
    "cop_slope_per_k": 0.017,
    "solar_k_per_kw_m2": 12.5,
    "daily_gains_k": [2.7, 0.2, -0.3, 0.1, 0.0],
    "fast_time_constant_h": 1.4,
    "fast_k_kw": 0.22,
    "fast_solar_k_per_kw_m2": 0.6,
}
_FIT = {
    "fitted_at": "2024-01-31T10:30:00Z",
    "accepted": True,
    "hours": 384,
    "holdout_rmse_k": 0.08,
    "in_use_rmse_k": 0.11,
    "parameters": _PARAMETERS,
}


class PlanRowOut(BaseModel):
    """The pool's total power in one quarter-hour; null where it is not yet known."""

    model_config = example(
        {
            "start": "2024-01-31T23:00:00Z",
            "purchased_kw": 1480.0,
            "reference_kw": 465.2,
            "activated_kw": -1000.0,
            "measured_kw": None,
        }
    )

    start: TimeOut
    purchased_kw: Known
    reference_kw: Known = Field(description="Includes `activated_kw`.")
    activated_kw: float = Field(description="The activated change in consumption: up is negative.")
    measured_kw: Known


class PlanOut(BaseModel):
    items: list[PlanRowOut]
    order_state: OrderState | None = Field(
        description="null with no order. While it is `open`, `purchased_kw` is the order's first block."
    )


class ForecastRowOut(BaseModel):
    model_config = example(
        {
            "start": "2024-01-31T23:00:00Z",
            "price_eur_mwh": 51.7,
            "tariff_eur_mwh": 14.8,
            "published_eur_mwh": None,
            "bought_eur_mwh": None,
        }
    )

    start: TimeOut
    price_eur_mwh: Known = Field(
        description="Published, else bought, else the pool's own forecast; a mean over each step."
    )
    tariff_eur_mwh: Known
    published_eur_mwh: Known
    bought_eur_mwh: Known


class StretchesOut(BaseModel):
    intervals: int
    spans: list[SpanOut]

    @classmethod
    def of(cls, stretches: Stretches) -> Self:
        spans = [SpanOut(start=start_s, end=end_s) for start_s, end_s in stretches.spans_s]
        return cls(intervals=stretches.intervals, spans=spans)


class SettlementOut(BaseModel):
    """Sums of what is known. Unless `complete`, `missing_price`, `missing_measurement` and `pending` say why.

    Even a complete sum may be partly `extrapolated`, or have devices `left_out`.
    """

    model_config = example(
        {
            "energy_mwh": 31.2,
            "cost_eur": 1493.5,
            "day_ahead_eur": 1480.1,
            "imbalance_eur": 13.4,
            "regulating_eur": 0,
            "tariff_eur": 0,
            "requested_mwh": 0,
            "delivered_mwh": 0,
            "complete": False,
            "intervals": 96,
            "settled_intervals": 92,
            "assumed_imbalance_intervals": 8,
            "assumed_regulating_intervals": 0,
            "missing_price": {"intervals": 0, "spans": []},
            "missing_measurement": {"intervals": 0, "spans": []},
            "pending": {
                "intervals": 4,
                "spans": [{"start": "2024-01-31T22:00:00Z", "end": "2024-01-31T23:00:00Z"}],
            },
            "extrapolated": {"intervals": 0, "spans": []},
            "extrapolated_mwh": 0,
            "left_out": {"intervals": 0, "spans": []},
        }
    )

    energy_mwh: float
    cost_eur: float = Field(description="The sum of the next four.")
    day_ahead_eur: float
    imbalance_eur: float
    regulating_eur: float
    tariff_eur: float
    requested_mwh: float = Field(description="Activated energy, up and down together.")
    delivered_mwh: float = Field(description="The part of it that is measured as delivered.")
    complete: bool
    intervals: int
    settled_intervals: int
    assumed_imbalance_intervals: int = Field(description="Those settled with no published imbalance price.")
    assumed_regulating_intervals: int = Field(description="Those activated with no published price for it.")
    missing_price: StretchesOut
    missing_measurement: StretchesOut
    pending: StretchesOut = Field(description="Not over yet, or not yet reached by the settle job.")
    extrapolated: StretchesOut = Field(
        description="Some devices sent nothing, and count as drawing like the others until they do."
    )
    extrapolated_mwh: float = Field(description="The part of `energy_mwh` that no meter gave.")
    left_out: StretchesOut = Field(
        description="Some enrolled devices count as drawing nothing: they never reported, or not for a day."
    )

    @classmethod
    def of(cls, statement: Statement) -> Self:
        gaps = ("missing_price", "missing_measurement", "pending", "extrapolated", "left_out")
        return cls.model_validate(
            {
                **vars(statement),
                **statement.parts_eur,
                **{name: StretchesOut.of(getattr(statement, name)) for name in gaps},
                "cost_eur": sum(statement.parts_eur.values()),
                "complete": statement.settled_intervals == statement.intervals,
            }
        )


def _is_none(value: object) -> bool:
    return value is None


class FitOut(BaseModel):
    fitted_at: TimeOut
    accepted: bool
    hours: int = Field(description="How much history it was fitted to.")
    holdout_rmse_k: Known = Field(None, description="For a model of the mean indoor temperature.")
    in_use_rmse_k: Known = Field(
        None, description="That of the model then in use, on the same held-out data."
    )
    holdout_rmse_kw: Known = Field(
        None, exclude_if=_is_none, description="Only for a model of the mean device's hourly power."
    )
    in_use_rmse_kw: Known = Field(None, exclude_if=_is_none)
    parameters: dict[str, Any]

    @classmethod
    def of(cls, record: FitRecord) -> Self:
        errors = {f"{name}_{record.unit}": getattr(record, name) for name in ("holdout_rmse", "in_use_rmse")}
        return cls.model_validate({**vars(record), **errors, "fitted_at": record.fitted_s})


class ModelOut(BaseModel):
    model_config = example({"parameters": _PARAMETERS, "in_use": _FIT, "fits": [_FIT]})

    parameters: dict[str, Any] | None = Field(
        description="Those in use: the prior's until a fit is accepted."
    )
    in_use: FitOut | None
    fits: list[FitOut] = Field(description="The recent fits, newest first.")

    @classmethod
    def of(cls, models: Models) -> Self:
        in_use = FitOut.of(models.in_use) if models.in_use else None
        return cls(
            parameters=models.parameters, in_use=in_use, fits=[FitOut.of(fit) for fit in models.recent]
        )


class StatusOut(BaseModel):
    model_config = example(
        {
            "time": "2024-01-31T23:00:00Z",
            "devices": 1000,
            "online": 991,
            "blocked": 412,
            "raised": 0,
            "measured_kw": 1471.0,
            "reference_kw": 1465.2,
            "purchased_kw": 1480.0,
            "mean_indoor_c": 21.6,
            "max_kw": 2500,
            "cold": 1,
            "unsteered": 9,
            "causes": [{"cause": "silent", "label": "Silent", "devices": 9, "steered": False}],
            "open_alerts": 0,
            "alerts": [],
        }
    )

    time: TimeOut
    devices: int
    online: int = Field(description="Devices whose newest reading is not stale.")
    blocked: int = Field(description="Devices with `block` or `off` in force.")
    raised: int = Field(description="Devices that are told to store more heat than they would.")
    measured_kw: Known = Field(description="The sum of the online devices' newest readings.")
    reference_kw: Known
    purchased_kw: Known
    mean_indoor_c: Known
    max_kw: float | None = Field(description="The pool's cap.")
    cold: int = Field(description="Rooms or tanks under their comfort floor at the last dispatch.")
    unsteered: int = Field(description="Devices that the last dispatch could not steer.")
    causes: list[CauseOut] = Field(description="Why not. A device counts under one cause at most.")
    open_alerts: int
    alerts: list[AlertOut] = Field(description="The open alerts, then the last day's others; newest first.")

    @classmethod
    def of(cls, status: Status) -> Self:
        derived = {
            "time": status.time_s,
            "unsteered": steering.unsteered(status.causes),
            "causes": CauseOut.all_of(status.causes),
            "open_alerts": sum(each.end_s is None for each in status.alerts),
            "alerts": [AlertOut.of(each) for each in status.alerts],
        }
        return cls.model_validate(vars(status) | derived)
