"""A model in words and plain numbers, for the command and the API."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.learning.house.model import HouseModels, Status
from app.learning.house.screening import LEAST_HOURS, LEAST_READINGS, STUCK_H

DRAWS = 400
REASONS = {
    Status.TOO_LITTLE_DATA: f"a fit needs {LEAST_HOURS:g} hours, and {LEAST_READINGS} readings, with the"
    " indoor and outdoor temperatures and the heating all known",
    Status.STUCK_SENSOR: f"the indoor sensor is stuck; it holds one value for {STUCK_H:g} hours and more",
    Status.NO_HEATING: "the heating is never on, so nothing shows how much heat the house loses",
    Status.TOO_UNCERTAIN: "the indoor temperature shows too little of the heating's effect; it needs a longer"
    " record, in colder weather, with the heating switched on and off",
}


def draws(mean: Floats, covariance: Floats) -> Floats:
    """Return (draws, rows, unknowns): first the means, and then samples that are the same at each call."""
    variances, axes = np.linalg.eigh(covariance)
    steps = np.random.default_rng(0).standard_normal((DRAWS // 2, *mean.shape))
    steps[0] = 0
    root = (axes * np.sqrt(variances.clip(0))[:, None, :]) @ axes.mT
    return mean + np.einsum("rij,drj->dri", root, np.concatenate([steps, -steps]))


def figures(drawn: dict[str, Floats]) -> tuple[dict[str, float], dict[str, list[float]]]:
    """Return the estimates, and their 95 % intervals."""
    intervals = {
        name: [rounded(end) for end in np.percentile(each, [2.5, 97.5])] for name, each in drawn.items()
    }
    return {name: rounded(each[0]) for name, each in drawn.items()}, intervals


def describe(models: HouseModels, row: int) -> dict[str, Any]:
    """Return one identified model. It has no parameters of a state that it lacks."""
    many = models.take(np.full(DRAWS, row))
    many = replace(many, coordinates=draws(many.coordinates[:1], many.covariance[:1])[:, 0])
    whole, whole_intervals = figures(
        {"heat_loss_kw_k": many.heat_loss_kw_k, "time_constant_h": many.time_constant_h}
    )
    parameters, intervals = figures(
        {name: each for name, each in many.parameters._asdict().items() if each.any()}
    )
    return {
        "states": int(many.states[0]),
        **whole,
        "parameters": parameters,
        "intervals_95": whole_intervals | intervals,
        "noise_k_sqrt_h": [rounded(each) for each in many.noise_k_sqrt_h[0, : many.states[0]]],
        "sensor_noise_k": rounded(many.sensor_noise_k[0]),
        "hours": rounded(many.hours[0]),
    }


def rounded(value: float) -> float:
    return float(f"{value:.4g}")
