"""Keep a large memory in pieces, roll up old measurements by device and day, and speed up the inbox."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "memory_pieces",
        sa.Column("pool_id", sa.Text(), sa.ForeignKey("pools.id"), primary_key=True),
        sa.Column("start", sa.BigInteger(), primary_key=True),
        sa.Column("stamp", sa.BigInteger(), nullable=False),
        sa.Column("piece", sa.LargeBinary(), nullable=False),
    )
    op.execute("ALTER TABLE memory_pieces ALTER piece SET STORAGE EXTERNAL")
    op.create_table(
        "device_days",
        sa.Column("device_row", sa.BigInteger(), primary_key=True),
        sa.Column("start_s", sa.BigInteger(), primary_key=True),
        sa.Column("first_s", sa.BigInteger(), nullable=False),
        sa.Column("last_s", sa.BigInteger(), nullable=False),
        sa.Column("readings", sa.Integer(), nullable=False),
        sa.Column("mean_power_kw", sa.Double(), nullable=False),
        sa.Column("max_power_kw", sa.Double(), nullable=False),
        sa.Column("min_indoor_c", sa.Double()),
        sa.Column("mean_indoor_c", sa.Double()),
        sa.Column("max_indoor_c", sa.Double()),
        sa.Column("mean_outdoor_c", sa.Double()),
        sa.Column("mean_tank_c", sa.Double()),
    )
    op.drop_constraint("inbox_pool_id_fkey", "inbox")


def downgrade() -> None:
    op.create_foreign_key("inbox_pool_id_fkey", "inbox", "pools", ["pool_id"], ["id"])
    op.drop_table("device_days")
    op.execute("""
        UPDATE pool_states SET memory = memory || rest
        FROM (
            SELECT pool_id, string_agg(piece, '' ORDER BY start) AS rest FROM memory_pieces GROUP BY pool_id
        ) AS own
        WHERE own.pool_id = pool_states.pool_id
    """)
    op.drop_table("memory_pieces")
