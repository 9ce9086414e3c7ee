"""The figures of Martínez Gómez 2015, on modelling and controlling pooled water heaters, beside ours.

docs/validation.md lists what had to be assumed.
"""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial

from validation.martinez import models, our_fit, ours, population, tracking
from validation.martinez.events import EVENTS
from validation.martinez.trials import Baseline, Trials

PARTS = ("population", "models", "tracking")
_BASELINE_TRIALS = 20  # section 4.1
_MOST_TANKS = 1_000_000  # in all the trials of a series


def print_parts(parts: Sequence[str], tanks: int, experiments: int, days: int, seed: int) -> None:
    new_trials = partial(Trials, tanks, seed=seed)
    print(f"Thesis: 1,000 tanks and 70 experiments. Ours: {tanks:,} and {experiments}.", flush=True)
    baseline = Baseline.measure(new_trials(_BASELINE_TRIALS, series=0))
    if "population" in parts:
        population.print_population(baseline)
    if set(parts) == {"population"}:
        return
    hours = range(24) if "models" in parts else sorted({event.hour for event in EVENTS})
    identified = models.identify_models(new_trials(experiments, series=1), baseline, hours)
    if "models" in parts:
        fits = models.fits_percent(identified, new_trials(experiments, series=2), baseline)
        learning, testing = (new_trials(experiments, series=series) for series in (1, 2))
        fits |= our_fit.fits_percent(learning, testing, baseline, list(models.THESIS_PERCENT))
        models.print_fits(identified, fits)

    def tracked() -> Iterator[tracking.Tracked]:
        yield from tracking.track(new_trials(days, series=3), identified, baseline)
        for variant in ours.VARIANTS:
            yield ours.track(new_trials(days, series=3), baseline, variant)

    if "tracking" in parts:
        tracking.print_tracking(tracked())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=PARTS, help="by default all")
    parser.add_argument("--tanks", type=int, default=1000)
    parser.add_argument(
        "--experiments", type=int, default=70, help="to identify a model, and again to test it"
    )
    parser.add_argument("--days", type=int, default=3, help="on which each event is tracked")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if min(options.tanks, options.experiments, options.days) < 1 or options.seed < 0:
        parser.error("--tanks, --experiments and --days must be 1 or more, and --seed 0 or more")
    if options.tanks * max(options.experiments, options.days, _BASELINE_TRIALS) > _MOST_TANKS:
        parser.error(f"all trials together may have at most {_MOST_TANKS:,} tanks: lower --tanks")
    print_parts(options.part, options.tanks, options.experiments, options.days, options.seed)


if __name__ == "__main__":
    main()
