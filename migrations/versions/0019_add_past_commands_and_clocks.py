"""Add what each device was ordered to do, and each process's clock."""

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    op.create_table(
        "past_commands",
        sa.Column("device_row", sa.BigInteger(), primary_key=True),
        sa.Column("start_s", sa.BigInteger(), primary_key=True),
        sa.Column("command", sa.SmallInteger(), nullable=False),
    )
    op.create_table(
        "process_clocks",
        sa.Column("process", sa.Text(), primary_key=True),
        sa.Column("ahead_s", sa.BigInteger(), nullable=False),
        sa.Column("seen_s", sa.BigInteger(), nullable=False),
        sa.Column("counted_s", sa.BigInteger(), nullable=False),
    )


def downgrade() -> None:
    op.drop_table("process_clocks")
    op.drop_table("past_commands")
