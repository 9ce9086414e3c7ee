"""What a reader must know before trusting a report's figures."""

from collections.abc import Iterator

from app.backtest.inputs import Provenance
from app.backtest.report.ledger import HEATING_BELOW_C, Ledger
from app.market.settlement import ASSUMED_IMBALANCE_SHARE

# Past this, the heat left in the houses is a visible share of the bill.
_STORED_HEAT_K = 0.5
_STORED_HEAT_DAYS = 30


def synthetic_notice(generated: tuple[str, ...]) -> str:
    verb = "is" if generated == ("weather",) else "are"
    return f"Synthetic data: the {' and the '.join(generated)} {verb} generated, not recorded."


def write_notes(ledger: Ledger, provenance: Provenance) -> Iterator[str]:
    if provenance.generated:
        yield synthetic_notice(provenance.generated)

    yield from provenance.file_notes

    if provenance.short_of_history:
        yield (
            f"The {' and the '.join(provenance.short_of_history)} files cover little of the warm-up days "
            "before the run, so the pool starts with less to learn from. A later --from gives it more."
        )

    assumed = (
        f"a deviation from the purchase costs {100 * ASSUMED_IMBALANCE_SHARE:g} % of |spot| against the pool"
    )
    if ledger.imbalance_assumed.all():
        yield f"There are no imbalance prices for these days, so {assumed}."
    elif ledger.imbalance_assumed.any():
        yield (
            f"Imbalance prices are missing in {ledger.imbalance_assumed.sum()} of {len(ledger.day)} "
            f"quarter-hours; there, {assumed}."
        )

    if reason := ledger.runs.controlled.no_bids_reason:
        yield f"No regulating power was offered. {reason}"
    elif ledger.runs.controlled.activations:
        yield (
            "A bid is taken whenever the regulating price passes it, and moves no price. "
            "A real market may take less."
        )

    if ledger.has_rooms and not ledger.needs_heat.any():
        yield (
            f"No day needs heat (a mean outdoor temperature under {HEATING_BELOW_C:g} °C), "
            "so indoor temperatures are not compared."
        )

    baseline_eur = round(float(ledger.baseline.cost_eur.sum()), 9)
    if baseline_eur == 0:
        yield "The baseline costs nothing, so the saving has no percentage."
    elif baseline_eur < 0:
        yield "The baseline's cost is negative. The saving is a share of its size, and a gain is positive."
    if 0 < abs(baseline_eur) < abs(ledger.baseline.cost_eur).sum() / 2:
        yield (
            "Negative prices cancel much of the baseline's cost, which inflates every percentage of it. "
            "Judge the saving in euros."
        )

    if ledger.perfect_foresight.cost_eur.sum() > ledger.controlled.cost_eur.sum() + 0.01:
        yield (
            "The run with perfect foresight cost more than the real one. It bounds what better forecasts "
            "can bring on average, not what luck can bring in one run."
        )

    warmer_k = ledger.runs.controlled.trace.indoor_c - ledger.runs.baseline.indoor_c
    stored_k = warmer_k[-1] - warmer_k[0]
    if ledger.days <= _STORED_HEAT_DAYS and ledger.needs_heat[-1] and abs(stored_k) > _STORED_HEAT_K:
        yield (
            f"Against the baseline, the houses end {abs(stored_k):.1f} K "
            f"{'warmer' if stored_k > 0 else 'colder'} than they began. That heat is not priced, "
            "and in so short a run it moves the saving."
        )
