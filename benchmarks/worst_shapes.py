"""Files that are made to cost their reader the most, within and past each limit. See worst_files.py."""

# A shape has one line, however long.
# ruff: noqa: E501

import gzip
import io
import struct
import zipfile
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

NOW_S = 1_705_276_800  # the service's clock
FIRST_S = 700_000_200
PRICES, READINGS = "start,price_eur_mwh\n", "device,time,power_kw\n"
WEATHER, DEVICES = "start,temperature_c\n", "id,rated_kw\n"
HOUSE, CHANGES = "time,indoor_c,outdoor_c,heat_kw\n", "entity_id,state,last_changed\n"
EPW = "LOCATION,a,b,c,d,e,55,12,1,5\nDATA PERIODS,1,1,Data,Sunday,1/1,12/31\n"
SENSORS = ("power_kw", "indoor_c", "outdoor_c", "forward_c", "return_c", "tank_c")
FIELDS = (*SENSORS, "energy_kwh", "cold_water_c", "hot_water_c", "heating_flow_l_min", "blocked")
EMOJI = "\U0001f600"  # one of these makes Python keep a whole text in four bytes a character
FORM_START = '--b\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\n'
_SHEET_NAMESPACE = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'


def rows(count: int, row: Callable[[int], str], between: str = "\n") -> str:
    return between.join(map(row, range(count)))


def ago(seconds: int) -> str:
    return datetime.fromtimestamp(NOW_S - seconds, UTC).isoformat()


def price_rows(count: int, more_cells: int = 0, cell: str = "{}") -> str:
    header = PRICES.replace("\n", rows(more_cells, ",c{}".format, "") + "\n")
    more = f",{cell}" * more_cells
    return header + rows(
        count, lambda row: f"{FIRST_S + 900 * row},{row / 1000:.4f}" + more.replace("{}", str(row))
    )


def readings(count: int, names: Iterable[str], cells: str) -> str:
    return f"device,time,{','.join(names)}\n" + rows(count, lambda row: f"a,{NOW_S - 30 * row},{cells}")


def archive(members: Iterable[tuple[str, str | bytes]]) -> bytes:
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        for name, content in members:
            packed.writestr(name, content)
    return out.getvalue()


def long_directory(name: str, count: int) -> bytes:
    """An archive that lists its one member many times."""
    one = archive([(name, "")])
    start, end = one.index(b"PK\x01\x02"), one.index(b"PK\x05\x06")
    listed = one[start:end] * count
    return one[:start] + listed + struct.pack("<4s4H2LH", b"PK\x05\x06", 0, 0, 1, 1, len(listed), start, 0)


def workbook(parts: dict[str, str], sheets: int = 1) -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    for _ in range(sheets - 1):
        book.create_sheet()
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source:
        own = {name: source.read(name).decode() for name in source.namelist()}
    if "xl/sharedStrings.xml" in parts.keys() - own.keys():
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
        entry = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
        own["[Content_Types].xml"] = own["[Content_Types].xml"].replace("</Types>", entry)
    return archive((own | parts).items())


def sheet(xml: str, strings: str = "", sheets: int = 1) -> bytes:
    whole = f"<worksheet {_SHEET_NAMESPACE}><sheetData>{xml}</sheetData></worksheet>"
    parts = {f"xl/worksheets/sheet{number + 1}.xml": whole for number in range(sheets)}
    return workbook(parts | {"xl/sharedStrings.xml": f"<sst {_SHEET_NAMESPACE}>{strings}</sst>"}, sheets)


def sheet_row(line: str, more: str = "") -> str:
    cells = "".join(f'<c t="str"><v>{cell}</v></c>' for cell in line.strip().split(","))
    return f"<row>{cells}{more}</row>"


def padded_sheets(header: str, line: str) -> bytes:
    """Many sheets whose short rows are filled up to a header that reaches far."""
    return sheet(sheet_row(header, '<c r="XFD1"><v>1</v></c>') + sheet_row(line) * 199, sheets=100)


def styles(xml: str) -> bytes:
    return workbook({"xl/styles.xml": f"<styleSheet {_SHEET_NAMESPACE}>{xml}</styleSheet>"})


def document(xml: str, root: str = "a", attributes: str = "") -> str:
    return f'<?xml version="1.0"?><{root} {attributes}>{xml}</{root}>'


