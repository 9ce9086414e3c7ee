import csv
import json
import re
from datetime import date

import numpy as np
import pytest

from app.backtest.gaps import Gap, Treatment
from app.backtest.inputs import Provenance
from app.backtest.report.files import FILE_NAMES, prepare_folder
from app.core.errors import InvalidInputError
from tests.backtest.report.cases import Case


def read_intervals(out):
    rows = list(csv.DictReader((out / "intervals.csv").read_text().splitlines()))
    return {
        name: np.array([row[name] for row in rows], str if name == "start" else float) for name in rows[0]
    }


@pytest.fixture(scope="module")
def noisy_year(tmp_path_factory):
    out, random = tmp_path_factory.mktemp("year"), np.random.default_rng(1)
    Case(date(2023, 10, 1), 366).report(
        out,
        price=random.normal(70, 60, 9001),
        imbalance=[*random.normal(70, 200, 9001), *[np.nan] * 2000],
        baseline={"power_kw": random.uniform(0, 2000, 9001)},
        purchased_kw=random.uniform(0, 2000, 9001),
        power_kw=random.uniform(0, 2000, 9001),
        up_kw=[0, 300, 0, 0, 0],
        down_kw=[0, 0, 0, 200, 0],
        up_eur_mwh=[*random.normal(120, 50, 901), np.nan],
        down_eur_mwh=random.normal(20, 50, 901),
        control={"tariff": [{"eur_mwh": 133, "from_hour": 17, "to_hour": 21}]},
    )
    return out


def test_the_sums_can_be_redone_to_the_cent(noisy_year):
    report, table = json.loads((noisy_year / "report.json").read_text()), read_intervals(noisy_year)
    assert (table["start"][0], len(table["start"])) == ("2023-09-30T22:00:00Z", 366 * 96)
    short_kw = table["measured_kw"] - table["purchased_kw"] - table["activated_kw"]
    cost_eur = (table["purchased_kw"] @ table["price_eur_mwh"] + short_kw @ table["imbalance_eur_mwh"]) / 4000
    cost_eur += (table["down_kw"] @ table["down_eur_mwh"] - table["up_kw"] @ table["up_eur_mwh"]) / 4000
    cost_eur += table["measured_kw"] @ table["tariff_eur_mwh"] / 4000
    baseline_eur = table["baseline_kw"] @ (table["price_eur_mwh"] + table["tariff_eur_mwh"]) / 4000
    assert table["reference_kw"] == pytest.approx(table["purchased_kw"] + table["activated_kw"], abs=1e-4)
    assert cost_eur == pytest.approx(report["controlled"]["cost_eur"], abs=0.005)
    assert baseline_eur == pytest.approx(report["baseline"]["cost_eur"], abs=0.005)


def test_the_page_of_a_year_is_small_and_asks_for_nothing(noisy_year):
    page = (noisy_year / "report.html").read_text(encoding="utf-8")
    assert len(page) < 150_000
    assert not re.search(r"https?:|<script|src=|url\(|@import|\bnan\b", page)
    assert page.count('<svg class="chart"') == 10


def test_the_same_run_gives_the_same_bytes_in_any_folder(tmp_path):
    for name in ("one", "other"):
        prepare_folder(tmp_path / name)
        Case(date(2024, 3, 31), 1).report(tmp_path / name, power_kw=[900, 1100])
    assert sorted(path.name for path in (tmp_path / "one").iterdir()) == sorted(FILE_NAMES)
    for name in FILE_NAMES:
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "other" / name).read_bytes()


@pytest.mark.parametrize("generated", [(), ("weather",)])
def test_every_file_says_whether_the_data_is_synthetic(tmp_path, generated):
    Case().report(tmp_path, provenance=Provenance(generated))
    assert json.loads((tmp_path / "report.json").read_text())["synthetic"] is bool(generated)
    assert set(read_intervals(tmp_path)["synthetic"]) == {len(generated)}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("Synthetic data: the weather is generated" in page) is bool(generated)


def test_gaps_and_alerts_are_listed_and_names_are_escaped(tmp_path):
    provenance = Provenance(gaps=(Gap("price_eur_mwh", 1_706_702_400, 1_706_709_600, Treatment.HELD),))
    report = Case(name="<i>mine").report(tmp_path, provenance=provenance, alerts={"<u>late": 3})
    assert [list(gap.values()) for gap in report["gaps"]] == [
        ["price_eur_mwh", "2024-01-31T12:00:00Z", "2024-01-31T14:00:00Z", 2, Treatment.HELD.value]
    ]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "2024-01-31T12:00:00Z" in page and "&lt;u&gt;late (3 times)" in page and "<i>" not in page


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "report.json").mkdir()
    for out, cause in [("file", "is a file"), ("file/below", "cannot be written"), (".", "holds a folder")]:
        with pytest.raises(InvalidInputError, match=f"--out .* {cause}"):
            prepare_folder(tmp_path / out)
