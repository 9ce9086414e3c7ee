"""Add the metrics' totals and the alert webhook's deliveries."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.create_table(
        "counters",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("labels", sa.Text(), primary_key=True),
        sa.Column("value", sa.Double(), nullable=False),
    )
    op.create_table(
        "alert_deliveries",
        sa.Column("origin", sa.Text(), primary_key=True),
        sa.Column("origin_id", sa.BigInteger(), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True),
        sa.Column("id", sa.Text(), nullable=False, unique=True),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("made_wall_s", sa.Double(), nullable=False),
        sa.Column("due_wall_s", sa.Double(), nullable=False),
    )
    op.create_index("alert_deliveries_by_time", "alert_deliveries", ["time_s"])
    op.create_index(
        "alert_deliveries_pending",
        "alert_deliveries",
        ["due_wall_s"],
        postgresql_where=sa.text("state = 'pending'"),
    )


def downgrade() -> None:
    op.drop_table("alert_deliveries")
    op.drop_table("counters")
