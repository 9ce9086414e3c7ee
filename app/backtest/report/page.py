"""The content of report.html: one file, with no script and no outside request."""

from app.backtest.report import wording
from app.backtest.report.figures import Report
from app.backtest.report.ledger import HEATING_BELOW_C, Ledger
from app.backtest.report.notes import synthetic_notice
from app.backtest.report.plots import Band, draw_plots
from app.charts.pages import environment_of

_MAX_LISTED = 40  # gaps and alerts; report.json has them all


def render_page(report: Report, ledger: Ledger, band_c: Band) -> str:
    environment = environment_of(__package__)
    environment.filters |= {"amount": wording.amount, "counted": wording.counted}
    return environment.get_template("report.html").render(
        report=report,
        subject=wording.subject(report),
        notice=synthetic_notice(tuple(report["generated"])) if report["synthetic"] else None,
        side_rows=wording.side_rows(report),
        comfort_rows=wording.comfort_rows(report),
        source_rows=wording.source_rows(report),
        regulating_heads=wording.REGULATING_HEADS,
        regulating_rows=wording.regulating_rows(report),
        forecast_heads=wording.FORECAST_HEADS,
        forecast_rows=wording.forecast_rows(report),
        orders_line=wording.orders_line(report),
        plots=draw_plots(ledger, report, band_c),
        has_rooms=ledger.has_rooms,
        heating_below_c=HEATING_BELOW_C,
        max_listed=_MAX_LISTED,
    )
