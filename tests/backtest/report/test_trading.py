from app.backtest.results import ForecastScore
from tests.backtest.report.cases import Case


def test_activated_energy_is_paid_and_is_no_imbalance(tmp_path):
    # Each hour: 400 kW up of which 300 come, and 200 kW down with 100 too many.
    report = Case().report(
        tmp_path,
        imbalance=100,
        purchased_kw=900,
        power_kw=[600, 900, 1200, 900],
        up_kw=[400, 0, 0, 0],
        down_kw=[0, 0, 200, 0],
        up_eur_mwh=200,
        down_eur_mwh=50,
        without_bids_kw=950,
    )
    regulating, pool = report["regulating"], report["controlled"]
    assert (regulating["activations"], regulating["requested_mwh"]) == (96, 7.2)
    assert regulating["delivered_percent"] == round(100 * 500 / 600, 6)
    assert list(regulating["up"].values()) == [9.6, 4.8, 3.6, 75]
    assert list(regulating["down"].values()) == [7.2, 2.4, 2.4, 100]
    assert (pool["regulating_eur"], pool["imbalance_mwh"], pool["cost_eur"]) == (-840, 2.4, 3720)
    assert report["tracking_error_percent"] == round(100 * 50 / 850, 6)
    assert list(report["savings_sources"].values()) == [240, 5, 840, 17.5]
    assert report["share_of_perfect_foresight_percent"] == 45
    assert "<td>4.80 MWh</td><td>75.0 %</td>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_pool_that_cannot_bid_is_told_why(tmp_path):
    report = Case().report(tmp_path, imbalance=100, power_kw=900, no_bids_reason="It is too small.")
    assert report["notes"] == ["No regulating power was offered. It is too small."]
    assert (report["regulating"]["delivered_percent"], report["day_ahead_only"]) == (0, None)
    assert list(report["savings_sources"].values()) == [480, 10, 0, 0]


def test_both_sides_pay_the_tariff(tmp_path):
    evenings = {"tariff": [{"eur_mwh": 50, "from_hour": 17, "to_hour": 21}]}
    report = Case().report(tmp_path, power_kw=[1200] * 68 + [0] * 16 + [1200] * 12, control=evenings)
    assert (report["baseline"]["tariff_eur"], report["controlled"]["tariff_eur"]) == (400, 0)
    assert report["savings_eur"] == 400


def test_orders_and_the_money_that_forecasts_leave(tmp_path):
    forecasts = {"yesterday": ForecastScore(20, 30, 240)}
    report = Case().report(tmp_path, forecasts=forecasts, control={"group_size": 8})
    assert report["forecasts"]["yesterday"]["money_left_points"] == 5
    assert report["orders"] == {"group_size": 8, "uncleared_days": 1}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<td>Same hour yesterday</td><td>20.0</td><td>240.00</td><td>5.00</td>" in page
