"""Runs of ten devices made from constants, so that a report's figures can be worked out on paper."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from app.backtest.inputs import Inputs, Provenance
from app.backtest.report.files import write_reports
from app.backtest.results import ControlledRun, Runs, Trace, World
from app.backtest.scenario import load_scenario
from app.core.series import RegulatingPrices, Series, Weather
from app.market import calendar

USUAL = {
    "power_kw": 1000,
    "indoor_c": 21.5,
    "coldest_c": 20,
    "warmest_c": 23,
    "discomfort_kh": 0,
    "starts": 1,
    "hot_water_l": 10,
    "cold_water_l": 0,
    "heat_kwh": 0,
    "unmet_heat_kwh": 0,
}


@dataclass
class Case:
    """A value is a number, or a list that repeats over the quarter-hours."""

    first_day: date = date(2024, 1, 31)
    days: int = 2
    name: str = "heat-pumps"
    bundled: str = "heat-pumps"

    def report(
        self,
        out,
        *,
        price=100,
        imbalance=np.nan,
        outdoor_c=0,
        baseline=None,
        purchased_kw=None,
        reference_kw=None,
        provenance=None,
        alerts=None,
        up_kw=0,
        down_kw=0,
        up_eur_mwh=np.nan,
        down_eur_mwh=np.nan,
        without_bids_kw=None,
        no_bids_reason=None,
        forecasts=None,
        control=None,
        **controlled,
    ):
        start_s = calendar.day_start_s("DK1", self.first_day)
        end_s = calendar.day_start_s("DK1", self.first_day + timedelta(days=self.days))

        def filled(value):
            return np.resize(np.array(value, float), (end_s - start_s) // 900)

        def trace(changes):
            return Trace(**{name: filled(value) for name, value in (USUAL | changes).items()})

        def exact_run(power_kw):
            power_kw, none = filled(power_kw), filled(0)
            used = trace({"power_kw": power_kw})
            return ControlledRun(
                used, power_kw, power_kw, power_kw, {}, none, none, 0, none, none, None, 0, {}
            )

        pool = trace(controlled)
        purchased = pool.power_kw if purchased_kw is None else filled(purchased_kw)
        reference = purchased if reference_kw is None else filled(reference_kw)
        runs = Runs(
            trace(baseline or {}),
            ControlledRun(
                pool,
                0.99 * pool.power_kw,
                purchased,
                reference,
                alerts or {},
                up_kw=filled(up_kw),
                down_kw=filled(down_kw),
                activations=np.count_nonzero([filled(up_kw), filled(down_kw)]),
                offered_up_kw=2 * filled(up_kw),
                offered_down_kw=3 * filled(down_kw),
                no_bids_reason=no_bids_reason,
                uncleared_orders=1,
                forecasts=forecasts or {},
            ),
            exact_run(500),
            without_bids_kw and exact_run(without_bids_kw),
        )
        world = World(
            start_s,
            end_s,
            Series(start_s, filled(price)),
            Weather(Series(start_s, filled(outdoor_c))),
            RegulatingPrices(
                up_eur_mwh=Series(start_s, filled(up_eur_mwh)),
                down_eur_mwh=Series(start_s, filled(down_eur_mwh)),
                imbalance_eur_mwh=Series(start_s, filled(imbalance)),
            ),
        )
        scenario = replace(
            load_scenario(self.bundled, devices=10), name=self.name, control_changes=control or {}
        )
        return write_reports(out, scenario, Inputs(world, provenance or Provenance()), runs)
