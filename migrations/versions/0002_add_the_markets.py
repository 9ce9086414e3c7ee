"""Add orders, bids, activations, bought forecasts, alerts and the outbox."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"

_LEDGER_COLUMNS = ("tariff_eur_mwh", "requested_mwh", "delivered_mwh", "assumed_regulating_mwh")


def _pool_id(*, primary_key: bool = False) -> sa.Column[str]:
    return sa.Column("pool_id", sa.Text(), sa.ForeignKey("pools.id"), primary_key=primary_key, nullable=False)


def upgrade() -> None:
    for name in _LEDGER_COLUMNS:
        op.add_column("ledger", sa.Column(name, sa.Double()))
    # What is settled had no tariff, and a later one must not reach back to it.
    op.execute(f"UPDATE ledger SET {', '.join(f'{name} = 0' for name in _LEDGER_COLUMNS)}")
    op.create_table(
        "price_forecasts",
        sa.Column("zone", sa.Text(), primary_key=True),
        sa.Column("start_s", sa.BigInteger(), primary_key=True),
        sa.Column("price_eur_mwh", sa.Double()),
    )
    op.create_table(
        "orders",
        _pool_id(primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("gate_s", sa.BigInteger(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("placed_s", sa.BigInteger(), nullable=False),
        sa.Column("limits_eur_mwh", postgresql.ARRAY(sa.Double()), nullable=False),
        sa.Column("blocks_kw", postgresql.ARRAY(sa.Double(), dimensions=2), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("decided_by", sa.Text()),
        sa.Column("cleared_block", sa.Integer()),
        sa.Column("cleared_kw", postgresql.ARRAY(sa.Double())),
    )
    op.create_index("orders_open", "orders", ["gate_s"], postgresql_where=sa.text("state = 'open'"))
    op.create_table(
        "bids",
        sa.Column("id", sa.Text(), primary_key=True),
        _pool_id(),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("direction", sa.Text(), nullable=False),
        sa.Column("rung", sa.Integer(), nullable=False),
        sa.Column("power_kw", sa.Double(), nullable=False),
        sa.Column("price_eur_mwh", sa.Double(), nullable=False),
    )
    op.create_index("bids_by_pool", "bids", ["pool_id", "start_s"])
    op.create_table(
        "activations",
        sa.Column("row_id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("id", sa.Text(), nullable=False),
        _pool_id(),
        sa.Column("direction", sa.Text(), nullable=False),
        sa.Column("power_kw", sa.Double(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("ordered_end_s", sa.BigInteger(), nullable=False),
        sa.Column("bid_id", sa.Text(), sa.ForeignKey("bids.id")),
        sa.Column("received_s", sa.BigInteger(), nullable=False),
        sa.Column("expected_kw", sa.Double(), nullable=False),
        sa.Column("end_s", sa.BigInteger(), nullable=False),
        sa.Column("shortened_to_s", sa.BigInteger()),
        sa.Column("cancelled_s", sa.BigInteger()),
    )
    op.create_index("activations_by_id", "activations", ["id", "pool_id"], unique=True)
    op.create_index("activations_by_pool", "activations", ["pool_id", "end_s"])
    op.create_table(
        "alerts",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        _pool_id(),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
    )
    op.create_index("alerts_by_pool", "alerts", ["pool_id", "time_s"])
    op.create_table(
        "outbox",
        sa.Column("row_id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("id", sa.Text(), nullable=False),
        _pool_id(),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("created_s", sa.BigInteger(), nullable=False),
        sa.Column("gate_s", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("error", sa.Text()),
        sa.Column("retry_wall_s", sa.Double(), nullable=False),
        sa.Column("leased_wall_s", sa.Double(), nullable=False),
    )
    op.create_index("outbox_by_pool", "outbox", ["pool_id", "row_id"])
    op.create_index(
        "outbox_pending", "outbox", ["pool_id", "row_id"], postgresql_where=sa.text("state = 'pending'")
    )


def downgrade() -> None:
    for table in ("outbox", "alerts", "activations", "bids", "orders", "price_forecasts"):
        op.drop_table(table)
    for name in _LEDGER_COLUMNS:
        op.drop_column("ledger", name)
