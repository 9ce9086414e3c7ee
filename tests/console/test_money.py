"""The costs route, its CSV and the Money page, on days that each lack something else."""

import csv
import html
import re

import numpy as np
import pytest

from app.core.series import Series
from app.kinds.registry import KINDS
from app.store import clock, series
from tests.support.console import Visitor
from tests.support.pools import DAY, HOUR, START_S, add_pool, at, hourly, report
from tests.support.runbook import POOL, North
from tests.support.service import running_service

FIRST = -HOUR  # 15 January begins at 23:00 UTC
WHOLE, UNPRICED, UNMEASURED, OUTAGE, TODAY, TO_COME = (f"2024-01-{day}" for day in range(15, 21))
SPAN = {"from": WHOLE, "to": "2024-01-21"}


def minutes(day, from_hour=0, to_hour=24):
    return range(FIRST + day * DAY + from_hour * HOUR + 5, FIRST + day * DAY + to_hour * HOUR + 5, 5)


@pytest.fixture(scope="module")
def books(shared_url):
    """`north` draws the 4 kW that it bought, against a baseline of 5 kW. So does `south`, for one day."""
    with running_service(shared_url, start=at(FIRST)) as api:
        add_pool(api)
        add_pool(api, "south", "cd", zone="DK2")
        api.move_clock(at(FIRST + 5))
        for first, last in ((-1, 23), (47, 119)):
            api.ok("PUT", "/v1/zones/DK1/prices", hourly(first, last, price_eur_mwh=100.0))
        api.ok("PUT", "/v1/zones/DK2/prices", hourly(-1, 23, price_eur_mwh=-100.0))
        for first, last in ((-1, 23), (71, 119)):
            api.ok("PUT", "/v1/zones/DK1/regulating-prices", hourly(first, last, imbalance_eur_mwh=100.0))
        baseline_kw = np.full(4 * 96, 5.0)
        baseline_kw[3 * 96 : 3 * 96 + 48] = np.nan
        with api.service.transaction() as db:
            for pool, days in (("north", 5), ("south", 1)):
                purchased_kw = np.full(days * 96, 4.0)
                purchased_kw[2 * 96 : 3 * 96] = 0.0
                series.plans.merge(db, pool, {"purchased_kw": Series(START_S - 3600, purchased_kw)})
                series.baselines.merge(db, pool, {"baseline_kw": Series(START_S - 3600, baseline_kw)})
            clock.move_forward(db, START_S + (FIRST + 4 * DAY + 55) * 60)
        report(api, "ab", [*minutes(0), *minutes(1), *minutes(3, 2), *minutes(4, 0, 1)])
        report(api, "a", minutes(3, 0, 2))
        report(api, "cd", minutes(0))
        api.move_clock(at(FIRST + 4 * DAY + HOUR))
        yield api


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).replace("\u2060", "").split())


def test_each_day_names_what_it_lacks(books):
    days = {row["start"]: row for row in books.ok("GET", "/v1/pools/north/costs", **SPAN)["items"]}
    assert {start: row["caveats"] for start, row in days.items()} == {
        WHOLE: {},
        UNPRICED: {"missing_price": 96},
        UNMEASURED: {"missing_measurement": 96},
        OUTAGE: {"extrapolated": 8, "missing_baseline": 48},
        TODAY: {"pending": 92, "missing_baseline": 4},
        TO_COME: {"pending": 96},
    }
    assert days[UNPRICED]["cost_eur"] == 0 and "cost_eur" in days[UNPRICED]["unknown"]
    figures = ("cost_eur", "baseline_eur", "compared_cost_eur", "saving_eur", "extrapolated_mwh")
    assert [days[OUTAGE][name] for name in figures] == pytest.approx([9.6, 6.0, 4.8, 1.2, 0.004])
    assert days[WHOLE]["saving_percent"] == pytest.approx(20)
    assert days[WHOLE]["saving_error_eur"] == pytest.approx(12 * KINDS["relay"].estimate_error.day_share)


