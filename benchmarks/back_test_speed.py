"""A back-test's processor time for each kind of pool, as a share of the release's.

    python benchmarks/back_test_speed.py [--commands] [--repeats N] [--scenario NAME] [ARGUMENT ...]

Other arguments go to `heatpool backtest`, such as --prices or --devices. The run is 1 to 14 March 2024 unless
they say otherwise. The release is taken from Git. A short run on each side compiles the kernels. Then the
sides take turns, and each one's least time counts: user and system, of all its processes.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

RELEASE = "6bf4e2c"
ROOT = Path(__file__).resolve().parents[1]
SCENARIOS = ("heat-pumps", "sg-ready", "water-heaters", "mixed")
FORTNIGHT = ("--from", "2024-03-01", "--to", "2024-03-15")
SHORT_RUN = "\n[run]\ndays = 1\nwarm_up_days = 2\n"
HEATPOOL = ("-c", "from app.cli.main import main; main()")
HEATPOOL_WITH_DIGEST = (str(ROOT / "benchmarks" / "command_digest.py"),)


SAVINGS = {
    "saving": lambda report: report["savings_percent"],
    "bound": lambda report: report["perfect_foresight_savings_percent"],
    "without bids": lambda report: report["savings_sources"]["day_ahead_percent"],
}


def unpack_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, stdout=subprocess.PIPE, check=False)
    if archive.returncode:
        sys.exit(f"This needs a Git clone that holds {RELEASE}, or a copy of it named by --release.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def children_time_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(checkout: Path, program: Sequence[str], arguments: Sequence[str], out: Path) -> str:
    """Return what `heatpool backtest` prints."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    # -P keeps the current folder, which may be a checkout too, off the path of imports.
    command = [sys.executable, "-P", *program, "backtest", *arguments, "--out", str(out)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"The back-test failed in {checkout}:\n{done.stderr}")
    return done.stdout


def compile_kernels(checkout: Path, scenario: str, out: Path) -> None:
    short = out / "short.toml"
    short.write_text((ROOT / "config" / "scenarios" / f"{scenario}.toml").read_text() + SHORT_RUN)
    run(checkout, HEATPOOL, [str(short), "--devices", "50"], out)


def timed(checkout: Path, arguments: Sequence[str], out: Path) -> tuple[float, list[float]]:
    """Return the processor time, and the `SAVINGS`."""
    started_s = children_time_s()
    run(checkout, HEATPOOL, arguments, out)
    report = json.loads((out / "report.json").read_text())
    return children_time_s() - started_s, [saving(report) for saving in SAVINGS.values()]


def compare(release: Path, arguments: Sequence[str], repeats: int, check_commands: bool, out: Path) -> bool:
    """Print one scenario's figures, and return False if the commands were checked and differ."""
    sides = release, ROOT
    for side in sides:
        compile_kernels(side, arguments[0], out)
    turns = [[timed(side, arguments, out) for side in sides] for _ in range(repeats)]
    (old_s, old_savings), (new_s, new_savings) = (min(each) for each in zip(*turns, strict=True))
    print(f"{arguments[0]}: {new_s / old_s:.2f} of the release's processor time")
    print(f"{'':<18}{'release':>9}{'now':>9}\n{'  time, s':<18}{old_s:>9.1f}{new_s:>9.1f}")
    for name, old, new in zip(SAVINGS, old_savings, new_savings, strict=True):
        print(f"{f'  {name}, %':<18}{old:>9.3f}{new:>9.3f}", flush=True)
    if not check_commands:
        return True
    agree = len({run(side, HEATPOOL_WITH_DIGEST, arguments, out) for side in sides}) == 1
    print(f"  the controlled run's commands {'are the same' if agree else 'DIFFER'}", flush=True)
    return agree


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("--scenario", action="append", choices=SCENARIOS, help="by default all")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--commands", action="store_true", help="check that both give the same commands")
    parser.add_argument("--release", type=Path, help="a kept copy of the release, to spare compiling it")
    options, others = parser.parse_known_args()
    if options.repeats < 1:
        parser.error("--repeats must be 1 or more")
    if options.release and not (options.release / "app").is_dir():
        parser.error(f"{options.release} is no copy of the release: it has no folder app")
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as out:
        release = options.release or unpack_release(Path(folder))
        agree = [
            compare(release, [scenario, *FORTNIGHT, *others], options.repeats, options.commands, Path(out))
            for scenario in options.scenario or SCENARIOS
        ]
    sys.exit(0 if all(agree) else 1)


if __name__ == "__main__":
    main()
