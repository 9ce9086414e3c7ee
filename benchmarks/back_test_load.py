"""The memory of all of a back-test's processes together, and how busy it keeps the cores.

    python -m benchmarks.back_test_load heat-pumps --devices 10000 ...

The arguments are those of `heatpool backtest`. Run it on an idle machine.
"""

import subprocess
import sys
import time
from contextlib import suppress

import psutil

from benchmarks.rig import HEATPOOL, MIB, cpu_s

SAMPLE_EVERY_S = 0.5


def resident_mib(root: psutil.Process) -> float:
    """Shared libraries count once for each process, so this errs high."""
    total_bytes = 0
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total_bytes += process.memory_info().rss
    return total_bytes / MIB


def main() -> None:
    started_s, peak_mib, used_s = time.perf_counter(), 0.0, 0.0
    with subprocess.Popen([sys.executable, "-c", HEATPOOL, "backtest", *sys.argv[1:]]) as child:
        root = psutil.Process(child.pid)
        while child.poll() is None:
            peak_mib, used_s = max(peak_mib, resident_mib(root)), max(used_s, cpu_s(root))
            time.sleep(SAMPLE_EVERY_S)
    elapsed_s = time.perf_counter() - started_s
    print(f"{elapsed_s / 60:.1f} min, at most {peak_mib:,.0f} MiB in all processes")
    print(f"{used_s / elapsed_s:.2f} of {psutil.cpu_count()} cores busy")
    sys.exit(child.returncode)


if __name__ == "__main__":
    main()
