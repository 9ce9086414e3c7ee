"""A back-test's runs, each in a process of its own."""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from app.backtest import loop
from app.backtest.results import Runs, World
from app.backtest.scenario import Scenario
from app.fleet.chance import uniform

_shared: dict[str, Any] = {}  # in a worker: each run's progress, and the parent's stop flag


def runs_of(scenario: Scenario, world: World) -> dict[str, tuple[Callable[..., Any], float]]:
    """Return the baseline, the pool, its perfect-foresight bound and, if it bids, the pool without bids.

    Each comes with its share of the work.
    """
    runs: dict[str, tuple[Callable[..., Any], float]] = {
        "controlled": (partial(loop.run_controlled, scenario, compare_forecasts=True), 6),
        "perfect_foresight": (partial(loop.run_controlled, scenario, perfect_foresight=True), 5),
        "baseline": (partial(loop.run_baseline, scenario), 1),
    }
    if loop.why_no_bids(scenario, world) is None:
        runs["day_ahead_only"] = (partial(loop.run_controlled, loop.without_bids(scenario)), 4)
    return runs


def run_all(scenario: Scenario, world: World, on_progress: loop.Progress) -> Runs:
    runs = runs_of(scenario, world)
    context = multiprocessing.get_context("fork") if _prepare_fork() else multiprocessing.get_context("spawn")
    shares, stop = context.RawArray("d", len(runs)), context.RawValue("b")
    with ProcessPoolExecutor(len(runs), context, _start_worker, (shares, stop)) as workers:
        futures = [
            workers.submit(_run_one, place, run, world) for place, (run, _) in enumerate(runs.values())
        ]
        try:
            pending = set(futures)
            while pending:
                done, pending = wait(futures, timeout=0.2, return_when=FIRST_EXCEPTION)
                on_progress(float(np.average(shares[:], weights=[weight for _, weight in runs.values()])))
                for future in done:
                    future.result()
        finally:
            stop.value = True
    return Runs(**{name: future.result() for name, future in zip(runs, futures, strict=True)})


def _prepare_fork() -> bool:
    """Tell whether the workers can inherit this process's imports, which take each of them seconds.

    That is safe only on Linux, and only with no other thread, since one might hold a lock.
    """
    uniform(0, 0, 0)  # the first kernel to be called loads most of Numba
    return sys.platform == "linux" and len(list(Path("/proc/self/task").glob("*"))) == 1


def _start_worker(shares: Any, stop: Any) -> None:
    gc.freeze()  # the collector need not search the imported modules again and again
    _shared.update(shares=shares, stop=stop, parent_id=os.getppid())
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and stops the workers


def _run_one(place: int, run: Callable[..., Any], world: World) -> Any:
    def on_progress(share: float) -> None:
        _shared["shares"][place] = share
        parent = multiprocessing.parent_process()
        # A forked sibling keeps open the pipe that `is_alive` watches, but an orphan gets a new parent.
        is_orphan = os.getppid() != _shared["parent_id"] or (parent is not None and not parent.is_alive())
        if _shared["stop"].value or is_orphan:
            os._exit(1)

    return run(world, on_progress)
