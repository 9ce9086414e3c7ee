"""The overview of all pools."""

from dataclasses import dataclass
from datetime import timedelta

from fastapi import APIRouter, Response

from app.charts.geometry import Layer
from app.console.guard import SignedIn, Visit
from app.console.health import Concern, concern_of, concerns_of
from app.console.plots import Plot, Span, has_values
from app.console.rendering import render
from app.core.timegrid import DAY_S, HOUR_S, floor_s
from app.market import calendar
from app.service.enrolment import pools
from app.service.settlement import money
from app.service.views import dashboard, stored_series
from app.service.views.dashboard import Dashboard
from app.service.views.stored_series import Timeline

_POOLS_A_PAGE = 25
_LACKS = {
    money.Caveat.MISSING_PRICE: "prices are missing",
    money.Caveat.MISSING_MEASUREMENT: "readings are missing",
    money.Caveat.EXTRAPOLATED: "some power is extrapolated",
    money.Caveat.ASSUMED_REGULATING: "a regulating price is assumed",
}

router = APIRouter()


@dataclass(frozen=True)
class Overview:
    summary: Dashboard
    timeline: Timeline
    today: money.Sums
    concerns: list[Concern]

    @property
    def cost_eur(self) -> float | None:
        return self.today.known("cost_eur")

    @property
    def lacks(self) -> list[str]:
        """Why the cost of the hours that are over is not final."""
        return [words for caveat, words in _LACKS.items() if caveat in self.today.caveats]

    @property
    def tones(self) -> set[str]:
        """Those of its concerns and of its own open alerts; none if it is all right."""
        own = [concern_of(each) for each in self.summary.alerts if each.end_s is None and each.pool_id]
        return {each.tone for each in (*own, *self.concerns)}


def overview_of(visit: Visit, pool_id: str, span: Span) -> Overview:
    asker = visit.service, visit.caller, pool_id
    seen, line = dashboard.of_pool(*asker), stored_series.between(*asker, span.start_s, span.end_s)
    today = calendar.day_of(span.zone, visit.now_s)
    costs = money.costs(*asker, today, today + timedelta(days=1))
    return Overview(seen, line, costs.total, concerns_of(seen))


@router.get("/")
def show(visit: SignedIn, after: str = "") -> Response:
    listed = pools.page(visit.service, visit.caller, after=after, limit=_POOLS_A_PAGE + 1)
    shown, hour_s = listed[:_POOLS_A_PAGE], floor_s(visit.now_s, HOUR_S)
    overviews, plots = [], {}
    for pool in (each for each in shown if each.retired_s is None):
        span = Span(pool.zone, hour_s - DAY_S, hour_s + 6 * HOUR_S, visit.now_s)
        overviews.append(overview_of(visit, pool.id, span))
        plots[pool.id] = _plot(span, overviews[-1].timeline)
    overviews.sort(key=lambda each: (not each.tones, "bad" not in each.tones))
    return render(
        visit.request,
        "portfolio",
        overviews=overviews,
        current=dashboard.current(visit.service, visit.caller),
        plots=plots,
        retired=[each for each in shown if each.retired_s is not None],
        zone=shown[0].zone if shown else None,
        is_partial=bool(after) or len(listed) > len(shown),
        next_after=shown[-1].id if len(listed) > len(shown) else None,
    )


def _plot(span: Span, line: Timeline) -> Plot | None:
    layers = [
        Layer("Reference", "reference", line.reference_kw, "area"),
        Layer("Measured", "controlled", line.measured_kw, "steps"),
    ]
    return span.plot("Power, kW", layers, 1, height=200) if has_values(*layers) else None
