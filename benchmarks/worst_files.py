"""The memory that the readers take on files that are made to cost the most, within and past each limit.

    python benchmarks/worst_files.py [NAME]...

Each file is gzipped and read in a process of its own. The run fails if one takes 1 GiB or more.
"""

import gzip
import io
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

MOST_MIB = 1024
FIRST_S = 700_000_200
PRICES, READINGS = "start,price_eur_mwh\n", "device,time,power_kw\n"
HOUSE = "time,indoor_c,outdoor_c,heat_kw\n"


def rows(count: int, row: Callable[[int], str], between: str = "\n") -> str:
    return between.join(map(row, range(count)))


def price_rows(count: int, more_cells: int = 0) -> str:
    header = PRICES.replace("\n", rows(more_cells, lambda cell: f",c{cell}", "") + "\n")
    return header + rows(
        count, lambda row: f"{FIRST_S + 900 * row},{row / 1000:.4f}" + f",{row}" * more_cells
    )


def workbook(part: str, xml: str) -> bytes:
    import openpyxl

    openpyxl.Workbook().save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(out := io.BytesIO(), "w", 8) as book:
        for name in source.namelist():
            book.writestr(name, xml if name == part else source.read(name))
    return out.getvalue()


def sheet(xml: str) -> bytes:
    root = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
    return workbook("xl/worksheets/sheet1.xml", f"{root}{xml}</sheetData></worksheet>")


def document(xml: str) -> str:
    return f'<?xml version="1.0"?><a>{xml}</a>'


def json_row(row: int) -> str:
    return f'{{"start":{FIRST_S + 900 * row},"price_eur_mwh":{row / 1000},"k{row}":"v{row}"}}'


def all_sensors(count: int) -> str:
    header = "time,device,power_kw,indoor_c,outdoor_c,forward_c,return_c,tank_c\n"
    return header + rows(count, lambda row: f"{FIRST_S + row},a,1,2,3,4,5,6")


# Each file's reader, and what writes it.
FILES: dict[str, tuple[str, Callable[[], str | bytes]]] = {
    "commas": ("prices", lambda: PRICES + "," * 45_000_000),
    "commas-in-readings": ("readings", lambda: READINGS + "," * 45_000_000),
    "commas-in-a-house": ("house", lambda: HOUSE + "," * 45_000_000),
    "row-of-many-lines": ("prices", lambda: PRICES + ("," * 90 + '"\n"') * 1_000_000),
    "short-rows": ("prices", lambda: PRICES + "11,11\n" * 16_000_000),
    "emoji": ("prices", lambda: "\U0001f600\r\n" + PRICES + ("x" * 97 + "\r\n") * 1_000_000),
    "long-title": ("prices", lambda: ("ab," * 30_000 + "\n") * 90 + price_rows(10)),
    "most-rows": ("prices", lambda: price_rows(1_099_999)),
    "most-cells": ("prices", lambda: "€\n" + price_rows(999_000, 3)),
    "json-numbers": ("prices", lambda: "[[" + "1.5," * 24_000_000 + "1]]"),
    "json-keys": ("prices", lambda: "{" + rows(2_499_000, lambda row: f'"K{row}":"v{row}"', ",") + "}"),
    "json-rows": ("prices", lambda: "[" + rows(833_000, json_row, ",") + "]"),
    "xml-elements": ("prices", lambda: document(rows(1_499_000, "<b{0}>xy</b{0}>z".format))),
    "xml-attributes": ("prices", lambda: document('<b c="xy" d="xy"/>' * 2_900_000)),
    "page-cells": ("prices", lambda: "<table>" + "<tr><td>xy" * 9_000_000),
    "page-words": ("prices", lambda: "<table><tr><td>" + "xy " * 33_000_000),
    "sheet-row": ("prices", lambda: sheet("<row>" + "<c/>" * 24_000_000 + "</row>")),
    "sheet-words": ("prices", lambda: sheet('<row><c t="str"><v>' + "xy " * 33_000_000 + "</v></c></row>")),
    "sheet-styles": ("prices", lambda: workbook("xl/styles.xml", document("<xf/>" * 19_000_000))),
    "most-readings": ("readings", lambda: READINGS + rows(2_999_000, lambda row: f"a,{FIRST_S + row},1")),
    "most-sensors": ("readings", lambda: all_sensors(2_499_000)),
    "distinct-cells": ("readings", lambda: READINGS + rows(2_999_000, "{0},1{0:09},.{0}".format)),
    "longest-house": ("house", lambda: HOUSE + rows(1_099_000, "1{0:08}0,20.{0},1,2".format)),
}  # fmt: skip


def read(reader: str, content: bytes) -> None:
    from app.core.errors import HeatpoolError
    from app.feeds.files import kinds, series
    from app.feeds.files.homes import house, telemetry
    from app.feeds.files.homes.house_columns import NamedColumns
    from app.feeds.files.options import NO_OPTIONS
    from app.store.measurements import VALUE_NAMES

    began_s, outcome = time.process_time(), "read"
    try:
        if reader == "prices":
            series.parse_rows(content, kinds.PRICES)
        elif reader == "house":
            house.parse_house(content, NamedColumns())
        else:
            telemetry.parse_telemetry(content, VALUE_NAMES, NO_OPTIONS, telemetry.Layout())
    except HeatpoolError as error:
        outcome = str(error)[:70]
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(f"{peak_mib:>6} MiB{time.process_time() - began_s:>7.1f} s  {outcome}")
    sys.exit(peak_mib >= MOST_MIB)


def main() -> None:
    match sys.argv[1:]:
        case ["--write", name, path]:
            content = FILES[name][1]()
            Path(path).write_bytes(
                gzip.compress(content.encode(), 1) if isinstance(content, str) else content
            )
        case ["--read", name, path]:
            read(FILES[name][0], Path(path).read_bytes())
        case names:
            # A child starts with its parent's peak, so the writing has a process of its own too.
            over = []
            for name in names or FILES:
                print(f"{name:<20}", end="", flush=True)
                with tempfile.NamedTemporaryFile() as file:
                    subprocess.run([sys.executable, __file__, "--write", name, file.name], check=True)
                    if subprocess.run([sys.executable, __file__, "--read", name, file.name]).returncode:
                        over.append(name)
            sys.exit(f"over {MOST_MIB} MiB, or failed: {', '.join(over)}" if over else None)


if __name__ == "__main__":
    main()
