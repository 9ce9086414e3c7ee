import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from app.backtest import loop, workers
from app.backtest.report.files import FILE_NAMES
from app.backtest.results import Runs
from app.cli.main import main


@pytest.fixture
def heatpool(monkeypatch, capsys, tmp_path):
    """Run the command in a scratch folder, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        monkeypatch.setattr(sys, "argv", ["heatpool", *command.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def test_a_generated_run_says_so_and_repeats_byte_for_byte(heatpool, tmp_path):
    (tmp_path / "[short].toml").write_text("[run]\nwarm_up_days = 1\n")
    command = "backtest [short].toml --devices 20 --seed 5 --from 2024-03-31 --to 2024-04-01 --no-bids"
    status, printed, _ = heatpool(f"{command} --out first")
    assert status == 0
    assert "[short]: 20 devices in DK1, 31 Mar 2024 (1 day)" in printed
    assert "Synthetic data: the prices and the weather are generated" in printed
    report = json.loads((tmp_path / "first/report.json").read_text())
    assert (report["devices"], report["seed"], report["synthetic"]) == (20, 5, True)
    assert f"{report['savings_percent']:.1f} %" in printed
    assert (tmp_path / "first/intervals.csv").read_text().count("\n") == 1 + 92

    heatpool(f"{command} --out second/deeper")
    for name in FILE_NAMES:
        assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "second/deeper" / name).read_bytes()


def test_the_services_exports_give_the_report_of_the_clean_files(heatpool, monkeypatch, tmp_path):
    def run_here(scenario, world, _):  # starting the workers would take most of the time
        controlled = loop.run_controlled(scenario, world)
        return Runs(
            baseline=loop.run_baseline(scenario, world), controlled=controlled, perfect_foresight=controlled
        )

    monkeypatch.setattr(workers, "run_all", run_here)
    hours = [datetime(2024, 10, 24, tzinfo=UTC) + timedelta(hours=hour) for hour in range(120)]
    price = {hour: 20.25 + (hour.hour * 37 + hour.day) % 90 for hour in hours}
    cold = {hour: hour.hour / 4 - 1 for hour in hours}
    sun = {hour: max(0, 300 - 60 * abs(hour.hour - 11)) for hour in hours}
    one, danish = timedelta(hours=1), ZoneInfo("Europe/Copenhagen")
    files = {
        "prices.csv": ["start,price_eur_mwh", *(f"{hour.isoformat()},{price[hour]}" for hour in hours)],
        "weather.csv": [
            "start,temperature_c,solar_w_m2",
            *(f"{hour.isoformat()},{cold[hour]},{sun[hour]}" for hour in hours),
        ],
        "Elspotprices.csv": [
            "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
            *(
                f"{hour:%F %R};{hour.astimezone(danish):%F %R};{zone};{eur * 7.46:f};{eur:f}".replace(
                    ".", ","
                )
                for hour in reversed(hours)
                for zone, eur in (("DK2", 5), ("DK1", price[hour]))
            ),
        ],
        "open-meteo.csv": [
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation",
            "56.5,9.6,50.0,7200,Europe/Copenhagen,GMT+2\n",
            "time,temperature_2m (°C),shortwave_radiation (W/m²)",
            *(f"{hour + 2 * one:%FT%R},{cold[hour]},{sun.get(hour - one, 0)}" for hour in hours),
        ],
        "short.toml": ["[run]", "warm_up_days = 1"],
    }
    for name, lines in files.items():
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
    command = "backtest short.toml --devices 5 --from 2024-10-27 --to 2024-10-28"
    assert heatpool(f"{command} --prices prices.csv --weather weather.csv --out clean")[0] == 0
    assert heatpool(f"{command} --prices Elspotprices.csv --weather open-meteo.csv --out exports")[0] == 0
    for name in FILE_NAMES:
        assert (tmp_path / "clean" / name).read_bytes() == (tmp_path / "exports" / name).read_bytes()


def test_the_options_of_files_reach_both_commands(heatpool, tmp_path):
    (tmp_path / "p.csv").write_text("time,price\n01/02/2024 00:00,0.75\n")
    flags = "--time-zone CET --date-order day-first --unit DKK/kWh --eur-rate 7.5"
    assert heatpool(f"read prices p.csv {flags}")[1] == "start,price_eur_mwh\n2024-01-31T23:00:00Z,100.0\n"
    errors = heatpool(f"backtest heat-pumps --prices p.csv --out out {flags}")[2]
    assert "no whole day is covered by p.csv (2024-01-31T23:00:00Z" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out file", "--out file is a file"),
        ("--out out --from 1/10/2023", "--from '1/10/2023' is not a day"),
        ("--out out --zone SE3", "--zone SE3 is not the scenario's zone DK1"),
        ("--out out --devices 0", "--devices 0"),
        ("--out out --prices file", "file: the file is empty"),
    ],
)
def test_bad_input_stops_before_the_run_with_one_line(heatpool, monkeypatch, tmp_path, arguments, message):
    monkeypatch.setattr(workers, "run_all", lambda *_: pytest.fail("the run began"))
    (tmp_path / "file").touch()
    status, printed, errors = heatpool(f"backtest heat-pumps {arguments}")
    assert (status, printed, errors.count("\n")) == (1, "", 1)
    assert message in errors
    assert not (tmp_path / "out").exists()


def test_an_interrupt_keeps_the_earlier_report(heatpool, monkeypatch, tmp_path):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(workers, "run_all", interrupted)
    (tmp_path / "report.json").write_text("earlier")
    status, _, errors = heatpool("backtest heat-pumps --out .")
    assert (status, errors.splitlines()[-1]) == (130, "heatpool: interrupted; no report was written")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_help_needs_no_heavy_import():
    check = "import sys, app.cli.backtest, app.cli.read; print({'numpy', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
