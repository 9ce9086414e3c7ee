"""Regulating bids and activations."""

import operator
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from app.api.schemas.common import ActivationId, BodyIn, Known, Text, TimeIn, TimeOut, example
from app.core.trades import Bid, Direction
from app.service.trading.activations import Report
from app.service.trading.bids import Offer
from app.service.trading.mfrr_activations import Outcome
from app.service.trading.withdrawals import Commitments
from app.store.activations import ActivationRecord, ActivationSpec

_BID_ID = "0b9f5c1e-7a43-5d26-8c10-3e5f7a9b2d64"
_QUARTER = {"start": "2024-01-31T17:00:00Z", "end": "2024-01-31T17:15:00Z", "direction": "up"}
_ORDERED = {"id": "a-1042", "pool": "jutland", **_QUARTER, "power_kw": 2.5, "bid": None}
_ACCEPTED = {**_ORDERED, "received_at": "2024-01-31T16:52:30Z", "expected_kw": 2.5}


class BidOut(BaseModel):
    id: str
    start: TimeOut
    end: TimeOut
    direction: Direction
    power_kw: float
    price_eur_mwh: float


def _bids_out(by_id: Mapping[str, Bid], **changes: float) -> list[BidOut]:
    return [
        BidOut.model_validate({**vars(bid), "id": bid_id, "start": bid.start_s, "end": bid.end_s, **changes})
        for bid_id, bid in by_id.items()
    ]


def _unless_empty(description: str) -> Any:
    return Field([], description=f"{description} Left out if there are none.", exclude_if=operator.not_)


class BidsLeftOut(BaseModel):
    """What a release or a retirement has left behind."""

    withdrawn_bids: list[BidOut] = _unless_empty("Withdrawn before their gate; `power_kw` is 0.")
    standing_bids: list[BidOut] = _unless_empty("Past their gate and live, but the pool cannot deliver them.")
    standing_flexoffers: list[str] = _unless_empty("The ids of those whose schedule the pool cannot follow.")

    @staticmethod
    def fields_of(left: Commitments) -> dict[str, Any]:
        return {
            "withdrawn_bids": _bids_out(left.withdrawn, power_kw=0.0),
            "standing_bids": _bids_out(left.standing),
            "standing_flexoffers": left.schedule_ids,
        }


class BidsOut(BidsLeftOut):
    """A pool's bids that are not over."""

    model_config = example(
        {"items": [{"id": _BID_ID, **_QUARTER, "power_kw": 2000, "price_eur_mwh": 94.2}], "note": None}
    )

    items: list[BidOut] = Field(description="The live ones. A withdrawn bid is never among them.")
    note: str | None = Field(description="Why the pool makes no bids at all, if it makes none.")

    @classmethod
    def of(cls, offer: Offer) -> Self:
        return cls(items=_bids_out(offer.by_id), note=offer.note, **cls.fields_of(offer))


class ActivationIn(BodyIn):
    model_config = example(_ORDERED)

    id: ActivationId = Field(description="The sender's own.")
    pool: Text
    direction: Direction = Field(description="`up` is to consume less.")
    power_kw: float = Field(strict=True, allow_inf_nan=False, ge=0.001, le=1e9)
    start: TimeIn
    end: TimeIn
    bid: Text | None = None

    def to_spec(self) -> ActivationSpec:
        return ActivationSpec(
            id=self.id,
            pool_id=self.pool,
            direction=self.direction,
            power_kw=self.power_kw,
            start_s=self.start,
            ordered_end_s=self.end,
            bid_id=self.bid,
        )


class ActivationChange(BodyIn):
    model_config = example({"end": "2024-01-31T17:10:00Z"})

    end: TimeIn = Field(description="An end in the past is taken as now.")


class AcceptedOut(BaseModel):
    """An activation as it was ordered, and the pool's answer at that time."""

    model_config = example(_ACCEPTED)

    id: str
    pool: str
    direction: Direction
    power_kw: float
    start: TimeOut
    end: TimeOut
    bid: str | None
    received_at: TimeOut
    expected_kw: float = Field(description="The mean power that the pool will deliver; at most `power_kw`.")

    @classmethod
    def of(cls, record: ActivationRecord, **more: Any) -> Self:
        times = {"start": record.start_s, "end": record.ordered_end_s, "received_at": record.received_s}
        return cls.model_validate(
            {**vars(record), **times, "pool": record.pool_id, "bid": record.bid_id, **more}
        )


class SeriesOut(BaseModel):
    id: str
    status: Literal["activated", "unavailable", "heartbeat"]
    reason: str | None
    activation: AcceptedOut | None

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        status = (
            "unavailable" if outcome.refusal else "heartbeat" if outcome.series.is_heartbeat else "activated"
        )
        activation = outcome.record and AcceptedOut.of(outcome.record)
        values = {
            "id": outcome.series.id,
            "status": status,
            "reason": outcome.refusal,
            "activation": activation,
        }
        return cls.model_validate(values)


class AnswerOut(BaseModel):
    """The two documents that answer an activation document, and what came of each of its series."""

    acknowledgement: str
    response: str
    series: list[SeriesOut]


class ActivationOut(AcceptedOut):
    """An activation as it stands. `end` is earlier than `ordered_end` if it was shortened or cancelled."""

    model_config = example(
        _ACCEPTED
        | {
            "ordered_end": _QUARTER["end"],
            "state": "over",
            "requested_mwh": 0.000625,
            "delivered_mwh": 0.0006,
        }
    )

    ordered_end: TimeOut
    state: Literal["scheduled", "active", "over", "cancelled"]
    requested_mwh: float
    delivered_mwh: Known = Field(description="null until each of its quarter-hours is over and measured.")

    @classmethod
    def reported(cls, report: Report) -> Self:
        return cls.of(**vars(report), end=report.record.end_s, ordered_end=report.record.ordered_end_s)


class StoppedOut(BaseModel):
    model_config = example({"items": []})

    items: list[ActivationOut] = Field(description="What was stopped; empty if no test was under way.")
