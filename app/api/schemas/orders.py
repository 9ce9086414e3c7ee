"""Day-ahead orders, and the messages that carry orders and bids to the BRP."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from app.api.schemas.common import BodyIn, TimeOut, example
from app.store.orders import OrderRecord, OrderState
from app.store.outbox import Message, MessageState

Volume = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1e9)]


class BlockOut(BaseModel):
    block: int
    limit_eur_mwh: float
    power_kw: list[float] = Field(description="A value for each quarter-hour from the order's start.")


class OrderOut(BaseModel):
    """An exclusive group: at most one of its blocks clears."""

    model_config = example(
        {
            "pool": "jutland",
            "day": "2024-02-01",
            "auction_day": "2024-02-01",
            "start": "2024-01-31T23:00:00Z",
            "end": "2024-02-01T23:00:00Z",
            "gate": "2024-01-31T11:00:00Z",
            "revision": 1,
            "placed_at": "2024-01-31T10:30:00Z",
            "blocks": [{"block": 0, "limit_eur_mwh": 4000.0, "power_kw": [1500.0] * 96}],
            "state": "cleared",
            "decided_by": "prices",
            "cleared_block": 0,
            "cleared_kw": [1500.0] * 96,
        }
    )

    pool: str
    day: date = Field(description="The same date as `auction_day`.")
    auction_day: date = Field(description="Central European in every zone. `start` and `end` give the span.")
    start: TimeOut
    end: TimeOut
    gate: TimeOut
    revision: int = Field(description="Rises each time the order is replaced before its gate.")
    placed_at: TimeOut
    blocks: list[BlockOut]
    state: OrderState
    decided_by: Literal["prices", "brp"] | None
    cleared_block: int | None = Field(description="null unless one block holds whole.")
    cleared_kw: list[float] | None = Field(description="What was bought; null while the order is open.")

    @classmethod
    def of(cls, record: OrderRecord) -> Self:
        order = record.order
        return cls(
            pool=record.pool_id,
            day=order.day,
            auction_day=order.day,
            start=order.start_s,
            end=order.end_s,
            gate=record.gate_s,
            revision=record.revision,
            placed_at=record.placed_s,
            blocks=[
                BlockOut(block=number, limit_eur_mwh=block.limit_eur_mwh, power_kw=block.power_kw.tolist())
                for number, block in enumerate(order.blocks)
            ],
            **vars(record.outcome),
        )


class ResultIn(BodyIn):
    """Give either `block` or `power_kw`."""

    model_config = example({"block": 0}, {"block": None}, {"power_kw": [1200.0] * 96})

    block: int | None = Field(None, strict=True, ge=0, description="The one that cleared; null if none did.")
    power_kw: list[Volume] | None = Field(
        None, max_length=100, description="All that is bought, for each quarter-hour of the order."
    )

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        names_both = self.block is not None and self.power_kw is not None
        if names_both or (self.power_kw is None and "block" not in self.model_fields_set):
            raise ValueError("give either block, which is null if nothing cleared, or power_kw")
        return self


class MessageOut(BaseModel):
    model_config = example(
        {
            "id": "msg_1f0c6a0e52b74c8e9a3d1b7e4f2a9c55",
            "type": "order",
            "created_at": "2024-01-31T10:30:00Z",
            "gate": "2024-01-31T11:00:00Z",
            "state": "pending",
            "attempts": 2,
            "error": "the BRP replied 503",
        }
    )

    id: str = Field(description="Its `webhook-id` header.")
    type: str
    created_at: TimeOut
    gate: TimeOut
    state: MessageState
    attempts: int
    error: str | None = Field(description="Why the last attempt failed.")

    @classmethod
    def of(cls, message: Message) -> Self:
        return cls.model_validate({**vars(message), "created_at": message.created_s, "gate": message.gate_s})
