"""The ledger: each finished quarter-hour's energy and cost, kept right as late data comes in."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection

from app.core.arrays import Bools, Floats
from app.core.series import Series
from app.core.settings import control_settings
from app.core.timegrid import QUARTER_H, QUARTER_S
from app.core.trades import Direction
from app.market import calendar, settlement, tariffs
from app.market.settlement import MWH_PER_KW_QUARTER
from app.service.access.callers import Caller, pool_for
from app.service.runtime.context import Service
from app.service.runtime.values import check_span
from app.service.settlement.delivery import Delivery
from app.store import activations, devices, expected, rollups, series
from app.store.database import lock
from app.store.pools import PoolRecord

COST_PARTS = ("day_ahead_eur", "imbalance_eur", "regulating_eur", "tariff_eur")

_ROUNDING = 1e-6  # sums that differ by a smaller share are equal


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
    pending: Stretches
    extrapolated: Stretches
    extrapolated_mwh: float
    left_out: Stretches


@dataclass(frozen=True)
class Quarters:
    """The ledger's columns over a span, and which quarter-hours lack what."""

    rows: dict[str, Floats]
    is_whole: Bools  # it has all four parts of the cost
    is_before_start: Bools  # the pool had neither devices nor trades
    is_pending: Bools  # not over, or not yet reached by the settle job
    lacks_price: Bools
    lacks_measurement: Bools
    is_extrapolated: Bools  # some devices sent nothing, and count as drawing like those that did
    extrapolated_mwh: Floats  # the part of its energy that no meter gave
    leaves_out: Bools  # some devices are not counted: they were never heard from, or not for a day
    assumes_imbalance: Bools  # its imbalance is priced with a stand-in
    assumes_regulating: Bools  # so is an activation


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
    tariff_eur_mwh, enrolled_kw = _as_first_settled(db, pool, start_s, end_s)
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
        "enrolled_kw": enrolled_kw,
        "requested_mwh": (up_kw + down_kw) * MWH_PER_KW_QUARTER,
        "delivered_mwh": np.add(*delivery.delivered_kw.values()) * MWH_PER_KW_QUARTER,
        "assumed_regulating_mwh": unpriced_kw * MWH_PER_KW_QUARTER,
        "published_imbalance_eur_mwh": published["imbalance_eur_mwh"].values,
        "applied_imbalance_eur_mwh": settled.imbalance_eur_mwh,
        "energy_mwh": settled.energy_mwh,
        **{part: getattr(settled, part) for part in COST_PARTS},
    }
    # Others have paid for what was measured before the pool began.
    is_others = _is_before_start(db, pool.id, start_s, columns) & ~np.isnan(settled.energy_mwh)
    columns |= {part: np.where(is_others, 0.0, columns[part]) for part in COST_PARTS}
    series.ledger.merge(db, pool.id, {name: Series(start_s, values) for name, values in columns.items()})


def _is_before_start(db: Connection, pool_id: str, start_s: int, rows: dict[str, Floats]) -> Bools:
    """Tell the quarter-hours from before the pool had devices or trades."""
    starts_s = start_s + QUARTER_S * np.arange(len(rows["energy_mwh"]))
    has_trade = ~np.isnan(rows["purchased_kw"]) | (rows["requested_mwh"] > 0)
    is_before = starts_s < (devices.first_enrolled_s(db, pool_id) or 0)
    return is_before & ~has_trade


def _as_first_settled(db: Connection, pool: PoolRecord, start_s: int, end_s: int) -> list[Floats]:
    """A quarter-hour keeps the tariff and the enrolled power that it was first settled with."""
    kept = series.ledger.read(db, pool.id, start_s, end_s)
    present = {
        "tariff_eur_mwh": tariffs.tariff_eur_mwh(
            control_settings(pool.settings).tariff, pool.zone, start_s, end_s
        ),
        "enrolled_kw": expected.enrolled_kw(db, pool.id, start_s, end_s),
    }
    return [np.where(np.isnan(kept[name].values), now, kept[name].values) for name, now in present.items()]


def correct(db: Connection, pool: PoolRecord, start_s: int, end_s: int) -> None:
    """Settle again the part of a span that is in the ledger already."""
    if settled_s := series.ledger.span_s(db, pool.id):
        settle(db, pool, max(start_s, settled_s[0]), min(end_s, settled_s[1]))


def days_s(service: Service, zone: str, from_day: date, to_day: date) -> tuple[int, int]:
    start_s, end_s = calendar.day_start_s(zone, from_day), calendar.day_start_s(zone, to_day)
    check_span(start_s, end_s, service.config.max_range_days)
    return start_s, end_s


