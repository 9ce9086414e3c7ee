"""Add FlexOffers and their schedules."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "flexoffers",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("pool_id", sa.Text(), sa.ForeignKey("pools.id"), nullable=False),
        sa.Column("device_row", sa.BigInteger()),
        sa.Column("confidence", sa.Double(), nullable=False),
        sa.Column("created_s", sa.BigInteger(), nullable=False),
        sa.Column("assign_before_s", sa.BigInteger(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("end_s", sa.BigInteger(), nullable=False),
        sa.Column("basis", sa.Text(), nullable=False),
        sa.Column("devices", sa.Integer(), nullable=False),
        sa.Column("modelled", sa.Integer(), nullable=False),
        sa.Column("limits", postgresql.JSON(), nullable=False),
        sa.Column("shares", sa.LargeBinary(), nullable=False),
        sa.Column("schedule_kwh", postgresql.ARRAY(sa.Double())),
        sa.Column("cancelled_s", sa.BigInteger()),
    )
    op.create_index("flexoffers_by_pool", "flexoffers", ["pool_id", "end_s"])


def downgrade() -> None:
    op.drop_table("flexoffers")
