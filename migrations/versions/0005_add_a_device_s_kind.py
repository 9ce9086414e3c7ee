"""Add the kind of a device in a mixed pool."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("devices", sa.Column("kind", sa.Text()))


def downgrade() -> None:
    op.drop_column("devices", "kind")
