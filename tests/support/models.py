from app.control import controller
from app.store import fits


def accept_prior(api, pool_id, pool, now_s):
    """Store the prior as a fitted model, so that a pool of tanks bids without first living for days."""
    model = controller.prior_model(pool)
    with api.service.transaction() as db:
        fits.add(db, pool_id, fits.FitRecord(now_s, model, 0.1, 0.2, 30, True, "kw", {}))
    return model
