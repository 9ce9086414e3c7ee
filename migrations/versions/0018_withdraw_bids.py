"""Add when a bid was withdrawn, and which queued messages that makes void."""

import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    op.add_column("bids", sa.Column("withdrawn_s", sa.BigInteger()))
    op.add_column("outbox", sa.Column("is_void", sa.Boolean(), nullable=False, server_default="false"))


def downgrade() -> None:
    # The earlier code would take a withdrawn bid for a live one.
    op.execute("UPDATE outbox SET state = 'dropped' WHERE is_void AND state = 'pending'")
    op.execute(
        "DELETE FROM bids WHERE withdrawn_s IS NOT NULL"
        " AND NOT EXISTS (SELECT FROM activations WHERE bid_id = bids.id)"
    )
    op.drop_column("outbox", "is_void")
    op.drop_column("bids", "withdrawn_s")
