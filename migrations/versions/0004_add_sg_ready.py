"""Add a device's version of SG-Ready, and the unit of a fit's errors."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("devices", sa.Column("sg_ready_version", sa.Double()))
    op.add_column("fits", sa.Column("unit", sa.Text(), nullable=False, server_default="k"))


def downgrade() -> None:
    op.drop_column("fits", "unit")
    op.drop_column("devices", "sg_ready_version")
