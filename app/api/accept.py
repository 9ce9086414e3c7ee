"""What a request's `Accept` header asks for."""

import re

from fastapi import Request


def weight_of(request: Request, *media_types: str) -> float:
    """Return the highest weight that the header gives any of the types by name. A wildcard names none."""
    weights = dict(map(_weighted, ",".join(request.headers.getlist("accept")).lower().split(",")))
    return max(weights.get(media_type, 0.0) for media_type in media_types)


def _weighted(accepted: str) -> tuple[str, float]:
    weight = re.search(r";\s*q=([01](?:\.\d*)?)", accepted)
    return accepted.partition(";")[0].strip(), float(weight[1]) if weight else 1.0
