"""Add each house's thermal model, and the flags of devices that misbehave."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "house_models",
        sa.Column("device_row", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("fitted_s", sa.BigInteger(), nullable=False),
        sa.Column("checked_s", sa.BigInteger(), nullable=False),
        sa.Column("status", sa.SmallInteger(), nullable=False),
        sa.Column("heat_loss_kw_k", sa.Double()),
        sa.Column("time_constant_h", sa.Double()),
        sa.Column("numbers", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "device_flags",
        sa.Column("device_row", sa.BigInteger(), primary_key=True),
        sa.Column("flag", sa.Text(), primary_key=True),
        sa.Column("pool_id", sa.Text(), sa.ForeignKey("pools.id"), nullable=False),
        sa.Column("since_s", sa.BigInteger(), nullable=False),
    )
    op.create_index("device_flags_by_pool", "device_flags", ["pool_id", "flag", "device_row"])


def downgrade() -> None:
    op.drop_table("device_flags")
    op.drop_table("house_models")
