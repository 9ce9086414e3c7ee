"""Add the console's sessions and sign-in links."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "console_tokens",
        sa.Column("digest", sa.LargeBinary(), primary_key=True),
        sa.Column("purpose", sa.Text(), nullable=False),
        sa.Column("key_id", sa.BigInteger(), sa.ForeignKey("keys.id"), nullable=False),
        sa.Column("expires_wall_s", sa.Double(), nullable=False),
    )


def downgrade() -> None:
    op.drop_table("console_tokens")
