"""Keep the time of a pool's first enrolment, so that its first device can be erased."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("pool_states", sa.Column("first_enrolled_s", sa.BigInteger()))


def downgrade() -> None:
    op.drop_column("pool_states", "first_enrolled_s")
