"""Add what each house's last fit left out of its indoor readings."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column(
        "house_models", sa.Column("impossible_readings", sa.Integer(), nullable=False, server_default="0")
    )
    op.add_column("house_models", sa.Column("frozen_h", sa.Double(), nullable=False, server_default="0"))


def downgrade() -> None:
    op.drop_column("house_models", "frozen_h")
    op.drop_column("house_models", "impossible_readings")
