"""Storing a pool's memory and its model, and opening what an earlier release stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from app.core import stored_memory
from app.core.alerts import AlertKind, Condition
from app.core.arrays import Ints
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.records import ModelParameters
from app.core.stored_memory import Layouts, require_known
from app.kinds.kind import Kind
from app.kinds.registry import DEVICE_KINDS, kind_named, kinds_in

_NAMED_ARRAYS = 8


def memory_bytes(pool: Pool, memory: Memory) -> bytes:
    return stored_memory.to_bytes(memory, _layouts(pool))


def restore_memory(pool: Pool, memory: Memory, stored: bytes, stored_row: Ints) -> list[Condition]:
    """Fill a new memory, and return an alert if any of it had to start afresh."""
    if not (reset := stored_memory.restore(memory, _layouts(pool), stored, stored_row)):
        return []
    more = f" and {len(reset) - _NAMED_ARRAYS} more" if len(reset) > _NAMED_ARRAYS else ""
    message = (
        f"part of the controller's stored state could not be read, and was reset: "
        f"{', '.join(reset[:_NAMED_ARRAYS])}{more}; limits that count on it start from now"
    )
    return [Condition(AlertKind.STATE_RESET, message)]


def device_arrays(pool: Pool, memory: Memory) -> Arrays:
    """Return the arrays that have a row a device by their stored keys, which no release changes."""
    return {
        prefix + kind.layout.stored_keys.get(name, name): array
        for prefix, kind in kinds_in(pool).items()
        for name, array in memory.part(prefix).devices.items()
    }


def model_versions() -> dict[str, int]:
    """Return what is stored beside a new fit: the version of each kind's model."""
    return {name: 1 + len(kind.model_migrations) for name, kind in DEVICE_KINDS.items()}


def open_model(
    pool: Pool, stored: ModelParameters, versions: Mapping[str, int]
) -> tuple[ModelParameters | None, tuple[Condition, ...]]:
    """Bring a stored fit up to date. What does not fit this release's model is left out, with an alert."""
    if not len(pool.devices):
        return None, ()
    by_kind = dict(stored) if pool.members else {pool.kind: stored}
    alerts = []
    for own in [member.pool for member in pool.members if member.kind in stored] if pool.members else [pool]:
        kind = kind_named(own.kind)
        try:
            by_kind[own.kind] = _migrated(kind, by_kind[own.kind], versions.get(own.kind, 1))
            _require_like(kind.prior_model(own), by_kind[own.kind])
        except (KeyError, TypeError, ValueError) as error:
            del by_kind[own.kind]
            message = (
                f"the stored {own.kind} model cannot be read ({type(error).__name__}: {error}), "
                "so it is reset to the prior until the next daily fit"
            )
            alerts.append(Condition(AlertKind.MODEL_RESET, message, own.kind))
    return by_kind or None if pool.members else by_kind.get(pool.kind), tuple(alerts)


def _layouts(pool: Pool) -> Layouts:
    return {"": kind_named(pool.kind).layout} | {
        prefix: kind.layout for prefix, kind in kinds_in(pool).items()
    }


def _migrated(kind: Kind, parameters: ModelParameters, version: int) -> ModelParameters:
    require_known(f"the {kind.name} model", version, 1 + len(kind.model_migrations))
    for migration in kind.model_migrations[version - 1 :]:
        parameters = migration(parameters)
    return parameters


def _require_like(prior: Mapping[str, Any], stored: Mapping[str, Any]) -> None:
    """Require every number that the prior has. A fit may hold more."""
    for name, value in prior.items():
        if isinstance(value, dict):
            _require_like(value, stored[name])
        elif np.shape(numbers := np.array(stored[name], float)) != np.shape(value) or np.isnan(numbers).any():
            raise ValueError(f"{name} does not hold {np.size(value)} numbers")
