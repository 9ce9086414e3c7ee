"""The ledger: each finished quarter-hour's energy and cost, kept right as late data comes in."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Bools
from app.core.series import Series
from app.core.timegrid import QUARTER_S
from app.market import calendar, settlement
from app.service.access import Caller, pool_for
from app.service.context import Service
from app.service.values import check_span
from app.store import rollups, series
from app.store.database import lock
from app.store.pools import PoolRecord

COST_PARTS = ("day_ahead_eur", "imbalance_eur", "regulating_eur", "tariff_eur")


@dataclass(frozen=True)
class Stretches:
    """Some of a statement's quarter-hours."""

    intervals: int
    spans_s: list[tuple[int, int]]


@dataclass(frozen=True)
class Statement:
    """Sums of what is known. The stretches name what they lack."""

    energy_mwh: float
    parts_eur: dict[str, float]
    intervals: int
    settled_intervals: int
    assumed_imbalance_intervals: int
    missing_price: Stretches
    missing_measurement: Stretches
    pending: Stretches  # not over, or not yet reached by the settle job


def lock_prices(db: Connection, zone: str) -> None:
    """Keep the zone's settle jobs waiting, so that none writes a ledger row from a price being replaced."""
    lock(db, f"prices {zone}")


def settle(db: Connection, pool: PoolRecord, start_s: int, end_s: int) -> None:
    if start_s >= end_s:
        return
    lock(db, f"prices {pool.zone}", shared=True)
    purchased_kw = series.plans.read(db, pool.id, start_s, end_s)["purchased_kw"].values
    spot_eur_mwh = series.prices.read(db, pool.zone, start_s, end_s)["price_eur_mwh"].values
    published_eur_mwh = series.regulating_prices.read(db, pool.zone, start_s, end_s)[
        "imbalance_eur_mwh"
    ].values
    settled = settlement.settle(
        purchased_kw=purchased_kw,
        measured_kw=rollups.read(db, pool.id, start_s, end_s).measured_kw(start_s, end_s),
        spot_eur_mwh=spot_eur_mwh,
        imbalance_eur_mwh=published_eur_mwh,
    )
    columns = {
        "purchased_kw": purchased_kw,
        "spot_eur_mwh": spot_eur_mwh,
        "published_imbalance_eur_mwh": published_eur_mwh,
        "applied_imbalance_eur_mwh": settled.imbalance_eur_mwh,
        "energy_mwh": settled.energy_mwh,
        **{part: getattr(settled, part) for part in COST_PARTS},
    }
    series.ledger.merge(db, pool.id, {name: Series(start_s, values) for name, values in columns.items()})


def correct(db: Connection, pool: PoolRecord, start_s: int, end_s: int) -> None:
    """Settle again the part of a span that is in the ledger already."""
    if settled_s := series.ledger.span_s(db, pool.id):
        settle(db, pool, max(start_s, settled_s[0]), min(end_s, settled_s[1]))


def statement(service: Service, caller: Caller, pool_id: str, from_day: date, to_day: date) -> Statement:
    """Sum the delivery days from `from_day` until before `to_day`."""
    with service.transaction() as db:
        zone = pool_for(db, caller, pool_id).zone
        start_s, end_s = calendar.day_start_s(zone, from_day), calendar.day_start_s(zone, to_day)
        check_span(start_s, end_s, service.config.max_range_days)
        _, settled_until_s = series.ledger.span_s(db, pool_id) or (start_s, start_s)
        rows = {name: each.values for name, each in series.ledger.read(db, pool_id, start_s, end_s).items()}
        stored_spot_eur_mwh = series.prices.read(db, zone, start_s, end_s)["price_eur_mwh"].values

    def stretches(chosen: Bools) -> Stretches:
        return Stretches(
            int(chosen.sum()), Series(start_s, np.where(chosen, np.nan, 0)).gaps_s(start_s, end_s)
        )

    is_reached = np.arange(start_s, end_s, QUARTER_S) < settled_until_s
    is_whole = ~np.isnan([rows[part] for part in COST_PARTS]).any(axis=0)
    is_assumed = np.isnan(rows["published_imbalance_eur_mwh"]) & ~np.isnan(rows["imbalance_eur"])
    return Statement(
        energy_mwh=float(np.nansum(rows["energy_mwh"])),
        parts_eur={part: float(np.nansum(rows[part])) for part in COST_PARTS},
        intervals=len(is_reached),
        settled_intervals=int(is_whole.sum()),
        assumed_imbalance_intervals=int(is_assumed.sum()),
        missing_price=stretches(is_reached & np.isnan(stored_spot_eur_mwh)),
        missing_measurement=stretches(is_reached & np.isnan(rows["energy_mwh"])),
        pending=stretches(~is_reached),
    )