def read(db: Connection, pool: PoolRecord, start_s: int, end_s: int) -> Quarters:
    _, settled_until_s = series.ledger.span_s(db, pool.id) or (start_s, start_s)
    rows = {name: each.values for name, each in series.ledger.read(db, pool.id, start_s, end_s).items()}
    stored_spot_eur_mwh = series.prices.read(db, pool.zone, start_s, end_s)["price_eur_mwh"].values
    metered_kwh, reported_kwh, expected_kwh = rollups.coverage_kwh(db, pool.id, start_s, end_s)
    is_reached = np.arange(start_s, end_s, QUARTER_S) < settled_until_s
    is_before_start, is_measured = _is_before_start(db, pool.id, start_s, rows), ~np.isnan(rows["energy_mwh"])
    added_mwh = rows["energy_mwh"] - metered_kwh / 1000
    # Late readings fill the roll-up at once, while the ledger keeps its guess until the next settle job.
    has_added = added_mwh > _ROUNDING * np.abs(rows["energy_mwh"])
    counted_kw = np.maximum(reported_kwh, expected_kwh) / QUARTER_H
    has_stand_in = np.isnan(rows["published_imbalance_eur_mwh"]) & ~np.isnan(rows["imbalance_eur"])
    return Quarters(
        rows=rows,
        is_whole=~np.isnan(np.sum([rows[part] for part in COST_PARTS], axis=0)),
        is_before_start=is_before_start,
        is_pending=~is_reached,
        lacks_price=is_reached & ~(is_before_start & is_measured) & np.isnan(stored_spot_eur_mwh),
        lacks_measurement=is_reached & ~is_measured,
        is_extrapolated=is_measured & (has_added | (reported_kwh < (1 - _ROUNDING) * expected_kwh)),
        extrapolated_mwh=np.where(has_added | ~is_measured, added_mwh, 0.0),
        leaves_out=is_measured & (counted_kw < (1 - _ROUNDING) * rows["enrolled_kw"]),
        assumes_imbalance=has_stand_in & ~is_before_start,
        assumes_regulating=rows["assumed_regulating_mwh"] > 0,
    )


def _read_days(
    service: Service, caller: Caller, pool_id: str, from_day: date, to_day: date
) -> tuple[int, Quarters]:
    with service.transaction() as db:
        pool = pool_for(db, caller, pool_id)
        start_s, end_s = days_s(service, pool.zone, from_day, to_day)
        return start_s, read(db, pool, start_s, end_s)


def intervals(
    service: Service, caller: Caller, pool_id: str, from_day: date, to_day: date
) -> dict[str, Series]:
    """Return what `statement` sums. `cost_eur` is the sum of the known parts, unless that says nothing."""
    start_s, quarters = _read_days(service, caller, pool_id, from_day, to_day)
    rows = quarters.rows
    known_eur = np.nansum([rows[part] for part in COST_PARTS], axis=0)
    columns = {
        "energy_mwh": rows["energy_mwh"],
        "cost_eur": np.where(quarters.is_whole | (known_eur != 0), known_eur, np.nan),
        **{part: rows[part] for part in COST_PARTS},
        **rows,
        "extrapolated": np.where(np.isnan(rows["energy_mwh"]), np.nan, quarters.is_extrapolated),
        "extrapolated_mwh": quarters.extrapolated_mwh,
        "left_out": np.where(np.isnan(rows["energy_mwh"]), np.nan, quarters.leaves_out),
    }
    return {name: Series(start_s, values) for name, values in columns.items()}


def statement(service: Service, caller: Caller, pool_id: str, from_day: date, to_day: date) -> Statement:
    """Sum the delivery days from `from_day` until before `to_day`."""
    start_s, quarters = _read_days(service, caller, pool_id, from_day, to_day)
    rows = quarters.rows

    def stretches(chosen: Bools) -> Stretches:
        marked = Series(start_s, np.where(chosen, np.nan, 0))
        return Stretches(int(chosen.sum()), marked.gaps_s(start_s, marked.end_s))

    return Statement(
        energy_mwh=float(np.nansum(rows["energy_mwh"])),
        parts_eur={part: float(np.nansum(rows[part])) for part in COST_PARTS},
        requested_mwh=float(np.nansum(rows["requested_mwh"])),
        delivered_mwh=float(np.nansum(rows["delivered_mwh"])),
        intervals=len(quarters.is_whole),
        settled_intervals=int(quarters.is_whole.sum()),
        assumed_imbalance_intervals=int(quarters.assumes_imbalance.sum()),
        assumed_regulating_intervals=int(quarters.assumes_regulating.sum()),
        missing_price=stretches(quarters.lacks_price),
        missing_measurement=stretches(quarters.lacks_measurement),
        pending=stretches(quarters.is_pending),
        extrapolated=stretches(quarters.is_extrapolated),
        extrapolated_mwh=float(np.nansum(quarters.extrapolated_mwh)),
        left_out=stretches(quarters.leaves_out),
    )
