"""What each device was ordered to do in the last days: a row whenever the command in force changed."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, select, text

from app.core.arrays import Ints
from app.core.devices import Command, Schedules
from app.core.timegrid import DAY_S
from app.store.tables import past_commands

KEPT_S = 8 * DAY_S

_ADD = text("""
    INSERT INTO past_commands (device_row, start_s, command)
    SELECT DISTINCT ON (device_row, start_s) device_row, start_s, command
    FROM unnest(:device_row, :start_s, :command) WITH ORDINALITY AS sent (device_row, start_s, command, place)
    ORDER BY device_row, start_s, place DESC
    ON CONFLICT (device_row, start_s) DO UPDATE SET command = excluded.command
""")
# A device's old rows go when it gets a new one, so no job has to scan the table.
_DROP_OLD = text("DELETE FROM past_commands WHERE device_row = ANY(:device_row) AND start_s < :before_s")


def add(db: Connection, changes: Ints, now_s: int) -> None:
    """Each row is a device's row id, a start and a command. Of two for one second, the later counts."""
    if len(changes):
        device_row, start_s, command = changes.T.copy()
        db.execute(_DROP_OLD, {"device_row": np.unique(device_row), "before_s": now_s - KEPT_S})
        db.execute(_ADD, {"device_row": device_row, "start_s": start_s, "command": command})


def changes_until(device_rows: Ints, issued: Schedules, until_s: int) -> Ints:
    """Return what began or expired under these schedules after their issue, and before `until_s`."""
    expired_s = issued.issued_s + issued.valid_for_s
    began = (issued.command != Command.NONE) & (issued.start_s > issued.issued_s)
    at, place = np.nonzero(began & (issued.start_s < np.minimum(expired_s, until_s)[:, None]))
    (ended,) = np.nonzero(expired_s < until_s)
    return np.vstack(
        [
            np.column_stack([device_rows[at], issued.start_s[at, place], issued.command[at, place]]),
            np.column_stack([device_rows[ended], expired_s[ended], np.full(len(ended), Command.NONE)]),
        ]
    )


def spells(
    db: Connection, device_row: int, since: Sequence[tuple[int, int]], from_s: int, now_s: int
) -> list[tuple[int, int, int]]:
    """Return each command's start, end and code. `since` has the starts and codes of the present schedule."""
    own = past_commands.c
    query = select(own.start_s, own.command).where(own.device_row == device_row).order_by(own.start_s)
    changes = [(start_s, command) for start_s, command in db.execute(query)]
    last_s = changes[-1][0] if changes else 0
    changes += [(start_s, command) for start_s, command in since if start_s > last_s]
    changes = [each for at, each in enumerate(changes) if at == 0 or each[1] != changes[at - 1][1]]
    ends_s = [*(start_s for start_s, _ in changes[1:]), now_s]
    return [
        (max(start_s, from_s), min(end_s, now_s), command)
        for (start_s, command), end_s in zip(changes, ends_s, strict=False)
        if command != Command.NONE and max(start_s, from_s) < min(end_s, now_s)
    ]
