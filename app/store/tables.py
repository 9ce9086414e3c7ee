"""The tables. A time is seconds since 1970 UTC, as everywhere else. `migrations/` must match this file."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Computed,
    Date,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSON, JSONB

metadata = MetaData()

# Holm 2015, section 1.2.2.
SENSORS = (
    "indoor_c",
    "outdoor_c",
    "forward_c",
    "return_c",
    "tank_c",
    "cold_water_c",
    "hot_water_c",
    "heating_flow_l_min",
    "hot_water_flow_l_min",
)


def _pool_id(*, primary_key: bool = False) -> Column[str]:
    return Column("pool_id", Text, ForeignKey("pools.id"), primary_key=primary_key, nullable=False)


def _series(name: str, owner: Column[Any], *values: str) -> Table:
    """A row a quarter-hour of one zone or pool. NULL is unknown."""
    start_s = Column("start_s", BigInteger, primary_key=True)
    return Table(name, metadata, owner, start_s, *(Column(value, Double) for value in values))


keys = Table(
    "keys",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("digest", LargeBinary, nullable=False, unique=True),
    Column("name", Text),
    Column("role", Text, nullable=False),
    Column("pools", ARRAY(Text)),  # NULL: not limited
    Column("devices", ARRAY(Text)),
    Column("created_s", BigInteger, nullable=False),
    Column("revoked_s", BigInteger),
)

console_tokens = Table(
    "console_tokens",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("purpose", Text, nullable=False),
    Column("key_id", BigInteger, ForeignKey("keys.id"), nullable=False),
    Column("expires_wall_s", Double, nullable=False),  # real time, under the manual clock too
)

manual_clock = Table(
    "manual_clock",
    metadata,
    Column("only_row", Boolean, primary_key=True),
    Column("time_s", BigInteger, nullable=False),
    CheckConstraint("only_row", name="manual_clock_has_one_row"),
)

# Each process's clock, so that processes can tell which of them is wrong.
process_clocks = Table(
    "process_clocks",
    metadata,
    Column("process", Text, primary_key=True),
    Column("ahead_s", BigInteger, nullable=False),  # of the database's clock
    Column("seen_s", BigInteger, nullable=False),  # by the database's clock; 0 once it has stopped
    Column("counted_s", BigInteger, nullable=False),  # the time, leaving out leaps of the clock
)

pools = Table(
    "pools",
    metadata,
    Column("id", Text, primary_key=True),
    Column("zone", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("max_kw", Double),
    Column("ramp_kw", Double),
    Column("bid_step_kw", Double),
    Column("latitude", Double),
    Column("longitude", Double),
    Column("settings", JSONB, nullable=False),  # only what differs from the defaults
    Column("version", BigInteger, nullable=False),  # rises with every change to the pool or its devices
    Column("device_count", Integer, nullable=False),
    Column("created_s", BigInteger, nullable=False),
    Column("retired_s", BigInteger),
    Column("released_s", BigInteger),  # NULL unless an operator has let all of its devices run free
)

devices = Table(
    "devices",
    metadata,
    Column("row_id", BigInteger, Identity(), primary_key=True),  # rises in the order of enrolment
    Column("id", Text, nullable=False, unique=True),
    _pool_id(),
    Column("rated_kw", Double, nullable=False),
    Column("min_c", Double, nullable=False),
    Column("target_c", Double, nullable=False),
    Column("max_c", Double, nullable=False),
    Column("enrolled_s", BigInteger, nullable=False),
    Column("retired_s", BigInteger),
    Column("sg_ready_version", Double),
    Column("kind", Text),  # only in a mixed pool
    Column("thermostat_c", Double),  # NULL: at the top of its band
    Column("search_id", Text(collation="C"), Computed("lower(id)", persisted=True)),
    Index("devices_by_pool", "pool_id", "row_id"),
    Index("devices_by_search_id", "pool_id", "search_id", "row_id"),
)

opt_outs = Table(
    "opt_outs",
    metadata,
    Column("device_row", BigInteger, primary_key=True, autoincrement=False),
    _pool_id(),
    Column("until_s", BigInteger, nullable=False),
    Index("opt_outs_by_pool", "pool_id", "device_row"),
)

# The next three have no foreign key: checking it would double the cost of a write.
measurements = Table(
    "measurements",
    metadata,
    Column("device_row", BigInteger, primary_key=True),
    Column("time_s", BigInteger, primary_key=True),
    Column("power_kw", Double),
    *(Column(sensor, Double) for sensor in SENSORS),
    Column("blocked", Boolean),
    Column("energy_kwh", Double),
    postgresql_partition_by="RANGE (time_s)",
)

latest_readings = Table(
    "latest_readings",
    metadata,
    Column("device_row", BigInteger, primary_key=True, autoincrement=False),
    Column("time_s", BigInteger, nullable=False),
    Column("power_kw", Double),
    Column("indoor_c", Double),
    Column("tank_c", Double),
    Column("blocked", Boolean),
    # Each value has a time of its own. `earlier` is the counter's total before its newest.
    *(
        Column(f"{name}_s", BigInteger)
        for name in ("power", "indoor", "tank", "blocked", "energy", "earlier")
    ),
    Column("energy_kwh", Double),
    Column("earlier_kwh", Double),
)

# Only devices that report less often than every five minutes have a row.
paces = Table(
    "paces",
    metadata,
    Column("device_row", BigInteger, primary_key=True, autoincrement=False),
    Column("pool_id", Text, ForeignKey("pools.id"), nullable=False, index=True),
    Column("silent_after_minutes", Integer, nullable=False),
)

# Only devices whose last report held no current reading have a row.
clock_offsets = Table(
    "clock_offsets",
    metadata,
    Column("device_row", BigInteger, primary_key=True, autoincrement=False),
    Column("since_s", BigInteger, nullable=False),  # when this offset was first seen
    Column("reading_s", BigInteger, nullable=False),  # the time of its newest reading then
    Column("is_wrong", Boolean, nullable=False),
)

schedules = Table(
    "schedules",
    metadata,
    Column("device_row", BigInteger, primary_key=True, autoincrement=False),
    Column("valid_for_s", Integer, nullable=False),
    Column("start_s", ARRAY(BigInteger), nullable=False),
    Column("command", ARRAY(SmallInteger), nullable=False),
)

# What each device was ordered to do in the last days: a row whenever the command in force changed.
past_commands = Table(
    "past_commands",
    metadata,
    Column("device_row", BigInteger, primary_key=True),
    Column("start_s", BigInteger, primary_key=True),
    Column("command", SmallInteger, nullable=False),
)

# What is left of measurements that have been dropped.
device_days = Table(
    "device_days",
    metadata,
    Column("device_row", BigInteger, primary_key=True),
    Column("start_s", BigInteger, primary_key=True),  # midnight UTC
    Column("first_s", BigInteger, nullable=False),
    Column("last_s", BigInteger, nullable=False),
    Column("readings", Integer, nullable=False),
    Column("mean_power_kw", Double),
    Column("max_power_kw", Double),
    Column("min_indoor_c", Double),
    Column("mean_indoor_c", Double),
    Column("max_indoor_c", Double),
    Column("mean_outdoor_c", Double),
    Column("mean_tank_c", Double),
)

inbox = Table(
    "inbox",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("pool_id", Text, nullable=False),  # a foreign key would have every report lock its pool's row
    Column("pool_version", BigInteger, nullable=False),
    Column("first_s", BigInteger, nullable=False),
    Column("readings", LargeBinary, nullable=False),
    Index("inbox_by_pool", "pool_id", "first_s"),
)

# Only jobs and interrupts write this row, and its lock is the pool's lock.
pool_states = Table(
    "pool_states",
    metadata,
    _pool_id(primary_key=True),
    Column("stepped_s", BigInteger),
    Column("memory", LargeBinary),
    Column("memory_device_rows", LargeBinary),
    Column("issued_s", BigInteger),
    Column("issued_schedules", LargeBinary),
    Column("unsettled_from_s", BigInteger),
    Column("first_enrolled_s", BigInteger),  # NULL until a device is erased
)

memory_pieces = Table(
    "memory_pieces",
    metadata,
    _pool_id(primary_key=True),
    Column("start", BigInteger, primary_key=True),  # in bytes; the piece at 0 is `pool_states.memory`
    Column("stamp", BigInteger, nullable=False),
    Column("piece", LargeBinary, nullable=False),
)

pool_summaries = Table(
    "pool_summaries",
    metadata,
    _pool_id(primary_key=True),
    Column("time_s", BigInteger, nullable=False),
    Column("figures", JSON, nullable=False),
)

device_lists = Table(
    "device_lists",
    metadata,
    _pool_id(primary_key=True),
    Column("name", Text, primary_key=True),
    Column("last_key", BigInteger, primary_key=True),
    Column("entries", LargeBinary, nullable=False),  # laid out by app.store.snapshots
)

rollups = Table(
    "rollups",
    metadata,
    _pool_id(primary_key=True),
    Column("start_s", BigInteger, primary_key=True),
    Column("sums", ARRAY(Double), nullable=False),  # by position in the channels of app.core.rollup
)

prices = _series("prices", Column("zone", Text, primary_key=True), "price_eur_mwh")
price_forecasts = _series("price_forecasts", Column("zone", Text, primary_key=True), "price_eur_mwh")
regulating_prices = _series(
    "regulating_prices",
    Column("zone", Text, primary_key=True),
    "imbalance_eur_mwh",
    "up_eur_mwh",
    "down_eur_mwh",
)
weather = _series("weather", _pool_id(primary_key=True), "temperature_c", "solar_w_m2")
plans = _series("plans", _pool_id(primary_key=True), "purchased_kw", "reference_kw")
baselines = _series("baselines", _pool_id(primary_key=True), "baseline_kw")
ledger = _series(
    "ledger",
    _pool_id(primary_key=True),
    "purchased_kw",
    "spot_eur_mwh",
    "published_imbalance_eur_mwh",
    "applied_imbalance_eur_mwh",
    "energy_mwh",
    "day_ahead_eur",
    "imbalance_eur",
    "regulating_eur",
    "tariff_eur",
    "tariff_eur_mwh",  # fixed when the quarter-hour is first settled
    "requested_mwh",
    "delivered_mwh",
    "assumed_regulating_mwh",  # activated energy with no published regulating price
    "enrolled_kw",  # the devices' rated power, fixed when the quarter-hour is first settled
)

orders = Table(
    "orders",
    metadata,
    _pool_id(primary_key=True),
    Column("day", Date, primary_key=True),
    Column("start_s", BigInteger, nullable=False),
    Column("gate_s", BigInteger, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("placed_s", BigInteger, nullable=False),
    Column("limits_eur_mwh", ARRAY(Double), nullable=False),
    Column("blocks_kw", ARRAY(Double, dimensions=2), nullable=False),
    Column("state", Text, nullable=False),
    Column("decided_by", Text),
    Column("cleared_block", Integer),
    Column("cleared_kw", ARRAY(Double)),
    Index("orders_open", "gate_s", postgresql_where=text("state = 'open'")),
)

bids = Table(
    "bids",
    metadata,
    Column("id", Text, primary_key=True),
    _pool_id(),
    Column("start_s", BigInteger, nullable=False),
    Column("direction", Text, nullable=False),
    Column("rung", Integer, nullable=False),
    Column("power_kw", Double, nullable=False),
    Column("price_eur_mwh", Double, nullable=False),
    Column("withdrawn_s", BigInteger),
    Index("bids_by_pool", "pool_id", "start_s"),
)

activations = Table(
    "activations",
    metadata,
    Column("row_id", BigInteger, Identity(), primary_key=True),
    Column("id", Text, nullable=False),  # the sender's
    _pool_id(),
    Column("direction", Text, nullable=False),
    Column("power_kw", Double, nullable=False),
    Column("start_s", BigInteger, nullable=False),
    Column("ordered_end_s", BigInteger, nullable=False),
    Column("bid_id", Text, ForeignKey("bids.id")),
    Column("received_s", BigInteger, nullable=False),
    Column("expected_kw", Double, nullable=False),
    Column("end_s", BigInteger, nullable=False),
    Column("shortened_to_s", BigInteger),
    Column("cancelled_s", BigInteger),
    Column("is_test", Boolean, nullable=False, server_default="false"),
    Index("activations_by_id", "id", "pool_id", unique=True),
    Index("activations_by_pool", "pool_id", "end_s"),
)

alerts = Table(
    "alerts",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("pool_id", Text, ForeignKey("pools.id")),  # NULL: it concerns the whole service
    Column("time_s", BigInteger, nullable=False),  # its start
    Column("source", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("kind", Text, nullable=False, server_default="earlier"),
    Column("subject", Text),  # NULL: from before alerts had an end
    Column("slot_s", BigInteger),  # of the run that opened it
    Column("until_s", BigInteger),  # when it closes at the latest
    Column("end_s", BigInteger),  # NULL: open
    Column("acknowledged_s", BigInteger),
    Index("alerts_by_pool", "pool_id", "time_s"),
    Index("alerts_by_end", "end_s"),
    Index(
        "alerts_open",
        text("coalesce(pool_id, '')"),
        "kind",
        "subject",
        unique=True,
        postgresql_where=text("end_s IS NULL"),
    ),
)

alert_deliveries = Table(
    "alert_deliveries",
    metadata,
    Column("origin", Text, primary_key=True),  # the type of message, such as "alert.closed"
    Column("origin_id", BigInteger, primary_key=True),  # the alert
    Column("position", Integer, primary_key=True),  # the message's place in the alert's life
    Column("id", Text, nullable=False, unique=True),
    Column("time_s", BigInteger, nullable=False),
    Column("state", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("made_wall_s", Double, nullable=False),  # real time, under the manual clock too
    Column("due_wall_s", Double, nullable=False),  # after a lease or a pause
    Index("alert_deliveries_by_time", "time_s"),
    Index("alert_deliveries_pending", "due_wall_s", postgresql_where=text("state = 'pending'")),
)

counters = Table(
    "counters",
    metadata,
    Column("name", Text, primary_key=True),
    Column("labels", Text, primary_key=True),
    Column("value", Double, nullable=False),
)

audit_log = Table(
    "audit_log",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("time_s", BigInteger, nullable=False),
    Column("key_id", BigInteger),
    Column("key_name", Text),
    Column("role", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("target", Text, nullable=False),
    Column("pool_id", Text),
    Column("detail", Text, nullable=False),
    Column("fingerprint", LargeBinary),  # identifies a repeat
    Index("audit_log_by_pool", "pool_id", "id"),
)

outbox = Table(
    "outbox",
    metadata,
    Column("row_id", BigInteger, Identity(), primary_key=True),
    Column("id", Text, nullable=False),
    _pool_id(),
    Column("type", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("created_s", BigInteger, nullable=False),
    Column("gate_s", BigInteger, nullable=False),
    Column("state", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("error", Text),
    Column("retry_wall_s", Double, nullable=False),  # real time, under the manual clock too
    Column("leased_wall_s", Double, nullable=False),
    Column("is_void", Boolean, nullable=False, server_default="false"),  # its bids are withdrawn
    Index("outbox_by_pool", "pool_id", "row_id"),
    Index("outbox_pending", "pool_id", "row_id", postgresql_where=text("state = 'pending'")),
)

fits = Table(
    "fits",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    _pool_id(),
    Column("fitted_s", BigInteger, nullable=False),
    Column("parameters", JSON, nullable=False),  # not JSONB, which rewrites numbers and reorders keys
    Column("holdout_rmse_k", Double, nullable=False, key="holdout_rmse"),  # both in `unit`, despite the name
    Column("in_use_rmse_k", Double, nullable=False, key="in_use_rmse"),
    Column("hours", Integer, nullable=False),
    Column("accepted", Boolean, nullable=False),
    Column("unit", Text, nullable=False, server_default="k"),
    Column("versions", JSON, nullable=False, server_default="{}"),
    Index("fits_by_pool", "pool_id", "id"),
)

house_models = Table(
    "house_models",
    metadata,
    Column("device_row", BigInteger, primary_key=True, autoincrement=False),
    Column("fitted_s", BigInteger, nullable=False),
    Column("checked_s", BigInteger, nullable=False),  # later than `fitted_s` where the model was kept
    Column("status", SmallInteger, nullable=False),  # app.learning.house.model.Status
    Column("heat_loss_kw_k", Double),  # NULL unless identified; both are copies, for lists
    Column("time_constant_h", Double),
    Column("numbers", LargeBinary, nullable=False),  # laid out by app.store.house_models
    # The indoor readings that the last check left out.
    Column("impossible_readings", Integer, nullable=False, server_default="0"),
    Column("frozen_h", Double, nullable=False, server_default="0"),
)

device_flags = Table(
    "device_flags",
    metadata,
    Column("device_row", BigInteger, primary_key=True),
    Column("flag", Text, primary_key=True),
    _pool_id(),
    Column("since_s", BigInteger, nullable=False),
    Index("device_flags_by_pool", "pool_id", "flag", "device_row"),
)

flexoffers = Table(
    "flexoffers",
    metadata,
    Column("id", Text, primary_key=True),
    _pool_id(),
    Column("device_row", BigInteger),  # NULL: the whole pool's
    Column("confidence", Double, nullable=False),
    Column("created_s", BigInteger, nullable=False),
    Column("assign_before_s", BigInteger, nullable=False),
    Column("start_s", BigInteger, nullable=False),
    Column("end_s", BigInteger, nullable=False),
    Column("basis", Text, nullable=False),
    Column("devices", Integer, nullable=False),
    Column("modelled", Integer, nullable=False),
    Column("limits", JSON, nullable=False),
    Column("shares", LargeBinary, nullable=False),  # laid out by app.store.flexoffers
    Column("schedule_kwh", ARRAY(Double)),  # NULL until one is assigned
    Column("cancelled_s", BigInteger),
    Index("flexoffers_by_pool", "pool_id", "end_s"),
)

feeds = Table(
    "feeds",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("owner", Text, primary_key=True),
    Column("place", Text, nullable=False),
    Column("next_try_s", BigInteger),
    Column("last_try_s", BigInteger),
    Column("last_success_s", BigInteger),
    Column("source", Text),
    Column("sources", JSONB, nullable=False),
    Column("alerted_s", JSONB, nullable=False, server_default="{}"),  # only earlier releases used it
    Column("leased_wall_s", Double, nullable=False),  # real time, under the manual clock too
)

feed_limits = Table(
    "feed_limits",
    metadata,
    Column("name", Text, primary_key=True),
    Column("calls_s", ARRAY(BigInteger), nullable=False),
    Column("held_until_s", BigInteger, nullable=False),
    Column("cause", Text),
)

NEEDS_ATTENTION = text("error IS NOT NULL OR alerts <> '{}'")

job_runs = Table(
    "job_runs",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    _pool_id(),
    Column("job", Text, nullable=False),
    Column("slot_s", BigInteger),  # NULL: run by hand
    Column("time_s", BigInteger, nullable=False),
    Column("duration_s", Double, nullable=False),
    Column("alerts", ARRAY(Text), nullable=False),
    Column("error", Text),  # NULL: it succeeded
    Index("job_runs_by_pool", "pool_id", "id"),
    Index("job_runs_claim", "pool_id", "job", "slot_s", unique=True, postgresql_where=text("error IS NULL")),
    Index("job_runs_needing_attention", "pool_id", "time_s", postgresql_where=NEEDS_ATTENTION),
)
