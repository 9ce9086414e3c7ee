"""One device: what it does and why, its model, and its FlexOffer."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Response

from app.api.personal_data import export_reply
from app.charts.geometry import Layer
from app.console.guard import SignedIn
from app.console.plots import Plot, Span, has_values
from app.console.rendering import render
from app.core.arrays import Floats
from app.core.errors import ConflictError, TooLargeError
from app.core.flags import MEANINGS
from app.core.rollup import ratio
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S, SLOT_S, ceil_s
from app.kinds.registry import KINDS
from app.service.enrolment import personal_data
from app.service.trading import flexoffers
from app.service.views import device_search, houses
from app.service.views.device_search import DeviceView
from app.store.past_commands import KEPT_S

# An offer loads the whole pool's state, so in a larger pool it is made only on request.
OFFERED_UNASKED_UP_TO = 5000
_MOST_DAYS_AGO = KEPT_S // DAY_S - 2  # the oldest day that is kept may lack its first order
_STRIP_SHARE = 0.08  # of the rated power: the height at which reported blocks are drawn
_HELD_SLOTS = HOUR_S // SLOT_S

router = APIRouter()


@router.get("/device")
def show(visit: SignedIn, id: str, days_ago: Annotated[int, Query(ge=0, le=_MOST_DAYS_AGO)] = 0) -> Response:
    view = device_search.device_view(visit.service, visit.caller, id, ago_s=days_ago * DAY_S)
    until_s = view.time_s - days_ago * DAY_S
    return render(
        visit.request,
        "device",
        view=view,
        pool=view.pool,
        plots=_plots(view, until_s),
        until_s=until_s,
        days_ago=days_ago,
        has_earlier=days_ago < _MOST_DAYS_AGO,
        model=houses.model(visit.service, visit.caller, id),
        kind=KINDS[view.row.kind],
        meanings=MEANINGS,
        loads_offer=view.pool.device_count <= OFFERED_UNASKED_UP_TO,
    )


@router.get("/device/offer")
def show_offer(visit: SignedIn, id: str) -> Response:
    pool = device_search.device_view(visit.service, visit.caller, id, back_s=0).pool
    values = {"pool": pool, "device_id": id, "served": None, "plot": None, "refusal": None}
    try:
        served = flexoffers.of_device(visit.service, visit.caller, id)
    except (ConflictError, TooLargeError) as error:
        return render(
            visit.request, "offer", 200, **values | {"refusal": str(error).removeprefix("device: ")}
        )
    if not served.offer.is_empty:
        least_kwh, most_kwh = served.offer.sums_kwh
        layers = [
            Layer("", "spread", least_kwh, "band", upper=most_kwh),
            Layer("Most", "controlled", most_kwh),
            Layer("Least", "baseline", least_kwh),
        ]
        span = Span(
            pool.zone, served.record.start_s, served.record.start_s + len(most_kwh) * QUARTER_S, visit.now_s
        )
        values["plot"] = span.plot("Energy from the start, kWh", layers, 1, height=190)
    return render(visit.request, "offer", 200, **values | {"served": served})


@router.get("/device/export")
def export(visit: SignedIn, id: str) -> Response:
    return export_reply(personal_data.export(visit.service, visit.caller, id))


def _plots(view: DeviceView, until_s: int) -> list[Plot]:
    end_s = ceil_s(until_s + 1, SLOT_S)
    span, row = Span(view.pool.zone, end_s - DAY_S, end_s, view.time_s, SLOT_S), view.row
    name, *levels_c = row.shown_band
    band = [
        Layer(name, "limit", np.array(levels_c[:1]), "steps"),
        Layer("", "limit", np.array(levels_c[1:]), "steps"),
    ]
    plots = []
    for name, label, has_band in (("indoor_c", "Indoors", not row.is_tank), ("tank_c", "Tank", row.is_tank)):
        if has_values(layer := Layer(label, "controlled", _by_slot(view, name, span), "steps")):
            layers = [*band, layer] if has_band else [layer]
            plots.append(span.plot(f"{label}, °C", layers, 1, height=190, from_zero=False))
    layers = [
        *_shading(view, span),
        Layer("Power", "controlled thin", _by_slot(view, "power_kw", span), "steps"),
    ]
    if has_values(*layers):
        plots.append(span.plot("Power, kW", layers, 2, height=190))
    return plots


def _shading(view: DeviceView, span: Span) -> list[Layer]:
    """Orders are shaded up to the rated power, and the blocks that the gateway reported are a strip below."""
    middles_s, rated_kw = np.arange(span.start_s, span.end_s, SLOT_S) + SLOT_S // 2, view.row.record.rated_kw
    held, storing = np.zeros((2, len(middles_s)), np.bool_)
    for spell in view.spells:
        (held if spell.holds_back else storing)[(spell.start_s <= middles_s) & (middles_s < spell.end_s)] = (
            True
        )
    layers = []
    for label, style, when, height_kw in (
        ("Ordered to hold back", "blocked", held, rated_kw),
        ("Ordered to store heat", "storing", storing, rated_kw),
        (
            "Gateway reported a block",
            "reported",
            _by_slot(view, "blocked", span) >= 0.5,
            _STRIP_SHARE * rated_kw,
        ),
    ):
        if when.any():  # the legend has a layer of its own, so that the height is not read out as a power
            layers.append(Layer("", style, np.where(when, height_kw, np.nan), "area"))
            layers.append(Layer(label, style, np.array([np.nan]), "area"))
    return layers


def _by_slot(view: DeviceView, name: str, span: Span) -> Floats:
    """Return five-minute means. A reading holds for its usual period, so only an outage is a gap."""
    values, count = view.readings.column(name), (span.end_s - span.start_s) // SLOT_S
    slots = (view.readings.time_s - span.start_s) // SLOT_S
    known = ~np.isnan(values) & (slots >= 0)
    readings = np.bincount(slots[known], minlength=count)
    means = ratio(np.bincount(slots[known], values[known], count).astype(float), readings.astype(float))
    heard = np.flatnonzero(readings)
    period = min(np.median(np.diff(heard)), _HELD_SLOTS) if len(heard) > 1 else 1
    last = np.maximum.accumulate(np.where(readings > 0, np.arange(count), -1))
    return np.where((last >= 0) & (np.arange(count) - last <= period), means[last], np.nan)
