"""Add where a relay home's own thermostat stands. Earlier homes name none, which means the band's top."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("devices", sa.Column("thermostat_c", sa.Double()))


def downgrade() -> None:
    op.drop_column("devices", "thermostat_c")
