"""Let a reading lack power or hold a counter's total, and keep each sensor's time, paces and wrong clocks."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"

_TIMES = {"power_s": "power_kw", "indoor_s": "indoor_c", "tank_s": "tank_c", "blocked_s": "blocked"}
_POWERS = (
    ("measurements", "power_kw"),
    ("latest_readings", "power_kw"),
    ("device_days", "mean_power_kw"),
    ("device_days", "max_power_kw"),
)


def upgrade() -> None:
    for table, column in _POWERS:
        op.alter_column(table, column, nullable=True)
    op.add_column("measurements", sa.Column("energy_kwh", sa.Double()))
    for name in (*_TIMES, "energy_s", "earlier_s"):
        op.add_column("latest_readings", sa.Column(name, sa.BigInteger()))
    for name in ("energy_kwh", "earlier_kwh"):
        op.add_column("latest_readings", sa.Column(name, sa.Double()))
    times = (f"{time} = CASE WHEN {value} IS NOT NULL THEN time_s END" for time, value in _TIMES.items())
    op.execute(f"UPDATE latest_readings SET {', '.join(times)}")
    op.create_table(
        "paces",
        sa.Column("device_row", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("pool_id", sa.Text(), sa.ForeignKey("pools.id"), nullable=False, index=True),
        sa.Column("silent_after_minutes", sa.Integer(), nullable=False),
    )
    op.create_table(
        "clock_offsets",
        sa.Column("device_row", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("since_s", sa.BigInteger(), nullable=False),
        sa.Column("reading_s", sa.BigInteger(), nullable=False),
        sa.Column("is_wrong", sa.Boolean(), nullable=False),
    )


def downgrade() -> None:
    """This fails, and loses nothing, if a reading without power is stored."""
    op.drop_table("clock_offsets")
    op.drop_table("paces")
    op.execute("DELETE FROM device_flags WHERE flag = 'clock-wrong'")
    for name in (*_TIMES, "energy_s", "earlier_s", "energy_kwh", "earlier_kwh"):
        op.drop_column("latest_readings", name)
    op.drop_column("measurements", "energy_kwh")
    for table, column in _POWERS:
        op.alter_column(table, column, nullable=False)
