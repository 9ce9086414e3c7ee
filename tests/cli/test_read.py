import subprocess
import sys

from app.core.timegrid import format_time

READ = [sys.executable, "-c", "from app.cli.main import main; main()", "read"]


def read(*arguments):
    return subprocess.run([*READ, *map(str, arguments)], capture_output=True, text=True, check=False)


def test_the_clean_file_goes_to_standard_output_and_its_gaps_to_standard_error(tmp_path):
    (path := tmp_path / "p.csv").write_text(
        "START;PRICE_EUR_MWH\n2024-01-01T04:00+01:00;2,5\n2024-01-01T01:00+01:00;-1\n"
    )
    result = read("prices", path, "--zone", "dk1")
    assert result.returncode == 0
    assert result.stdout == "start,price_eur_mwh\n2024-01-01T00:00:00Z,-1.0\n2024-01-01T03:00:00Z,2.5\n"
    assert "gap in price_eur_mwh from 2024-01-01T01:00:00Z to 2024-01-01T03:00:00Z (2 h)" in result.stderr


def test_an_assumed_unit_goes_to_standard_error(tmp_path):
    (path := tmp_path / "p.csv").write_text("time,price\n2024-01-01T04:00Z,25\n")
    assert "p.csv: warning: 'price' names no unit, so EUR/MWh is assumed" in read("prices", path).stderr


def test_a_bad_file_gives_one_line_and_no_output(tmp_path):
    (path := tmp_path / "w.csv").write_text("start,temperature_c\n2024-01-01T00:00Z,NaN\n")
    result = read("weather", path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "w.csv: line 2: temperature_c 'NaN'" in result.stderr


def test_a_closed_pipe_is_no_error(tmp_path):
    rows = "".join(f"{format_time(1_704_067_200 + 900 * i)},1\n" for i in range(20_000))
    (path := tmp_path / "p.csv").write_text(f"start,price_eur_mwh\n{rows}")
    with subprocess.Popen([*READ, "prices", path], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"start,price_eur_mwh\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
