"""Give an alert a kind, an end and an acknowledgement. Earlier ones end where they began.

Alerts and failures that lay only in job runs become rows too, and their deliveries follow them.
"""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"

_TIMES = ("slot_s", "until_s", "end_s", "acknowledged_s")
_COPY_FROM_RUNS = """
    WITH raised AS MATERIALIZED (
        SELECT nextval(pg_get_serial_sequence('alerts', 'id')) AS alert_id, said.* FROM (
            SELECT id AS run_id, pool_id, job, slot_s, time_s, error, message, position
            FROM job_runs, unnest(
                CASE WHEN error IS NULL THEN alerts ELSE ARRAY['The job failed: ' || error] END
            ) WITH ORDINALITY AS listed (message, position)
            WHERE job IN ('daily', 'hourly', 'bids', 'dispatch', 'settle', 'houses')
            ORDER BY id, position
        ) AS said
    ), copied AS (
        INSERT INTO alerts (id, pool_id, time_s, source, message, kind, slot_s)
        SELECT alert_id, pool_id, time_s, job, message,
            CASE WHEN error IS NULL THEN 'earlier' ELSE 'job-failed' END, slot_s
        FROM raised
    )
    UPDATE alert_deliveries AS sent SET origin = 'alert', origin_id = alert_id, position = 1 FROM raised
    WHERE origin IN ('run', 'failure') AND (origin_id, sent.position) = (run_id, raised.position)
"""


def upgrade() -> None:
    op.alter_column("alerts", "pool_id", nullable=True)
    op.add_column("alerts", sa.Column("kind", sa.Text(), nullable=False, server_default="earlier"))
    op.add_column("alerts", sa.Column("subject", sa.Text()))
    for name in _TIMES:
        op.add_column("alerts", sa.Column(name, sa.BigInteger()))
    op.execute(_COPY_FROM_RUNS)
    op.execute("UPDATE alerts SET end_s = time_s")
    op.create_index("alerts_by_end", "alerts", ["end_s"])
    op.create_index(
        "alerts_open",
        "alerts",
        [sa.text("coalesce(pool_id, '')"), "kind", "subject"],
        unique=True,
        postgresql_where=sa.text("end_s IS NULL"),
    )
    op.alter_column("feeds", "alerted_s", server_default="{}")


def downgrade() -> None:
    op.alter_column("feeds", "alerted_s", server_default=None)
    op.drop_index("alerts_open")
    op.execute("DELETE FROM alerts WHERE pool_id IS NULL")
    for name in ("kind", "subject", *_TIMES):
        op.drop_column("alerts", name)
    op.alter_column("alerts", "pool_id", nullable=False)
