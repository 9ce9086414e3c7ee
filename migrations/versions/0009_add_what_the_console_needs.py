"""Add the audit log, overrides, each pool's summary and lists, and the estimated baseline."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0009"
down_revision = "0008"


def _pool_id(*, primary_key: bool = False) -> sa.Column[str]:
    return sa.Column("pool_id", sa.Text(), sa.ForeignKey("pools.id"), primary_key=primary_key, nullable=False)


def upgrade() -> None:
    op.add_column("pools", sa.Column("released_s", sa.BigInteger()))
    op.add_column("activations", sa.Column("is_test", sa.Boolean(), nullable=False, server_default="false"))
    op.add_column(
        "devices", sa.Column("search_id", sa.Text(collation="C"), sa.Computed("lower(id)", persisted=True))
    )
    op.create_index("devices_by_search_id", "devices", ["pool_id", "search_id", "row_id"])
    op.create_table(
        "opt_outs",
        sa.Column("device_row", sa.BigInteger(), primary_key=True, autoincrement=False),
        _pool_id(),
        sa.Column("until_s", sa.BigInteger(), nullable=False),
    )
    op.create_index("opt_outs_by_pool", "opt_outs", ["pool_id", "device_row"])
    op.create_table(
        "pool_summaries",
        _pool_id(primary_key=True),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        sa.Column("figures", postgresql.JSON(), nullable=False),
    )
    op.create_table(
        "device_lists",
        _pool_id(primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("last_key", sa.BigInteger(), primary_key=True),
        sa.Column("entries", sa.LargeBinary(), nullable=False),
    )
    op.execute("ALTER TABLE device_lists ALTER entries SET STORAGE EXTERNAL")  # compressing takes longer
    op.create_table(
        "baselines",
        _pool_id(primary_key=True),
        sa.Column("start_s", sa.BigInteger(), primary_key=True),
        sa.Column("baseline_kw", sa.Double()),
    )
    op.create_table(
        "audit_log",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        sa.Column("key_id", sa.BigInteger()),
        sa.Column("key_name", sa.Text()),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("pool_id", sa.Text()),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.LargeBinary()),
    )
    op.create_index("audit_log_by_pool", "audit_log", ["pool_id", "id"])


def downgrade() -> None:
    for table in ("audit_log", "baselines", "device_lists", "pool_summaries", "opt_outs"):
        op.drop_table(table)
    op.drop_column("devices", "search_id")
    op.drop_column("activations", "is_test")
    op.drop_column("pools", "released_s")
