import json
import subprocess
import sys

import pytest

from app.backtest import workers
from app.backtest.report.files import FILE_NAMES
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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out file", "--out file is a file"),
        ("--out out --from 1/10/2023", "--from '1/10/2023' is not a day"),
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
