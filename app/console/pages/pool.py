"""One pool: its power from yesterday to tomorrow, its comfort, and its trades."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from app.charts.geometry import Layer, Tick, TimeAxis
from app.console.choosing import choose_pool
from app.console.guard import SignedIn, Visit
from app.console.links import pool_url, url
from app.console.pages.portfolio import overview_of
from app.console.plots import Plot, Span, has_values, plot
from app.console.rendering import render
from app.core.trades import Bid
from app.dispatch.staggering import LATEST_S
from app.service.jobs.snapshot import Spread
from app.service.trading import activations, bids
from app.service.trading.activations import Report
from app.service.views import dashboard, stored_series
from app.service.views.stored_series import Timeline
from app.store.activations import ActivationRecord

_ACTIVATIONS_A_PAGE, _FEW_ACTIVATIONS = 100, 8

router = APIRouter()


@router.get("/pools")
def switch(visit: SignedIn, pool: str = "") -> Response:
    chosen = choose_pool(visit, pool)["pool"]
    return RedirectResponse(pool_url(chosen.id) if chosen else url(), 303)


@router.get("/pools/{pool_id}")
def show(pool_id: str, visit: SignedIn) -> Response:
    chosen, asker = choose_pool(visit, pool_id), (visit.service, visit.caller, pool_id)
    span = Span.of_days(chosen["pool"].zone, visit.now_s, -1, 1)
    overview = overview_of(visit, pool_id, span)
    current, left = dashboard.current(*asker), bids.left_behind(visit.service, pool_id)
    price = Layer("", "price", overview.timeline.price_eur_mwh, "area")
    return render(
        visit.request,
        "pool",
        overview=overview,
        current=current,
        power=_power_plot(span, overview.timeline),
        price=span.plot("Day-ahead price, EUR/MWh", [price], 1, height=140) if has_values(price) else None,
        spreads=[(each, _spread_plot(each)) for each in overview.summary.spreads],
        left=left,
        last_turn_s=LATEST_S,
        bid_table=_bid_table(stored_series.standing_bids(*asker) or list(left.standing.values())),
        withdrawn_table=_bid_table(list(left.withdrawn.values())),
        reports=_activations(visit, pool_id, current.activations),
        **chosen,
    )


@router.get("/activations")
def show_activations(visit: SignedIn, pool: str, after: str = "") -> Response:
    limit = _ACTIVATIONS_A_PAGE
    reports = activations.page(visit.service, visit.caller, pool, after_id=after or None, limit=limit + 1)
    next_after = reports[limit - 1].record.id if len(reports) > limit else None
    return render(
        visit.request,
        "activations",
        reports=reports[:limit],
        next_after=next_after,
        **choose_pool(visit, pool),
    )


def _activations(visit: Visit, pool_id: str, under_way: Sequence[ActivationRecord]) -> list[Report]:
    """Return all that are under way, then the next few to come, then the last few that are over."""
    asker = visit.service, visit.caller
    newest = activations.page(*asker, pool_id, after_id=None, limit=_ACTIVATIONS_A_PAGE)
    by_id = {each.record.id: each for each in newest}
    running = [
        by_id.pop(each.id) if each.id in by_id else activations.read(*asker, each.id, pool_id)
        for each in under_way
    ]
    coming = sorted(
        (each for each in by_id.values() if each.state == "scheduled"), key=lambda each: each.record.start_s
    )
    past = sorted(
        (each for each in by_id.values() if each.state != "scheduled"), key=lambda each: -each.record.end_s
    )
    return [*running, *coming[:_FEW_ACTIVATIONS], *past[:_FEW_ACTIVATIONS]]


def _power_plot(span: Span, line: Timeline) -> Plot | None:
    layers = [
        Layer("Reference", "reference", line.reference_kw, "area"),
        Layer("Purchased", "purchased", line.purchased_kw, "steps"),
        Layer("Activated", "activated", np.where(line.activated_kw == 0, np.nan, line.activated_kw), "area"),
        Layer("Measured", "controlled", line.measured_kw, "steps"),
    ]
    return span.plot("Power, kW", layers, 1, height=330) if has_values(*layers) else None


def _spread_plot(spread: Spread) -> Plot:
    """Each device is placed within its own band, so the labels are those of the mean band."""
    bins = len(spread.counts)
    layers = [
        Layer("Within its band", "saving", np.array([np.nan, *spread.counts, np.nan]), "bars"),
        Layer("Outside it", "outside", np.array([spread.below, *[np.nan] * bins, spread.above]), "bars"),
    ]
    edges = [1 / (bins + 2), 0.5, 1 - 1 / (bins + 2)]
    levels_c = spread.low_c, (spread.low_c + spread.high_c) / 2, spread.high_c
    axis = TimeAxis(
        edges, [Tick(edge, f"{level_c:.1f} °C") for edge, level_c in zip(edges, levels_c, strict=True)]
    )
    tenths = [f"{100 * each // bins} to {100 * (each + 1) // bins} % up the band" for each in range(bins)]
    title = f"Devices by {spread.of} temperature"
    return plot(title, layers, axis, ["Below the band", *tenths, "Above the band"], height=200)


def _bid_table(offered: Sequence[Bid]) -> list[tuple[int, dict[str, list[Bid]]]]:
    """Return each quarter-hour's start, and its bids by direction."""
    return [
        (start_s, {way: list(alike) for way, alike in groupby(own, lambda bid: bid.direction.value)})
        for start_s, own in groupby(offered, lambda bid: bid.start_s)
    ]
