"""Add the state of the live feeds, and their rate limits."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "feeds",
        sa.Column("kind", sa.Text(), primary_key=True),
        sa.Column("owner", sa.Text(), primary_key=True),
        sa.Column("place", sa.Text(), nullable=False),
        sa.Column("next_try_s", sa.BigInteger()),
        sa.Column("last_try_s", sa.BigInteger()),
        sa.Column("last_success_s", sa.BigInteger()),
        sa.Column("source", sa.Text()),
        sa.Column("sources", postgresql.JSONB(), nullable=False),
        sa.Column("alerted_s", postgresql.JSONB(), nullable=False),
        sa.Column("leased_wall_s", sa.Double(), nullable=False),
    )
    op.create_table(
        "feed_limits",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("calls_s", postgresql.ARRAY(sa.BigInteger()), nullable=False),
        sa.Column("held_until_s", sa.BigInteger(), nullable=False),
        sa.Column("cause", sa.Text()),
    )


def downgrade() -> None:
    op.drop_table("feed_limits")
    op.drop_table("feeds")
