"""Share a kernel's tanks among the cores that are idle now.

Numba's own parallel loops wait for every thread, which stalls when other processes hold the cores. Here
the caller works through the parts itself, and a helper takes only those that it gets to first.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

PART_TANKS = 1024
_LEAST_SHARE = 100_000  # tank steps that are worth waking a thread for


def helper_count(tank_steps: int) -> int:
    wanted = tank_steps // _LEAST_SHARE - 1
    return 0 if wanted < 1 else max(min(wanted, _idle_cores()), 0)


def run_in_parts(work: Callable[[int, int], None], count: int, helpers: int) -> None:
    """Call `work(begin, end)` once for every tank. It must release the interpreter's lock."""
    if not helpers:
        work(0, count)
        return
    begins = iter(range(0, count, PART_TANKS))

    def take_parts() -> None:
        for begin in begins:
            work(begin, min(begin + PART_TANKS, count))

    helping = [_executor(os.getpid()).submit(take_parts) for _ in range(helpers)]
    try:
        take_parts()
    finally:
        for helper in helping:
            if not helper.cancel():
                helper.result()


@cache
def _executor(process_id: int) -> ThreadPoolExecutor:
    """Each process has its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), "tanks")


def _idle_cores() -> int:
    cores = os.cpu_count() or 1
    try:
        running = int(Path("/proc/loadavg").read_bytes().split()[3].partition(b"/")[0])
        return min(cores - max(running, 1), len(os.sched_getaffinity(0)) - 1)
    except (OSError, ValueError, IndexError, AttributeError):  # not Linux
        return cores - 1
