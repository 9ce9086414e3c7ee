"""Costs by day or month as CSV, alike from the API and the console."""

import numpy as np
from fastapi import Response

from app.api.csv_reply import csv_reply, number_cells
from app.service.settlement.ledger import COST_PARTS
from app.service.settlement.money import Caveat, Costs


def costs_csv(
    name: str, costs: Costs, first_heading: str = "start", start_format: str = "%Y-%m-%d"
) -> Response:
    """The headings say which columns are estimates. A figure that is not known is an empty cell."""

    def cells(field: str) -> list[str]:
        return number_cells(np.array([row.known(field) for row in costs.rows], np.float64).round(6))

    def counts(field: str) -> list[str]:
        return [str(getattr(row, field)) for row in costs.rows]

    columns = {first_heading: [row.start.strftime(start_format) for row in costs.rows]}
    columns |= {field: cells(field) for field in ("energy_mwh", *COST_PARTS, "cost_eur")}
    columns |= {f"estimated_{field}": cells(field) for field in ("baseline_eur", "saving_eur")}
    columns |= {field: counts(field) for field in ("settled_intervals", "estimated_intervals", "intervals")}
    columns |= {
        field: cells(field) for field in ("compared_cost_eur", "saving_error_eur", "extrapolated_mwh")
    }
    columns |= {f"{each}_intervals": [str(row.caveats.get(each, 0)) for row in costs.rows] for each in Caveat}
    columns["caveats"] = [" ".join(row.caveats) for row in costs.rows]
    return csv_reply(name, list(columns), [list(columns.values())])
