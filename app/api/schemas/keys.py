"""Keys."""

from typing import Self

from pydantic import BaseModel, Field

from app.api.schemas.common import BodyIn, DeviceId, PoolId, Rows, Text, TimeOut, example
from app.service.access.callers import Role
from app.store.keys import KeyRecord

_ASKED = {"role": "gateway", "devices": ["house-1"], "name": "Gateway of house 1"}
_MADE = {"id": 7, **_ASKED, "pools": None, "created_at": "2024-01-15T09:00:00Z", "revoked_at": None}


class KeyIn(BodyIn):
    model_config = example(_ASKED)

    role: Role
    name: Text | None = None
    pools: Rows[PoolId] | None = Field(None, min_length=1, description="Leave out for no limit.")
    devices: Rows[DeviceId] | None = Field(None, min_length=1, description="Leave out for no limit.")


class KeyOut(BaseModel):
    model_config = example(_MADE)

    id: int
    name: str | None
    role: Role
    pools: list[str] | None
    devices: list[str] | None
    created_at: TimeOut
    revoked_at: TimeOut | None

    @classmethod
    def of(cls, record: KeyRecord, **more: str) -> Self:
        times = {"created_at": record.created_s, "revoked_at": record.revoked_s}
        return cls.model_validate({**vars(record), **times, **more})


class NewKeyOut(KeyOut):
    model_config = example({**_MADE, "key": "the-secret-shown-once"})

    key: str = Field(description="The secret. It is not stored, and cannot be shown again.")
