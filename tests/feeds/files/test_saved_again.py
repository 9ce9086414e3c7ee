"""Tables after a spreadsheet of another locale has saved them, and units that must not pass for euros."""

import io
import zipfile

import openpyxl
import pytest
from openpyxl.xml.constants import SHARED_STRINGS

from app.core.errors import InvalidInputError
from app.feeds.files.kinds import PRICES
from app.feeds.files.options import ReadOptions
from app.feeds.files.series import parse_rows

START_S = 1_706_742_000
SMARD = "Datum von;Dänemark 1 [€/MWh] Originalauflösungen;Polen [€/MWh]\n01.02.2024 00:00;41,5;2"
NORD_POOL = "Date,Hours,DK1,DK2\n{},00\xa0-\xa001,41.5,2"


def read(content, **options):
    rows = parse_rows(
        content.encode() if isinstance(content, str) else content, PRICES, ReadOptions(**options)
    )
    return list(zip(rows.start_s.tolist(), rows.values[:, 0].tolist(), strict=True))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('"MTU (CET),""Price [EUR/MWh]"""\n"01.02.2024 00:00 - 01.02.2024 01:00,""41.5""";', {}),
        (SMARD.encode("utf-8-sig").decode("cp1252"), {}),
        (SMARD.encode("latin-1", "replace"), {}),
        (SMARD.encode("iso-8859-15"), {"date_order": "month-first"}),
        (NORD_POOL.format("01-02-2024").encode("mac_roman"), {}),
        (NORD_POOL.format("2/1/24 12:00 AM"), {"date_order": "month-first"}),
        (NORD_POOL.format("2024-02-01 00.00") + "\n\nSource: Nord Pool, 2024", {}),
        ("Time zone: UTC\ntime,price (spot)\n2024-01-31 23:00,41.5", {"time_zone": "CET"}),
        ("Tid(norsk normaltid);Pris\n01.02.2024 00:00;41,5", {}),
        ("time,price (EUR)\n2024-01-31T23:00Z,41.5", {"unit": "DKK/kWh"}),
        ("HourUTC,SpotPriceDKK\n2024-01-31 23:00,83", {"unit": "DKK/kWh", "eur_rate": 2}),
        ("HourUTC,PriceArea,Price DKK\n2024-01-31 23:00,DK1,0.083", {"unit": "DKK/kWh", "eur_rate": 2}),
        ("time,Market,price\n2024-01-31T23:00Z,DK1,41.5\n2024-02-01T00:00Z,DK2,7", {}),
        ("time,price (p/kWh)\n2024-01-31T23:00Z,3.32", {"eur_rate": 0.8}),
        ("time,price (taler)\n2024-01-31T23:00Z,83", {"unit": "DKK/MWh", "eur_rate": 2}),
    ],
)
def test_it_reads_like_the_clean_file(content, options):
    assert read(content, zone="DK1", **options) == [(START_S, 41.5)]


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("price (yen)", "yen"),
        ("pris (kr)", "kr"),
        ("price_inr", "INR"),
        ("price [taler]", "'taler'"),
        ("price (taler/MWh)", "'taler'"),
        ("price ₺", "'₺'"),
        ("price (EUR/GJ)", "'/GJ'"),
        ("price (kEUR/MWh)", "'kEUR'"),
        ("price,", "split this file at its decimal commas"),
    ],
)
def test_what_is_not_euros_per_mwh_is_refused_by_name(header, named):
    with pytest.raises(InvalidInputError, match=named):
        read(f"time;{header}\n2024-01-31T23:00Z;41,5")


def with_sheet(rows, prolog=""):
    openpyxl.Workbook().save(empty := io.BytesIO())
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = f'{prolog}<worksheet xmlns="{space}"><sheetData>{rows}</sheetData></worksheet>'
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        parts = {name: source.read(name) for name in source.namelist()}
        listed = f'<Override PartName="/xl/strings.xml" ContentType="{SHARED_STRINGS}"/>'
        parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(
            b"<Override", f"{listed}<Override".encode(), 1
        )
        parts["xl/strings.xml"] = f'<sst xmlns="{space}"><si><t>Note</t></si><si><t>Price</t></si></sst>'
        for name, part in (parts | {"xl/worksheets/sheet1.xml": sheet}).items():
            target.writestr(name, part)
    return file.getvalue()


def test_a_sheet_may_skip_cells_and_hold_runs_and_formulas_but_no_entities():
    rows = (
        '<row r="2"><c r="B2" t="inlineStr"><is><r><t>Time (U</t></r><r><t>TC)</t></r></is></c>'
        '<c r="D2" t="s"><v>1</v></c></row>'
        '<row><c/><c t="d"><v>2024-01-31T23:00:00</v></c><c/><c><f>83/2</f><v>41.5</v></c></row>'
    )
    assert read(with_sheet(rows)) == [(START_S, 41.5)]
    with pytest.raises(InvalidInputError, match="damaged"):
        read(with_sheet(rows.replace("41.5", "&e;"), '<!DOCTYPE worksheet [<!ENTITY e "41.5">]>'))
