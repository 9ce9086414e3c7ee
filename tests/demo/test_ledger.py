"""The demo's sums, and how they are shown."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest
from rich.console import Console

from app.core.series import RegulatingPrices, Series
from app.core.trades import Bid, Direction
from app.demo import view
from app.demo.brp import Trading
from app.demo.ledger import Ledger
from app.fleet.plant import Totals


def close_hour(ledger, *, pool_kw, price_eur_mwh, planned_kw, activated_kw=0.0, trading=None):
    pool, baseline = ([Totals(kw, 21.0, 20.0, 22.0, 0.0, 1.0, 0.0, 0.0)] * 12 for kw in (pool_kw, 1000.0))
    ledger.close_hour(
        pool,
        baseline,
        blocked_share=0.4,
        prices_eur_mwh=Series(3600 * len(ledger.hours), np.full(4, price_eur_mwh)),
        purchased_kw=np.full(4, planned_kw),
        reference_kw=np.full(4, planned_kw + activated_kw),
        trading=trading or Trading(3600 * len(ledger.hours)),
    )


def test_the_pool_pays_for_its_order_and_a_tenth_more_for_the_rest():
    ledger = Ledger(devices=100)
    close_hour(ledger, pool_kw=1100.0, price_eur_mwh=50.0, planned_kw=1000.0)
    close_hour(ledger, pool_kw=500.0, price_eur_mwh=150.0, planned_kw=np.nan)
    assert ledger.baseline.cost_eur == pytest.approx(200)
    assert ledger.pool.cost_eur == pytest.approx(50 + 0.1 * 55 + 0.5 * 165)
    assert ledger.saving_percent == pytest.approx(31)
    assert ledger.tracking_error_percent == pytest.approx(10)


def test_homes_with_no_rooms_show_no_temperature():
    ledger, zone = Ledger(devices=100), ZoneInfo("UTC")
    periods = [Totals(10.0, np.nan, np.nan, np.nan, 0.0, 1.0, 50.0, 2.0)] * 12
    ledger.close_hour(
        periods,
        periods,
        blocked_share=0.1,
        raised_share=0.25,
        prices_eur_mwh=Series(0, np.ones(4)),
        purchased_kw=np.ones(4),
        reference_kw=np.ones(4),
        trading=Trading(0),
    )
    console = Console(width=80, record=True)
    console.print(
        view.live_panel(ledger, zone, height=24, width=80),
        view.plain_line(ledger, zone),
        view.outcome(ledger),
    )
    shown = " ".join(console.export_text().split())
    assert "10/25" in shown and "raised 25 %" in shown and "too cold, litres 24 24" in shown
    assert "indoor" not in shown and "nan" not in shown


def test_an_activation_is_paid_and_its_shortfall_is_imbalance():
    ledger, dear = Ledger(devices=100), Series(0, np.full(4, 200.0))
    up, down = (tuple(Bid(900 * n, way, 0, 400.0, 90.0) for n in range(4)) for way in Direction)
    trading = Trading(0, RegulatingPrices(dear, Series(), dear), offered=up + down, taken=up)
    close_hour(
        ledger, pool_kw=700.0, price_eur_mwh=50.0, planned_kw=1000.0, activated_kw=-400, trading=trading
    )
    assert ledger.pool.cost_eur == pytest.approx(50 - 0.4 * 200 + 0.1 * 200)
    console = Console(width=80)
    with console.capture() as capture:
        console.print(view.live_panel(ledger, ZoneInfo("UTC"), height=24, width=80), view.outcome(ledger))
    assert capture.get().count("Bids 8, activated 4, delivered 75 %, income over spot 60.00 EUR.") == 2
    assert "-400/+400" in capture.get() and "…" not in capture.get()


def test_the_live_panel_fits_a_small_terminal():
    ledger = Ledger(devices=100)
    for hour in range(30):
        close_hour(
            ledger, pool_kw=1100.0, price_eur_mwh=hour * 10.0 - 250, planned_kw=1000.0 if hour % 2 else np.nan
        )
    console = Console(width=80)
    with console.capture() as capture:
        console.print(view.live_panel(ledger, ZoneInfo("UTC"), height=24, width=80))
    screen = capture.get()
    assert len(screen.splitlines()) <= 24 - 6  # the link and the key stay in sight
    assert "…" not in screen and "nan" not in screen
    newest = next(line for line in screen.splitlines() if "Fri 05:00" in line).replace("█", "")
    assert newest.split()[2:] == ["40", "1,000", "-", "1,000", "1,100", "1,000", "40", "21.0"]
