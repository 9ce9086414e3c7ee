"""The ledger: each finished quarter-hour's energy and cost, kept right as late data comes in."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Bools, Floats
from app.core.series import Series
from app.core.settings import control_settings
from app.core.timegrid import QUARTER_S
from app.core.trades import Direction
from app.market import calendar, settlement, tariffs
from app.market.settlement import MWH_PER_KW_QUARTER
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.runtime.values import check_span
from app.service.settlement.delivery import Delivery
from app.store import activations, devices, rollups, series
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
    requested_mwh: float
    delivered_mwh: float
    intervals: int
    settled_intervals: int
    assumed_imbalance_intervals: int
    assumed_regulating_intervals: int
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
    planned = series.plans.read(db, pool.id, start_s, end_s)
    spot_eur_mwh = series.prices.read(db, pool.zone, start_s, end_s)["price_eur_mwh"].values
    published = series.regulating_prices.read(db, pool.zone, start_s, end_s)
    measured_kw = rollups.read(db, pool.id, start_s, end_s).measured_kw(start_s, end_s)
    activated = activations.touching(db, pool.id, start_s, end_s, with_tests=False)  # nobody pays for those
    delivery = Delivery.of(activated, planned["reference_kw"], measured_kw)
    up_kw, down_kw = (delivery.requested_kw[way] for way in (Direction.UP, Direction.DOWN))
    tariff_eur_mwh = _tariff_eur_mwh(db, pool, start_s, end_s)
    settled = settlement.settle(
        purchased_kw=planned["purchased_kw"].values,
        measured_kw=measured_kw,
        spot_eur_mwh=spot_eur_mwh,
        tariff_eur_mwh=tariff_eur_mwh,
        up_kw=up_kw,
        down_kw=down_kw,
        **{name: prices.values for name, prices in published.items()},
    )
    unpriced_kw = sum(
        delivery.requested_kw[way] * np.isnan(published[f"{way}_eur_mwh"].values) for way in Direction
    )
    columns = {
        "purchased_kw": planned["purchased_kw"].values,
        "spot_eur_mwh": spot_eur_mwh,
        "tariff_eur_mwh": tariff_eur_mwh,
        "requested_mwh": (up_kw + down_kw) * MWH_PER_KW_QUARTER,
        "delivered_mwh": np.add(*delivery.delivered_kw.values()) * MWH_PER_KW_QUARTER,
        "assumed_regulating_mwh": unpriced_kw * MWH_PER_KW_QUARTER,
        "published_imbalance_eur_mwh": published["imbalance_eur_mwh"].values,
        "applied_imbalance_eur_mwh": settled.imbalance_eur_mwh,
        "energy_mwh": settled.energy_mwh,
        **{part: getattr(settled, part) for part in COST_PARTS},
    }
    is_others = is_history(db, pool.id, start_s, columns)
    columns |= {part: np.where(is_others, 0.0, columns[part]) for part in COST_PARTS}
    series.ledger.merge(db, pool.id, {name: Series(start_s, values) for name, values in columns.items()})


def is_history(db: Connection, pool_id: str, start_s: int, rows: dict[str, Floats]) -> Bools:
    """Tell the quarter-hours measured before the pool had devices or trades, which others have paid for."""
    starts_s = start_s + QUARTER_S * np.arange(len(rows["energy_mwh"]))
    has_trade = ~np.isnan(rows["purchased_kw"]) | (rows["requested_mwh"] > 0)
    is_before = starts_s < (devices.first_enrolled_s(db, pool_id) or 0)
    return is_before & ~has_trade & ~np.isnan(rows["energy_mwh"])


def _tariff_eur_mwh(db: Connection, pool: PoolRecord, start_s: int, end_s: int) -> Floats:
    """A quarter-hour keeps the tariff that it was first settled with."""
    kept = series.ledger.read(db, pool.id, start_s, end_s)["tariff_eur_mwh"].values
    present = tariffs.tariff_eur_mwh(control_settings(pool.settings).tariff, pool.zone, start_s, end_s)
    return np.where(np.isnan(kept), present, kept)


def correct(db: Connection, pool: PoolRecord, start_s: int, end_s: int) -> None:
    """Settle again the part of a span that is in the ledger already."""
    if settled_s := series.ledger.span_s(db, pool.id):
        settle(db, pool, max(start_s, settled_s[0]), min(end_s, settled_s[1]))


def days_s(service: Service, zone: str, from_day: date, to_day: date) -> tuple[int, int]:
    start_s, end_s = calendar.day_start_s(zone, from_day), calendar.day_start_s(zone, to_day)
    check_span(start_s, end_s, service.config.max_range_days)
    return start_s, end_s


def intervals(
    service: Service, caller: Caller, pool_id: str, from_day: date, to_day: date
) -> dict[str, Series]:
    """Return what `statement` sums. `cost_eur` is the sum of the parts that are known."""
    with service.transaction() as db:
        start_s, end_s = days_s(service, pool_for(db, caller, pool_id).zone, from_day, to_day)
        rows = series.ledger.read(db, pool_id, start_s, end_s)
    parts_eur = np.array([rows[part].values for part in COST_PARTS])
    cost_eur = np.where(np.isnan(parts_eur).all(axis=0), np.nan, np.nansum(parts_eur, axis=0))
    first = {"energy_mwh": rows["energy_mwh"], "cost_eur": Series(start_s, cost_eur)}
    return first | {part: rows[part] for part in COST_PARTS} | rows


def statement(service: Service, caller: Caller, pool_id: str, from_day: date, to_day: date) -> Statement:
    """Sum the delivery days from `from_day` until before `to_day`."""
    with service.transaction() as db:
        zone = pool_for(db, caller, pool_id).zone
        start_s, end_s = days_s(service, zone, from_day, to_day)
        _, settled_until_s = series.ledger.span_s(db, pool_id) or (start_s, start_s)
        rows = {name: each.values for name, each in series.ledger.read(db, pool_id, start_s, end_s).items()}
        stored_spot_eur_mwh = series.prices.read(db, zone, start_s, end_s)["price_eur_mwh"].values
        is_priced = ~is_history(db, pool_id, start_s, rows)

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
        requested_mwh=float(np.nansum(rows["requested_mwh"])),
        delivered_mwh=float(np.nansum(rows["delivered_mwh"])),
        intervals=len(is_reached),
        settled_intervals=int(is_whole.sum()),
        assumed_imbalance_intervals=int((is_assumed & is_priced).sum()),
        assumed_regulating_intervals=int((rows["assumed_regulating_mwh"] > 0).sum()),
        missing_price=stretches(is_reached & is_priced & np.isnan(stored_spot_eur_mwh)),
        missing_measurement=stretches(is_reached & np.isnan(rows["energy_mwh"])),
        pending=stretches(~is_reached),
    )
