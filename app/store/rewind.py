"""Takes back what was stored under a clock that ran ahead. Readings and the audit log stay as they are."""

from collections.abc import Mapping, Sequence
from datetime import date

from sqlalchemy import Connection, text

from app.core.timegrid import MINUTE_S, QUARTER_S, SLOT_S, floor_s
from app.store.latest_readings import TIMES
from app.store.outbox import WALL_S
from app.store.runs import Slot

# Columns that say when something happened, so that none can be later than now.
_STAMPS = {
    "keys": ("created_s", "revoked_s"),
    "pools": ("created_s", "retired_s", "released_s"),
    "devices": ("enrolled_s", "retired_s"),
    "device_flags": ("since_s",),
    "house_models": ("fitted_s", "checked_s"),
    "fits": ("fitted_s",),
    "orders": ("placed_s",),
    "bids": ("withdrawn_s",),
    "activations": ("received_s", "cancelled_s"),
    "flexoffers": ("created_s", "cancelled_s"),
    "outbox": ("created_s",),
    "feeds": ("last_try_s", "last_success_s"),
    "alerts": ("time_s", "end_s", "acknowledged_s"),
    "alert_deliveries": ("time_s",),
}
_LONGEST_WAIT_S = 5 * MINUTE_S  # that a lease or a pause keeps
_AT_MOST_NOW = "{0} = CASE WHEN {0} > :now_s THEN :slot_s ELSE {0} END"
# These come first, since they go by the stamps.
_OF_THE_SERVICE = (
    "DELETE FROM clock_offsets WHERE since_s > :now_s AND NOT is_wrong",
    "DELETE FROM past_commands WHERE start_s > :now_s",
    # Gateways that shared the false clock would otherwise not be heard until that time.
    f"""UPDATE latest_readings SET earlier_s = NULL, earlier_kwh = NULL,
        {", ".join(map(_AT_MOST_NOW.format, ("time_s", *TIMES.values())))}
        WHERE time_s > :now_s + {SLOT_S}""",
    # A test was meant for the moment when it was sent, and a cancellation for at once.
    """UPDATE activations SET cancelled_s = :now_s, end_s = start_s
        WHERE is_test AND received_s > :now_s AND start_s > :now_s""",
    """UPDATE activations SET end_s = least(end_s, greatest(start_s, :now_s)) WHERE cancelled_s > :now_s""",
    """UPDATE activations SET end_s = greatest(start_s, shortened_to_s, :now_s)
        WHERE end_s > greatest(start_s, shortened_to_s, :now_s) AND shortened_to_s IS NOT NULL""",
    """UPDATE feeds SET next_try_s = NULL, leased_wall_s = 0, sources = '{}'
        WHERE last_try_s > :now_s OR leased_wall_s > :now_s + :wait_s""",
    """UPDATE feed_limits SET held_until_s = least(held_until_s, :now_s + :wait_s),
        calls_s = ARRAY(SELECT least(call_s, :now_s) FROM unnest(calls_s) AS call_s)
        WHERE :now_s < ANY(calls_s)""",
    # These go by the database's clock, which may have jumped too.
    f"""UPDATE outbox SET retry_wall_s = 0, leased_wall_s = 0
        WHERE state = 'pending' AND greatest(retry_wall_s, leased_wall_s) > {WALL_S} + :wait_s""",
    f"""UPDATE alert_deliveries SET due_wall_s = {WALL_S}, made_wall_s = least(made_wall_s, {WALL_S})
        WHERE state = 'pending' AND due_wall_s > {WALL_S} + :wait_s""",
    f"DELETE FROM console_tokens WHERE expires_wall_s > {WALL_S} + :session_s",
    # An alert that ran out too early is open again. One that was reported then runs out as if from now.
    """UPDATE alerts SET end_s = NULL WHERE time_s <= :now_s AND end_s > :now_s AND end_s = until_s AND id = (
        SELECT max(id) FROM alerts AS twin
        WHERE (twin.kind, twin.subject) = (alerts.kind, alerts.subject)
            AND twin.pool_id IS NOT DISTINCT FROM alerts.pool_id
    )""",
    """UPDATE alerts SET end_s = :now_s
        WHERE end_s IS NULL AND time_s > :now_s AND kind = 'outage'""",
    """UPDATE alerts SET until_s = :now_s + lasts_s
        FROM unnest(CAST(:kinds AS text[]), CAST(:lasts_s AS bigint[])) AS timed (kind, lasts_s)
        WHERE end_s IS NULL AND alerts.kind = timed.kind AND until_s > :now_s + lasts_s""",
)
_OF_A_POOL = (
    "DELETE FROM ledger WHERE pool_id = :pool_id AND start_s >= :quarter_s",
    "DELETE FROM baselines WHERE pool_id = :pool_id AND start_s >= :quarter_s",
    f"""UPDATE pool_states SET stepped_s = :slot_s - 1, issued_s = least(issued_s, :slot_s),
        unsettled_from_s = least(unsettled_from_s, :quarter_s),
        {_AT_MOST_NOW.format("first_enrolled_s")} WHERE pool_id = :pool_id""",
    # The runs stay in the log, but hold no slot.
    """UPDATE job_runs SET slot_s = NULL, time_s = least(time_s, :slot_s) WHERE pool_id = :pool_id AND (
        time_s > :now_s
        OR (job, slot_s) IN (SELECT * FROM unnest(CAST(:jobs AS text[]), CAST(:slots_s AS bigint[])))
    )""",
)
_SEND_AGAIN = text("""
    UPDATE outbox SET state = 'pending', retry_wall_s = 0, leased_wall_s = 0
    WHERE pool_id = :pool_id AND state = 'dropped' AND gate_s > :now_s AND NOT is_void
""")
_UNDO_MISSED = text(f"""
    WITH undone AS (
        DELETE FROM orders WHERE pool_id = :pool_id AND state = 'missed' AND gate_s > :now_s RETURNING *
    ), unbought AS (
        UPDATE plans SET purchased_kw = NULL FROM undone WHERE plans.pool_id = :pool_id
            AND plans.start_s >= undone.start_s
            AND plans.start_s < undone.start_s + cardinality(cleared_kw) * {QUARTER_S}
    )
    SELECT day FROM undone
""")
_REOPEN = text("""
    UPDATE orders SET state = 'open', decided_by = NULL, cleared_block = NULL, cleared_kw = NULL
    WHERE pool_id = :pool_id
        AND (state = 'assumed' AND start_s > :now_s OR decided_by = 'prices' AND gate_s > :now_s)
    RETURNING day
""")


