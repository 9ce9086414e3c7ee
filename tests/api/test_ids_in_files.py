"""Ids survive files, or the file is refused with the cause."""

import csv
import io
import random
import re

import openpyxl
import pytest

from tests.support.pools import add_pool, at, problem
from tests.support.postgres import new_database
from tests.support.service import running_service

READINGS = "/v1/measurements"


@pytest.fixture(scope="module")
def api(postgres_url):
    with new_database(postgres_url) as url, running_service(url) as api:
        add_pool(api, "listed", devices=[])
        yield api


def workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell in book.active["A"]:
        cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
    book.save(saved)
    return saved.getvalue()


def enrol(api, *ids):
    return api.post(
        "/v1/pools/listed/devices", content="id;rated_kw" + "".join(f"\n{each};4" for each in ids)
    )


@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        (["h", "5,71313E+17"], "line 3: .* rounded"),
        (["5.71313E+017"], "line 2: .* rounded"),
        (["5.71313e17"], "line 2: .* rounded"),
        (["6E+17"], "line 2: .* rounded"),
        (["h", "#NAME?"], "line 3: .* a spreadsheet's error"),
        (["########"], "line 2: .* a spreadsheet's error"),
        (["571313100012345000", "571313100012346000"], "line 2: .* zeros"),
        (["571.313.100.012.345.000", "571313100012346000,00", "h"], "line 2: .* zeros"),
        (["571313100012345000"] * 2, "line 2: .* zeros"),
        (["571313100012345678", "571313100012346000", "571313100012346000"], "line 3: .* zeros"),
    ],
)
def test_a_list_with_ids_that_a_spreadsheet_spoilt_is_refused(api, ids, cause):
    assert re.match(cause, problem(enrol(api, *ids), 422))


@pytest.mark.parametrize("number", [571313100012345678, 5.71313100012345e17, 1234567890123450])
def test_a_long_id_in_a_workbook_must_be_text(api, number):
    sent = workbook([["id", "rated_kw"], [str(int(number) + 1), 4], [123456789012345, 4], [number, 4]])
    said = problem(api.post("/v1/pools/listed/devices", content=sent), 422)
    assert said.startswith("line 4: id:") and "rounded" in said


def test_intact_long_ids_are_enrolled_and_a_doubtful_one_is_named(api):
    intact = enrol(api, "571313100000001234", "571313100012345000", "8900000000000010", "1e5").json()
    assert (intact["enrolled"], intact.get("warnings")) == (4, None)  # the second has its check digit
    (warning,) = enrol(api, "571313100000002345", "571313100000002000").json()["warnings"]
    assert warning.startswith("line 3: '571313100000002000' looks like")


def test_all_repeats_are_named_or_counted(api):
    warnings = enrol(api, *["twin"] * 30).json()["warnings"]
    assert warnings[0] == "line 3: the id 'twin' repeats line 2, and is one device"
    assert warnings[20:] == ["9 more lines repeat an id"]


def test_readings_under_spoilt_ids_are_rejected_even_if_a_device_has_that_id(api):
    add_pool(api, "merged", devices=["7,35999E+17", "735999100000000000", "735999100000001000"])
    rows = ["7,35999E+17;1", "7,36E+17;1", "735999100000002000;1"]
    rows += ["735999100000000000;1", "735999100000000000;2", "735999100000001000;1"]
    content = "time;device;power_kw" + "".join(f"\n{at(-5)};{row}" for row in rows)
    reply = api.post(READINGS, content=content).json()
    causes = [
        (row["line"], "rounded" in row["reason"], "zeros" in row["reason"]) for row in reply["rejected"]
    ]
    assert causes == [
        (2, True, False),
        (3, True, False),
        (4, False, True),
        (5, False, True),
        (6, False, True),
    ]
    assert reply["accepted"] == 1


def test_readings_say_which_lines_contradict_and_which_ids_were_tidied(api):
    add_pool(api, "told", devices=["t"])
    rows = f"device,time,power_kw\nt,{at(-10)},3\nt ,{at(-5)},1\nt,{at(-5)},1\nt,{at(-10)},2"
    tidied, repeated, _ = api.post(READINGS, content=rows).json()["warnings"]
    assert tidied.endswith("'t ' is taken as 't'")
    assert repeated.startswith("line 5 repeats the device and time of line 2 with another value")
    assert [row["power_kw"] for row in api.ok("GET", "/v1/devices/t/measurements")["items"]] == [3, 1]


def test_an_export_comes_back_under_the_same_ids_also_through_a_workbook(api, start_service):
    ids = ["a", "a ", " a", "a  b", "a b", "a\xa0", "a\u200b", "\u200ba", "a\ufeff", "\ufeffa", "\u0430", "A"]
    ids += [
        "\xe5",
        "a\u030a",
        "'a",
        "a'",
        "'a'",
        "“a”",
        '"a"',
        '="a"',
        "=a",
        "7",
        "007",
        "'7",
        "\u2018a\u2019",
    ]
    ids += ["# a", "#", "```", "device", "N/A", "-", "Total", "5,71313E+17", "571313100012399000", "a\u2028b"]
    chance, signs = random.Random(1), "a1=+-@'\";,|#`“” \xa0\u200b\ufeff"
    made = {"".join(chance.choices(signs, k=chance.randint(1, 4))) for _ in range(300)}
    ids += sorted(each for each in made - set(ids) if each.strip())
    add_pool(api, "odd", devices=ids)
    add_pool(other := start_service(), "odd", devices=ids)
    sent = [{"device": each, "time": at(-5), "power_kw": at_ / 100} for at_, each in enumerate(ids)]
    assert api.ok("POST", READINGS, sent)["accepted"] == len(ids)
    export = api.get("/v1/pools/odd/measurements").content
    saved_again = workbook(csv.reader(io.StringIO(export.decode("utf-8-sig"), newline="")))
    tried = other.post(READINGS, content=saved_again, params={"dry_run": "true"}).json()
    assert (tried["accepted"], tried["rejected"]) == (len(ids), [])
    assert other.post(READINGS, content=export).json()["accepted"] == len(ids)
    assert other.get("/v1/pools/odd/measurements").content == export
