"""Reading one year of quarter-hours against ten, in the layouts that cost the most.

    python benchmarks/reading.py [--years N]

The time is linear in size where the last column, the cost of a row in the long file over that in the short
one, is near 1.
"""

import argparse
import io
import json
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl

from app.feeds.files.kinds import PRICES
from app.feeds.files.series import parse_rows

QUARTERS_PER_YEAR = 35_064
QUARTER = timedelta(minutes=15)
CET = ZoneInfo("Europe/Copenhagen")

Prices = list[tuple[datetime, float]]


def clean(prices: Prices) -> bytes:
    return "\n".join(["start,price_eur_mwh", *(f"{at:%FT%TZ},{eur}" for at, eur in prices)]).encode()


def energi_data_service(prices: Prices) -> bytes:
    lines = (f"{at:%F %T};{at.astimezone(CET):%F %T};DK1;{eur:f};{eur * 7.46:f}" for at, eur in prices[::-1])
    header = "TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK"
    return "\n".join([header, *lines]).replace(".", ",").encode()


def entsoe(prices: Prices) -> bytes:
    lines = (
        f"{at.astimezone(CET):%d/%m/%Y %T} - {(at + QUARTER).astimezone(CET):%d/%m/%Y %T},BZN|DK1,{eur}"
        for at, eur in prices
    )
    return "\n".join(["MTU (CET/CEST),Area,Day-ahead Price (EUR/MWh)", *lines]).encode()


def xlsx(prices: Prices) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["Time (CET)", "Price (EUR/MWh)"])
    for at, eur in prices:
        sheet.append([at.astimezone(CET).replace(tzinfo=None), eur])
    book.save(file := io.BytesIO())
    return file.getvalue()


def json_records(prices: Prices) -> bytes:
    records = [{"TimeUTC": f"{at:%FT%T}", "PriceArea": "DK1", "DayAheadPriceEUR": eur} for at, eur in prices]
    return json.dumps({"records": records}).encode()


def entsoe_xml(prices: Prices) -> bytes:
    days = (prices[first : first + 96] for first in range(0, len(prices), 96))
    series = (
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><Period><timeInterval>"
        f"<start>{day[0][0]:%FT%RZ}</start><end>{day[-1][0] + QUARTER:%FT%RZ}</end>"
        "</timeInterval><resolution>PT15M</resolution>"
        + "".join(
            f"<Point><position>{position}</position><price.amount>{eur}</price.amount></Point>"
            for position, (_, eur) in enumerate(day, 1)
        )
        + "</Period></TimeSeries>"
        for day in days
    )
    root = "Publication_MarketDocument"
    return f"<{root}><type>A44</type>{''.join(series)}</{root}>".encode()


def reading_s(write: Callable[[Prices], bytes], years: int) -> float:
    first = datetime(2015, 1, 1, tzinfo=UTC)
    prices = [(first + row * QUARTER, row * 7919 % 30_000 / 100) for row in range(years * QUARTERS_PER_YEAR)]
    content = write(prices)
    began_s = time.process_time()
    rows = parse_rows(content, PRICES)
    spent_s = time.process_time() - began_s
    if list(zip(rows.start_s, rows.values[:, 0], strict=True)) != [
        (at.timestamp(), eur) for at, eur in prices
    ]:
        raise SystemExit(f"{write.__name__} was misread")
    return spent_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=10)
    years = parser.parse_args().years
    print(f"{'layout':<22}{'1 year':>9}{f'{years} years':>10}{'a row':>8}")
    for write in (clean, energi_data_service, entsoe, xlsx, json_records, entsoe_xml):
        short_s, long_s = reading_s(write, 1), reading_s(write, years)
        print(
            f"{write.__name__:<22}{short_s:>7.2f} s{long_s:>8.2f} s{long_s / years / short_s:>8.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
