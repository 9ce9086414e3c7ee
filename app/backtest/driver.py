"""The controller's driver for a back-test: what the service does with PostgreSQL, done in memory."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from app.backtest.forecast import Outlooks
from app.control import controller
from app.control.timetable import Job, due_jobs
from app.core.devices import Readings, Schedules
from app.core.pool import Pool
from app.core.records import DAILY_SPAN, ModelParameters, Plan, Situation
from app.core.rollup import Rollup
from app.core.series import Series
from app.core.timegrid import DAY_S, HOUR_S, QUARTER_S
from app.core.trades import Activation, Bid, Order
from app.kinds.registry import KINDS
from app.market import auction, calendar


class MemoryDriver:
    """Runs the jobs that fall due between `start_s` and `end_s`, on records laid out once for that time."""

    def __init__(self, pool: Pool, outlooks: Outlooks, start_s: int, end_s: int) -> None:
        self.pool, self._outlooks = pool, outlooks
        first_s = start_s - DAY_S
        quarters = (end_s + DAILY_SPAN.ahead_s - first_s) // QUARTER_S
        self.memory = controller.new_memory(pool)
        self.history = Rollup(first_s, np.zeros((quarters, KINDS[pool.kind].channels)))
        self.purchased_kw = Series(first_s, np.full(quarters, np.nan))
        self.reference_kw = Series(first_s, np.full(quarters, np.nan))
        self.model: ModelParameters | None = None
        self.alerts: Counter[str] = Counter()
        self.bids: list[Bid] = []  # those not yet over
        self.activations: list[Activation] = []  # those not over for long
        self.open_order: Order | None = None
        # A simulated market may refuse an order that is in the money.
        self.rejects: Callable[[Order], bool] = lambda _: False
        self._done_slot_s: dict[Job, int] = {}
        self._planning_jobs = {Job.DAILY: self._daily, Job.HOURLY: self._hourly, Job.BIDS: self._bids}

    def tick(self, readings: Readings, now_s: int) -> Schedules:
        """Run the jobs that are due. Dispatch is always due, and settlement is left to the report."""
        self._clear_order(now_s)
        self._add(controller.observe(self.pool, self.memory, readings))
        for job, slot_s in due_jobs(self.pool.zone, now_s):
            if job is Job.DISPATCH:
                schedules = self.dispatch(now_s)
            elif job in self._planning_jobs and self._done_slot_s.get(job) != slot_s:
                self._done_slot_s[job] = slot_s
                self._keep(self._planning_jobs[job](now_s))
        return schedules

    def dispatch(self, now_s: int) -> Schedules:
        dispatch = controller.dispatch(self.pool, self.memory, self.reference_kw, now_s, self.activations)
        self._add(dispatch.history)
        return dispatch.schedules

    def _daily(self, now_s: int) -> Plan:
        if (fit := controller.fit(self.pool, self.situation(now_s), now_s)) and fit.accepted:
            self.model = fit.parameters
        return controller.order(self.pool, self.memory, self.situation(now_s), now_s)

    def _hourly(self, now_s: int) -> Plan:
        self.bids = [bid for bid in self.bids if bid.end_s > now_s]
        self.activations = [each for each in self.activations if each.end_s > now_s - 2 * HOUR_S]
        return controller.replan(self.pool, self.memory, self.situation(now_s), now_s)

    def _bids(self, now_s: int) -> Plan:
        if controller.why_no_bids(self.pool):
            return Plan()
        return controller.offer(self.pool, self.memory, self.situation(now_s), now_s)

    def _clear_order(self, now_s: int) -> None:
        """Clear the open order if prices come between its gate and its day. Else its first block holds."""
        order = self.open_order
        if order is None or not calendar.gate_s(order.day) <= now_s < order.start_s:
            return
        prices_eur_mwh = self._outlooks.prices_eur_mwh(now_s).window(order.start_s, order.end_s)
        if not np.isnan(prices_eur_mwh).any():
            block = None if self.rejects(order) else auction.clear(order, prices_eur_mwh)
            self._keep(controller.cleared(order, None if block is None else order.blocks[block].power_kw))
            self.open_order = None

    def situation(self, now_s: int) -> Situation:
        prices_eur_mwh, weather = self._outlooks.prices_eur_mwh(now_s), self._outlooks.weather(now_s)
        return Situation(
            self.model,
            self.history,
            prices_eur_mwh,
            weather,
            self.purchased_kw,
            self.reference_kw,
            bids=tuple(self.bids),
            activations=tuple(self.activations),
        )

    def _add(self, update: Rollup) -> None:
        if len(update.sums):
            first = (update.start_s - self.history.start_s) // QUARTER_S
            self.history.sums[first : first + len(update.sums), : update.sums.shape[1]] += update.sums

    def _keep(self, plan: Plan) -> None:
        for kept, update in ((self.reference_kw, plan.reference_kw), (self.purchased_kw, plan.purchased_kw)):
            if len(update.values):
                first = (update.start_s - kept.start_s) // QUARTER_S
                kept.values[first : first + len(update.values)] = update.values
        self.alerts.update(each.message for each in plan.alerts)
        self.bids += plan.bids
        self.open_order = plan.order or self.open_order
