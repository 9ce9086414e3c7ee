"""The share of tanks that are heating when nothing controls them (section 3.3)."""

from validation.martinez.trials import Baseline
from validation.triebel.case import print_table


def figures(baseline: Baseline) -> list[tuple[str, str, float]]:
    """Return each figure's name, the thesis's value and ours, in percent."""
    return [
        ("mean", "11.0 to 11.3", 100 * baseline.share_on.mean()),
        ("deviation among tanks", "4.7 to 5.2", 100 * baseline.tank_share_on.std()),
        ("peak of the trials' mean", "20", 100 * baseline.share_on.mean(axis=0).max()),
        ("highest in any trial", "22", 100 * baseline.share_on.max()),
    ]


def print_population(baseline: Baseline) -> None:
    rows = ([name, thesis, f"{ours:.1f}"] for name, thesis, ours in figures(baseline))
    print_table("Table 3.2 and figure 3.4: the share on, in %", "figure | thesis | ours", rows)