def test_no_export_gives_0_for_what_is_not_known(books):
    with Visitor(books) as visitor:
        of_console = visitor.page("/console/money.csv", pool="north")
        assert visitor.get("/console/money.csv?pool=north&device=a").status_code == 422
    of_api = books.get("/v1/pools/north/costs", params=SPAN | {"format": "csv"}).text
    for content, start in ((of_console, "day"), (of_api, "start")):
        days = {row[start]: row for row in csv.DictReader(content.splitlines())}
        shown = {day: [days[day][name] for name in ("energy_mwh", "cost_eur", "caveats")] for day in days}
        assert shown[WHOLE] == ["0.096", "9.6", ""] and days[WHOLE]["regulating_eur"] == "0.0"
        assert shown[UNPRICED] == ["0.096", "", "missing_price"]
        assert shown[UNMEASURED] == ["", "", "missing_measurement"]
        assert shown[TO_COME] == ["", "", "pending"] and days[TO_COME]["tariff_eur"] == ""
    quarters = books.get(
        "/v1/pools/north/settlement", params={"from": UNPRICED, "to": UNMEASURED, "format": "csv"}
    )
    assert {row["cost_eur"] for row in csv.DictReader(quarters.text.splitlines())} == {""}


def test_the_page_marks_each_day_and_says_why_its_figures_do_not_add_up(books):
    with Visitor(books) as visitor:
        page = text_of(visitor.page("/console/money", pool="north"))
    assert "Mon 15 Jan 0.10 9.60 0.00 0.00 0.00 9.60 12.00 2.40 Complete" in page
    assert "Tue 16 Jan 0.10 – – – – – – – No price (96)" in page
    assert "Wed 17 Jan – – – – – – – – No readings (96)" in page
    assert "9.60 6.00 1.20† Partly estimated (8) No baseline (48) † Against a cost of 4.80" in page
    assert "Sat 20 Jan" not in page.partition("By day, in EUR")[2]
    assert "Not final: not over, no price, no readings, partly estimated" in page
    assert "In January that adds 4.0 kWh" in page and "† The baseline and the saving cover only" in page
    assert "Mean price €100.00" in page
    assert "€3.60 Give or take €2.12. It is 20.0 % of the baseline. Against the €14.40 of the cost" in page


def test_a_negative_baseline_gives_euros_and_no_percentage(books):
    total = books.ok("GET", "/v1/pools/south/costs", **SPAN)["total"]
    assert (total["baseline_eur"], total["saving_eur"]) == pytest.approx((-12, -2.4))
    assert total["saving_percent"] is None and total["saving_error_eur"] == pytest.approx(1.308)
    with Visitor(books) as visitor:
        page = text_of(visitor.page("/console/money", pool="south"))
    assert "−€2.40 Give or take €1.31. The baseline is negative" in page and "% of the baseline" not in page


def test_a_pool_with_no_imbalance_prices_is_told_so_calmly(books):
    day = books.ok("GET", "/v1/pools/south/costs", **SPAN)["items"][0]
    assert (day["caveats"], day["complete"]) == ({"assumed_imbalance": 96}, True)
    content = books.get("/v1/pools/south/costs", params=SPAN | {"format": "csv"}).text
    row = next(csv.DictReader(content.splitlines()))
    assert (row["caveats"], row["assumed_imbalance_intervals"]) == ("assumed_imbalance", "96")
    with Visitor(books) as visitor:
        page = text_of(visitor.page("/console/money", pool="south"))
    assert "Imbalance price assumed (96)" in page and "Complete" not in page
    assert "no readings. Imbalance is at an assumed price" in page


def test_an_activation_is_marked_until_its_price_comes(api):
    north, span = North(api), {"from": WHOLE, "to": UNPRICED}
    north.tick(3)
    api.ok(
        "POST",
        "/v1/activations",
        {"id": "up", "pool": "north", "direction": "up", "power_kw": 2, "start": at(30), "end": at(45)},
    )
    north.tick(7)

    def caveats():
        return api.ok("GET", f"{POOL}/costs", **span)["total"]["caveats"]

    assert caveats()["assumed_regulating"] == 1
    with Visitor(api) as visitor:
        assert "Regulating price assumed (1)" in text_of(visitor.page("/console/money", pool="north"))
    api.ok("PUT", "/v1/zones/DK1/regulating-prices", hourly(0, 1, imbalance_eur_mwh=90.0, up_eur_mwh=300.0))
    assert not caveats().keys() & {"assumed_regulating", "assumed_imbalance"}


def test_switching_pool_keeps_the_month(books):
    with Visitor(books) as visitor:
        page = visitor.page("/console/money", pool="north", month="2023-12")
    switcher = re.search(r'<form class="row" action="/console/money">.*?</form>', page, re.DOTALL)[0]
    assert 'name="month" value="2023-12"' in switcher