def curve(end: str, points: int) -> str:
    period = f"<timeInterval><start>2000-01-01T00:00Z</start><end>{end}</end></timeInterval>"
    period += "<resolution>PT15M</resolution>" + rows(
        points,
        lambda at: f"<Point><position>{at + 1}</position><price.amount>5{at % 9}</price.amount></Point>",
    )
    series = (
        f"<currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType><Period>{period}</Period>"
    )
    return document(f"<type>A44</type><TimeSeries>{series}</TimeSeries>", "Publication_MarketDocument")


def json_row(row: int) -> str:
    return f'{{"start":{FIRST_S + 900 * row},"price_eur_mwh":{row / 1000},"k":"{row:040}"}}'


def listed(count: int, fields: Callable[[int], str]) -> bytes:
    return ("[" + rows(count, lambda row: "{" + fields(row) + "}", ",") + "]").encode()


def report(count: int, more: Callable[[int], str]) -> bytes:
    return listed(count, lambda row: f'"device":"a","time":"{ago(row)}",{more(row)}')


# By name: the way in, and what writes the file. Text is gzipped, and bytes go as they are.
SHAPES: dict[str, tuple[str, Callable[[], str | bytes]]] = {
    "commas": ("prices", lambda: PRICES + "," * 45_000_000),
    "commas-in-readings": ("readings", lambda: READINGS + "," * 45_000_000),
    "commas-in-devices": ("devices", lambda: DEVICES + "," * 45_000_000),
    "commas-in-weather": ("weather", lambda: WEATHER + "," * 45_000_000),
    "commas-in-regulating": ("regulating", lambda: "start,imbalance_eur_mwh\n" + "," * 45_000_000),
    "commas-in-the-console": ("console", lambda: READINGS + "," * 45_000_000),
    "commas-in-a-house": ("fit house", lambda: HOUSE + "," * 45_000_000),
    "row-of-many-lines": ("prices", lambda: PRICES + ("," * 90 + '"\n"') * 1_000_000),
    "short-rows": ("prices", lambda: PRICES + "11,11\n" * 16_000_000),
    "empty-rows": ("readings", lambda: READINGS + "\r" * 99_000_000),
    "quotes": ("prices", lambda: ('"1,' + '""' * 49_000 + '"\n') * 1000),
    "emoji": ("prices", lambda: f"{EMOJI}\r\n" + PRICES + ("x" * 97 + "\r\n") * 1_000_000),
    "utf-16": ("prices", lambda: (EMOJI + PRICES + ("x" * 97 + "\r\n") * 330_000).encode("utf-16")),
    "code-page": ("prices", lambda: PRICES.encode() + (b"\x80" * 97 + b"\r\n") * 670_000),
    "long-title": ("prices", lambda: ("ab," * 30_000 + "\n") * 90 + price_rows(10)),
    "most-rows": ("read prices", lambda: price_rows(1_099_999)),
    "most-cells": ("prices", lambda: "€\n" + price_rows(999_000, 3)),
    "long-cells": ("prices", lambda: price_rows(999_000, 3, "{}" + "x" * 19)),
    "long-times": ("prices", lambda: PRICES + rows(990, lambda row: f"{row} {'11 ' * 33_000},1")),
    "centuries": ("read weather", lambda: WEATHER + "1991-01-01T00:07Z,1\n2099-01-01T00:07Z,2"),
    "lost-spaces": ("prices", lambda: PRICES + ("11?-?" * 19 + "\n") * 1_000_000),
    "stacked-tables": ("weather", lambda: "utc_offset_seconds\ntime,a\ntime,b\n" + ("x" * 89 + "\n") * 1_099_000),
    "epw-rows": ("weather", lambda: EPW + "2020,1,1,1,60,x,10\n" * 3_900_000),
    "json-numbers": ("prices", lambda: "[[" + "1.5," * 24_000_000 + "1]]"),
    "json-keys": ("prices", lambda: "{" + rows(2_499_000, '"K{0}":"v{0}"'.format, ",") + "}"),
    "json-texts": ("prices", lambda: "[" + rows(990_000, '{{"start":"æ{0:034}","price_eur_mwh":"æ{0:030}"}}'.format, ",") + "]"),
    "json-rows": ("prices", lambda: "[" + rows(833_000, json_row, ",") + "]"),
    "json-quotes": ("prices", lambda: '{' + '"' * 99_000_000),
    "json-one-key": ("prices", lambda: '{"\\ud83d\\ude00' + "X" * 99_000_000 + '":1}'),
    "json-escapes": ("prices", lambda: '{"error":[' + f'"\\ud83d\\ude00{"x" * 99_000}",' * 999 + "1]}"),
    "json-nesting": ("prices", lambda: "[" * 99_000_000),
    "xml-elements": ("prices", lambda: document(rows(1_499_000, "<b{0}>xy</b{0}>z".format))),
    "xml-attributes": ("prices", lambda: document('<b c="xy" d="xy"/>' * 2_900_000)),
    "xml-texts": ("prices", lambda: document(f"<b>æ{'x' * 27}</b>æ{'x' * 27}" * 1_499_000)),
    "xml-nesting": ("prices", lambda: document("<b>" * 1_499_000 + "</b>" * 1_499_000)),
    "xml-namespace": ("prices", lambda: document(rows(9000, "<b{}/>".format), "a", f'xmlns="{"x" * 100_000}"')),
    "xml-lines": ("prices", lambda: document(("<b>" + "xy\n" * 660_000 + "</b>") * 50)),
    "xml-comments": ("prices", lambda: document("<b>" + ("x" * 50 + "<!---->") * 19_000 + "</b>")),
    "xml-points": ("prices", lambda: curve("2015-01-01T00:00Z", 499_000)),
    "xml-one-point": ("read prices", lambda: curve("2057-01-01T00:00Z", 1)),
    "zip-of-xml": ("prices", lambda: archive((f"{n}.xml", document("<b/>" * 1_400_000)) for n in range(17))),
    "zip-of-json": ("prices", lambda: archive((f"{n}.json", "[" + "{}," * 990_000 + "{}]") for n in range(33))),
    "zip-of-tables": ("prices", lambda: archive((f"{n}.csv", WEATHER[:-1] + ",c" * 4000 + "\n" + f"{FIRST_S},1\n" * 1200) for n in range(40))),
    "zip-members": ("readings", lambda: long_directory("a", 1_400_000)),
    "page-cells": ("prices", lambda: "<table>" + "<tr><td>xy" * 9_000_000),
    "page-most-cells": ("prices", lambda: "<table>" + ("<tr>" + f"<td>&#x1F600;{'x' * 5}" * 99) * 39_000),
    "page-words": ("prices", lambda: "<table><tr><td>" + "xy " * 33_000_000),
    "page-emoji": ("prices", lambda: "<table>" + f"<tr><td>&#x1F600;{'x' * 99_000}" * 999),
    "page-spans": ("prices", lambda: "<table><tr>" + "<td colspan=99999 rowspan=99999>" * 100),
    "page-nesting": ("prices", lambda: "<table><td>" * 3_000_000),
    "page-attributes": ("prices", lambda: "<table><td " + "a " * 1_990_000 + ">"),
    "sheet-row": ("prices", lambda: sheet("<row>" + "<c/>" * 24_000_000 + "</row>")),
    "sheet-words": ("prices", lambda: sheet(sheet_row("xy " * 33_000_000))),
    "sheet-far-cells": ("prices", lambda: sheet('<row><c r="XFD1"><v>1</v></c></row>' * 1_000_000)),
    "sheet-far-row": ("prices", lambda: sheet('<row r="999999999999"/>')),
    "sheet-between-rows": ("prices", lambda: sheet(("<x/>" * 250_000 + "<row/>") * 95)),
    "sheet-names": ("prices", lambda: sheet(rows(80, lambda n: f"<row>{rows(100_000, f'<c{n}x{{}}/>'.format, '')}</row>"))),
    "sheet-strings": ("prices", lambda: sheet('<row><c t="s"><v>0</v></c></row>' * 990, f"<si><t>{EMOJI}{'x' * 99_000}</t></si>" * 999)),
    "sheet-most-strings": ("prices", lambda: sheet("", rows(2_999_000, f"<si><t>{EMOJI}{{:012}}</t></si>".format, ""))),
    "sheet-styles": ("prices", lambda: styles("<xf/>" * 19_000_000)),
    "sheet-most-styles": ("prices", lambda: styles("<cellXfs>" + "<xf/>" * 299_000 + "</cellXfs>")),
    "sheet-members": ("prices", lambda: gzip.compress(long_directory("xl/workbook", 1_700_000), 1)),
    "sheets-of-readings": ("readings", lambda: padded_sheets(READINGS, f"a,{NOW_S},1")),
    "sheets-of-weather": ("prices", lambda: padded_sheets(WEATHER, f"{FIRST_S},1")),
    "sheets-of-decades": ("weather", lambda: sheet("".join(map(sheet_row, [WEATHER, "1995-01-01T00:07Z,1", "2025-01-01T00:07Z,2"])), sheets=100)),
    "most-readings": ("readings", lambda: readings(2_999_000, ["power_kw"], "1")),
    "most-sensors": ("readings", lambda: readings(2_499_000, SENSORS, "1,2,3,4,5,6")),
    "most-totals": ("readings", lambda: "device,time,energy_kwh,indoor_c,outdoor_c,tank_c\n" + rows(2_800_000, lambda row: f"a,{NOW_S - 30 * row - 1},{(2_800_000 - row) // 100},20,1,50")),
    "bad-sensors": ("readings", lambda: readings(1_530_000, FIELDS, "x," * 10 + "x")),
    "distinct-cells": ("readings", lambda: READINGS + rows(2_999_000, "a,1{0:09},1".format)),
    "distinct-ids": ("readings", lambda: READINGS + rows(2_999_000, f"€{{:016}},{NOW_S},1".format)),
    "long-ids": ("readings", lambda: READINGS + rows(990, f"€{{:0100000}},{NOW_S},1".format)),
    "long-date": ("readings", lambda: "device,date,time,power_kw\n" + rows(300, lambda day: rows(300, lambda at: f"a,{day:0300},{at:0300},1"))),
    "most-units": ("readings", lambda: "device,time,power,unit\n" + rows(2_000_000, lambda row: f"a,{NOW_S - row},.{row % 999_000:06},W")),
    "distinct-units": ("readings", lambda: "device,time,power,unit\n" + f"a,{NOW_S},1,W\n" + rows(2_990_000, f"a,{NOW_S},{{}},W".format)),
    "distinct-sensors": ("readings of a", lambda: CHANGES + rows(2_999_000, f"sensor.s{{}},1,{NOW_S}".format)),
    "years-of-changes": ("readings of a", lambda: CHANGES + f"sensor.power,1,{ago(150_000_000)}\nsensor.power,2,{ago(0)}"),
    "most-devices": ("devices", lambda: DEVICES + rows(250_000, "€{:0190},4".format)),
    "repeated-devices": ("devices", lambda: DEVICES + "b,4\n" * 250_000),
    "longest-house": ("fit house", lambda: HOUSE + rows(1_099_000, "1{0:08}0,20.{0},1,2".format)),
    "years-of-a-house": ("fit house", lambda: CHANGES + rows(6, lambda row: f"sensor.{('indoor', 'outdoor', 'heat_kw')[row % 3]},{row + 15},{ago(row // 3 * 315_000_000)}")),
    "body-of-keys": ("readings", lambda: report(1, lambda _: rows(3_990_000, '"{:x}":"ab"'.format, ","))),
    "body-of-unknown-fields": ("readings", lambda: report(249_000, lambda row: rows(14, f'"{row:x}_{{:x}}":0.5'.format, ","))),
    "body-of-bad-values": ("readings", lambda: report(249_000, lambda _: '"power_kw":1,' + ",".join(f'"{name}":-777' for name in FIELDS[1:]))),
    "body-of-one-text": ("readings", lambda: listed(1, lambda _: f'"device":"{EMOJI}{"x" * 66_000_000}","time":"{ago(0)}","power_kw":1')),
    "body-of-one-time": ("prices", lambda: listed(1, lambda _: f'"start":"{EMOJI}{"x" * 66_000_000}","price_eur_mwh":1')),
    "body-of-emoji": ("readings", lambda: report(249_000, lambda row: rows(8, f'"{EMOJI}{row:x}{{:x}}":"{EMOJI}"'.format, ","))),
    "body-of-one-key": ("devices", lambda: listed(1, lambda _: f'"{EMOJI}{"x" * 66_000_000}":1')),
    "body-of-devices": ("devices", lambda: listed(250_000, '"id":"b€{:0170}","rated_kw":4,"comfort":{{"min_c":19}}'.format)),
    "form-of-parts": ("form", lambda: ((FORM_START + "\r\n") * 900_000 + "--b--").encode()),
    "form-of-lines": ("form", lambda: (FORM_START + "\r\n--" * 16_000_000 + "\r\n--b--").encode()),
    "form-of-headers": ("form", lambda: ("--b\r\n" + "ab: cd\r\n" * 8_000_000 + "\r\n\r\n--b--").encode()),
    "mfrr-series": ("activations", lambda: document("<TimeSeries/>" * 1_499_000, "Activation_MarketDocument").encode()),
    "mfrr-text": ("activations", lambda: document(f"<mRID>&#x1F600;{'x ' * 33_000_000}</mRID>", "Activation_MarketDocument").encode()),
}  # fmt: skip
