"""What becomes of a pool's bids and schedules while it is released, retired or without devices.

The TSO holds the bidder liable for every bid that it has. So those whose gate is open are withdrawn, and
the operator is told of the rest. A withdrawal is final: its id never means a live bid again.
"""

from collections.abc import Sized
from dataclasses import dataclass

from sqlalchemy import Connection

from app.core.alerts import AlertKind, Condition
from app.core.settings import control_settings
from app.core.timegrid import MINUTE_S, format_time
from app.core.trades import Bid, Direction
from app.service.runtime.context import Service
from app.service.trading import messages
from app.store import alerts, bids, flexoffers, states
from app.store.pools import PoolRecord


@dataclass(frozen=True)
class Commitments:
    """A pool's bids and FlexOffer schedules that are not over, each by its id."""

    by_id: dict[str, Bid]  # the live bids
    withdrawn: dict[str, Bid]
    # What holds although the pool cannot deliver it.
    standing: dict[str, Bid]
    schedule_ends_s: dict[str, int]

    @property
    def schedule_ids(self) -> list[str]:
        return list(self.schedule_ends_s)

    @property
    def summary(self) -> str:
        counts: dict[str, Sized] = {
            "Bids withdrawn": self.withdrawn,
            "Bids that stand, since their gate has closed": self.standing,
            "FlexOffer schedules that stand": self.schedule_ends_s,
        }
        return " ".join(f"{words}: {len(each)}." for words, each in counts.items() if each)


def why_idle(pool: PoolRecord) -> str | None:
    """Return why the pool can deliver nothing, or None if it can."""
    if pool.retired_s is not None:
        return "is retired"
    if pool.released_s is not None:
        return "is released"
    return None if pool.device_count else "has no devices"


def commitments(db: Connection, pool: PoolRecord, now_s: int) -> Commitments:
    live, withdrawn = (
        {bids.id_of(pool.id, bid): bid for bid in read(db, pool.id, now_s)}
        for read in (bids.not_over, bids.withdrawn)
    )
    if why_idle(pool) is None:
        return Commitments(live, withdrawn, {}, {})
    return Commitments(live, withdrawn, live, flexoffers.assigned_ends_s(db, pool.id, now_s))


def follow(service: Service, db: Connection, pool: PoolRecord) -> None:
    """Call this with the pool as it now is, in each transaction that may stop it or bring it back."""
    if why_idle(pool) is None:
        alerts.close(db, pool.id, service.now_s(db), AlertKind.BIDS_STANDING)
        return
    states.lock(db, pool.id)  # a job may be bidding
    withdraw_open(service, db, pool, now_s := service.now_s(db))
    left = commitments(db, pool, now_s)
    if ends_s := [*(bid.end_s for bid in left.standing.values()), *left.schedule_ends_s.values()]:
        standing = Condition(AlertKind.BIDS_STANDING, _warning(left), source="operator")
        alerts.report(db, pool.id, now_s, standing, until_s=max(ends_s))
    else:
        alerts.close(db, pool.id, now_s, AlertKind.BIDS_STANDING)


def withdraw_open(service: Service, db: Connection, pool: PoolRecord, now_s: int) -> None:
    """Withdraw the bids whose gate is open, under the pool's lock."""
    lead_s = control_settings(pool.settings).bid_gate_minutes * MINUTE_S
    withdrawn = bids.withdraw(db, pool.id, starting_after_s=now_s + lead_s, now_s=now_s)
    if withdrawn:
        messages.void_offers(db, pool.id, withdrawn)
        if service.config.has_link:
            messages.queue_withdrawal(db, pool.id, withdrawn, now_s, gate_lead_s=lead_s)


def _warning(left: Commitments) -> str:
    sentences = ["The pool is not steered, and cannot deliver what it has promised; tell the BRP."]
    if standing := list(left.standing.values()):
        peaks = [f"{kw:,.10g} kW {way}" for way in Direction if (kw := _peak_kw(standing, way))]
        sentences.append(
            f"Its bids from {format_time(standing[0].start_s)} to {format_time(standing[-1].end_s)} are past "
            f"their gate and stand, with at most {' and '.join(peaks)}; the bidder is liable for them."
        )
    if left.schedule_ends_s:
        until = format_time(max(left.schedule_ends_s.values()))
        sentences.append(f"Its FlexOffer schedules stand until {until}, unless they are cancelled.")
    return " ".join(sentences)


def _peak_kw(standing: list[Bid], direction: Direction) -> float:
    return max(
        sum(bid.power_kw for bid in standing if (bid.start_s, bid.direction) == (start_s, direction))
        for start_s in {bid.start_s for bid in standing}
    )