def service(db: Connection, now_s: int, *, session_s: int, alerts_last_s: Mapping[str, int]) -> None:
    """Mend what no pool's lock guards. `alerts_last_s` has the kinds that close after a set time."""
    values = _times_s(now_s) | {"wait_s": _LONGEST_WAIT_S, "session_s": session_s}
    timed = {"kinds": list(alerts_last_s), "lasts_s": list(alerts_last_s.values())}
    for statement in _OF_THE_SERVICE:
        db.execute(text(statement), {**values, **timed})
    for table, columns in _STAMPS.items():
        for column in columns:
            db.execute(text(f"UPDATE {table} SET {column} = :now_s WHERE {column} > :now_s"), values)


def pool(db: Connection, pool_id: str, now_s: int, *, run_again: Sequence[Slot]) -> None:
    """Call this and the next two under the pool's lock."""
    again = {"jobs": [slot.job for slot in run_again], "slots_s": [slot.slot_s for slot in run_again]}
    for statement in _OF_A_POOL:
        db.execute(text(statement), {"pool_id": pool_id, **_times_s(now_s), **again})


def undecide_orders(db: Connection, pool_id: str, now_s: int) -> list[date]:
    """Return the days whose order was missed, cleared or assumed too early. The BRP's results stay."""
    values = {"pool_id": pool_id, "now_s": now_s}
    return [day for statement in (_UNDO_MISSED, _REOPEN) for day in db.scalars(statement, values)]


def send_again(db: Connection, pool_id: str, now_s: int) -> int:
    """Return how many messages had been dropped at a gate that is still open."""
    return db.execute(_SEND_AGAIN, {"pool_id": pool_id, "now_s": now_s}).rowcount


def _times_s(now_s: int) -> dict[str, int]:
    return {"now_s": now_s, "slot_s": floor_s(now_s, SLOT_S), "quarter_s": floor_s(now_s, QUARTER_S)}
