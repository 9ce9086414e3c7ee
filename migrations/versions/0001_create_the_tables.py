"""Create the tables."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "keys",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("digest", sa.LargeBinary(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("pools", postgresql.ARRAY(sa.Text()), nullable=True),
        sa.Column("devices", postgresql.ARRAY(sa.Text()), nullable=True),
        sa.Column("created_s", sa.BigInteger(), nullable=False),
        sa.Column("revoked_s", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("digest"),
    )
    op.create_table(
        "latest_readings",
        sa.Column("device_row", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        sa.Column("power_kw", sa.Double(), nullable=False),
        sa.Column("indoor_c", sa.Double(), nullable=True),
        sa.Column("tank_c", sa.Double(), nullable=True),
        sa.Column("blocked", sa.Boolean(), nullable=True),
        sa.PrimaryKeyConstraint("device_row"),
    )
    op.create_table(
        "manual_clock",
        sa.Column("only_row", sa.Boolean(), nullable=False),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        sa.CheckConstraint("only_row", name="manual_clock_has_one_row"),
        sa.PrimaryKeyConstraint("only_row"),
    )
    op.create_table(
        "measurements",
        sa.Column("device_row", sa.BigInteger(), nullable=False),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        sa.Column("power_kw", sa.Double(), nullable=False),
        sa.Column("indoor_c", sa.Double(), nullable=True),
        sa.Column("outdoor_c", sa.Double(), nullable=True),
        sa.Column("forward_c", sa.Double(), nullable=True),
        sa.Column("return_c", sa.Double(), nullable=True),
        sa.Column("tank_c", sa.Double(), nullable=True),
        sa.Column("cold_water_c", sa.Double(), nullable=True),
        sa.Column("hot_water_c", sa.Double(), nullable=True),
        sa.Column("heating_flow_l_min", sa.Double(), nullable=True),
        sa.Column("hot_water_flow_l_min", sa.Double(), nullable=True),
        sa.Column("blocked", sa.Boolean(), nullable=True),
        sa.PrimaryKeyConstraint("device_row", "time_s"),
        postgresql_partition_by="RANGE (time_s)",
    )
    op.create_table(
        "pools",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("zone", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("max_kw", sa.Double(), nullable=True),
        sa.Column("ramp_kw", sa.Double(), nullable=True),
        sa.Column("bid_step_kw", sa.Double(), nullable=True),
        sa.Column("latitude", sa.Double(), nullable=True),
        sa.Column("longitude", sa.Double(), nullable=True),
        sa.Column("settings", postgresql.JSONB(astext_type=sa.Text()), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("device_count", sa.Integer(), nullable=False),
        sa.Column("created_s", sa.BigInteger(), nullable=False),
        sa.Column("retired_s", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "prices",
        sa.Column("zone", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("price_eur_mwh", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("zone", "start_s"),
    )
    op.create_table(
        "regulating_prices",
        sa.Column("zone", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("imbalance_eur_mwh", sa.Double(), nullable=True),
        sa.Column("up_eur_mwh", sa.Double(), nullable=True),
        sa.Column("down_eur_mwh", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("zone", "start_s"),
    )
    op.create_table(
        "schedules",
        sa.Column("device_row", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("valid_for_s", sa.Integer(), nullable=False),
        sa.Column("start_s", postgresql.ARRAY(sa.BigInteger()), nullable=False),
        sa.Column("command", postgresql.ARRAY(sa.SmallInteger()), nullable=False),
        sa.PrimaryKeyConstraint("device_row"),
    )
    op.create_table(
        "devices",
        sa.Column("row_id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("pool_id", sa.Text(), nullable=False),
        sa.Column("rated_kw", sa.Double(), nullable=False),
        sa.Column("min_c", sa.Double(), nullable=False),
        sa.Column("target_c", sa.Double(), nullable=False),
        sa.Column("max_c", sa.Double(), nullable=False),
        sa.Column("enrolled_s", sa.BigInteger(), nullable=False),
        sa.Column("retired_s", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(
            ["pool_id"],
            ["pools.id"],
        ),
        sa.PrimaryKeyConstraint("row_id"),
        sa.UniqueConstraint("id"),
    )
    op.create_index("devices_by_pool", "devices", ["pool_id", "row_id"], unique=False)
    op.create_table(
        "fits",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("pool_id", sa.Text(), nullable=False),
        sa.Column("fitted_s", sa.BigInteger(), nullable=False),
        sa.Column("parameters", postgresql.JSON(astext_type=sa.Text()), nullable=False),
        sa.Column("holdout_rmse_k", sa.Double(), nullable=False),
        sa.Column("in_use_rmse_k", sa.Double(), nullable=False),
        sa.Column("hours", sa.Integer(), nullable=False),
        sa.Column("accepted", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["pool_id"],
            ["pools.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("fits_by_pool", "fits", ["pool_id", "id"], unique=False)
    op.create_table(
        "inbox",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("pool_id", sa.Text(), nullable=False),
        sa.Column("pool_version", sa.BigInteger(), nullable=False),
        sa.Column("first_s", sa.BigInteger(), nullable=False),
        sa.Column("readings", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["pool_id"],
            ["pools.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("inbox_by_pool", "inbox", ["pool_id", "first_s"], unique=False)
    op.create_table(
        "job_runs",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("pool_id", sa.Text(), nullable=False),
        sa.Column("job", sa.Text(), nullable=False),
        sa.Column("slot_s", sa.BigInteger(), nullable=True),
        sa.Column("time_s", sa.BigInteger(), nullable=False),
        sa.Column("duration_s", sa.Double(), nullable=False),
        sa.Column("alerts", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["pool_id"],
            ["pools.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("job_runs_by_pool", "job_runs", ["pool_id", "id"], unique=False)
    op.create_index(
        "job_runs_claim",
        "job_runs",
        ["pool_id", "job", "slot_s"],
        unique=True,
        postgresql_where=sa.text("error IS NULL"),
    )
    op.create_index(
        "job_runs_needing_attention",
        "job_runs",
        ["pool_id", "time_s"],
        unique=False,
        postgresql_where=sa.text("error IS NOT NULL OR alerts <> '{}'"),
    )
    op.create_table(
        "ledger",
        sa.Column("pool_id", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("purchased_kw", sa.Double(), nullable=True),
        sa.Column("spot_eur_mwh", sa.Double(), nullable=True),
        sa.Column("published_imbalance_eur_mwh", sa.Double(), nullable=True),
        sa.Column("applied_imbalance_eur_mwh", sa.Double(), nullable=True),
        sa.Column("energy_mwh", sa.Double(), nullable=True),
        sa.Column("day_ahead_eur", sa.Double(), nullable=True),
        sa.Column("imbalance_eur", sa.Double(), nullable=True),
        sa.Column("regulating_eur", sa.Double(), nullable=True),
        sa.Column("tariff_eur", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["pool_id"],
            ["pools.id"],
        ),
        sa.PrimaryKeyConstraint("pool_id", "start_s"),
    )
    op.create_table(
        "plans",
        sa.Column("pool_id", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("purchased_kw", sa.Double(), nullable=True),
        sa.Column("reference_kw", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["pool_id"],
            ["pools.id"],
        ),
        sa.PrimaryKeyConstraint("pool_id", "start_s"),
    )
    op.create_table(
        "pool_states",
        sa.Column("pool_id", sa.Text(), nullable=False),
        sa.Column("stepped_s", sa.BigInteger(), nullable=True),
        sa.Column("memory", sa.LargeBinary(), nullable=True),
        sa.Column("memory_device_rows", sa.LargeBinary(), nullable=True),
        sa.Column("issued_s", sa.BigInteger(), nullable=True),
        sa.Column("issued_schedules", sa.LargeBinary(), nullable=True),
        sa.Column("unsettled_from_s", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(
            ["pool_id"],
            ["pools.id"],
        ),
        sa.PrimaryKeyConstraint("pool_id"),
    )
    op.create_table(
        "rollups",
        sa.Column("pool_id", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("sums", postgresql.ARRAY(sa.Double()), nullable=False),
        sa.ForeignKeyConstraint(
            ["pool_id"],
            ["pools.id"],
        ),
        sa.PrimaryKeyConstraint("pool_id", "start_s"),
    )
    op.create_table(
        "weather",
        sa.Column("pool_id", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("temperature_c", sa.Double(), nullable=True),
        sa.Column("solar_w_m2", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["pool_id"],
            ["pools.id"],
        ),
        sa.PrimaryKeyConstraint("pool_id", "start_s"),
    )
    # These are rewritten every five minutes: compressing them costs more than writing them whole.
    for column in ("memory", "memory_device_rows", "issued_schedules"):
        op.execute(f"ALTER TABLE pool_states ALTER {column} SET STORAGE EXTERNAL")
    op.execute("ALTER TABLE inbox ALTER readings SET STORAGE EXTERNAL")
    # Room on the page lets a row be replaced without touching the index.
    for table in ("latest_readings", "schedules"):
        op.execute(f"ALTER TABLE {table} SET (fillfactor = 45)")


def downgrade() -> None:
    op.drop_table("weather")
    op.drop_table("rollups")
    op.drop_table("pool_states")
    op.drop_table("plans")
    op.drop_table("ledger")
    op.drop_index(
        "job_runs_needing_attention",
        table_name="job_runs",
        postgresql_where=sa.text("error IS NOT NULL OR alerts <> '{}'"),
    )
    op.drop_index("job_runs_claim", table_name="job_runs", postgresql_where=sa.text("error IS NULL"))
    op.drop_index("job_runs_by_pool", table_name="job_runs")
    op.drop_table("job_runs")
    op.drop_index("inbox_by_pool", table_name="inbox")
    op.drop_table("inbox")
    op.drop_index("fits_by_pool", table_name="fits")
    op.drop_table("fits")
    op.drop_index("devices_by_pool", table_name="devices")
    op.drop_table("devices")
    op.drop_table("schedules")
    op.drop_table("regulating_prices")
    op.drop_table("prices")
    op.drop_table("pools")
    op.drop_table("measurements")
    op.drop_table("manual_clock")
    op.drop_table("latest_readings")
    op.drop_table("keys")
