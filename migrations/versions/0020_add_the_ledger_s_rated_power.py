"""Add the rated power that was enrolled in each settled quarter-hour."""

import sqlalchemy as sa
from alembic import op

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    op.add_column("ledger", sa.Column("enrolled_kw", sa.Double()))


def downgrade() -> None:
    op.drop_column("ledger", "enrolled_kw")
