"""House models made by hand, and FlexOffer messages as arrays."""

from dataclasses import replace

import numpy as np

from app.learning.house import model
from app.learning.house.model import HouseModels, Status
from app.store import devices, house_models
from tests.support.pools import hourly, report

LOSS_KW_K, GAINS_K, HOT_WATER_KW = 0.26, 2.5, 0.1


def make_models(count, loss_kw_k=LOSS_KW_K, time_constant_h=33.0, loss_error=0.0, noise_k_sqrt_h=0.0):
    """One-state houses."""
    models = replace(HouseModels.unknown(count), status=np.full(count, Status.IDENTIFIED.value))
    models.coordinates[:, model.LOSS] = np.log(loss_kw_k)
    models.coordinates[:, model.INDOOR_H] = np.log(time_constant_h)
    models.coordinates[:, model.GAINS_K] = GAINS_K
    models.covariance[:, model.LOSS, model.LOSS] = loss_error**2
    models.noise_k_sqrt_h[:, model.INDOOR] = noise_k_sqrt_h
    models.hot_water_kw[:] = HOT_WATER_KW
    return models


def store_models(api, pool_id, models=None):
    with api.service.transaction() as db:
        rows, _ = devices.active_arrays(db, pool_id)
        house_models.save(db, rows, make_models(len(rows)) if models is None else models, 0)


def get_offer(api, path, **query):
    return api.ok("GET", f"{path}/flexoffer", **query)["flexOffer"][0]


def first_offer(api, minute):
    """Give the pool `north` and its device `a` what an offer needs, and return the pool's."""
    store_models(api, "north")
    api.ok("PUT", "/v1/pools/north/weather", hourly(0, 72, temperature_c=-5.0))
    report(api, ["a", "b"], [minute])
    api.ok("POST", "/v1/pools/north/jobs/dispatch")
    return get_offer(api, "/v1/pools/north")


def edges_kwh(offer):
    """Return the schedules that use the least and the most, from the offer's dependency constraints."""
    rows = [each["DependencyEnergyConstraintList"] for each in offer["flexOfferProfileConstraints"]]
    return np.diff([[-each[2][2] for each in rows], [each[3][2] for each in rows]], prepend=0.0).round(3)


def schedule(offer, slices_kwh):
    slices = [{"duration": 1, "energyAmount": float(kwh)} for kwh in slices_kwh]
    return {"startTime": offer["startAfterTime"], "scheduleSlices": slices}
