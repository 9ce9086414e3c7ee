"""Add the version of each kind's model to a fit. Earlier fits name none, which means version 1."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("fits", sa.Column("versions", sa.JSON(), nullable=False, server_default="{}"))


def downgrade() -> None:
    op.drop_column("fits", "versions")
