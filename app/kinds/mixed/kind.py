"""A pool of several kinds of device, with one order, one set of bids and one imbalance."""

from functools import partial

from app.core.stored_memory import Layout
from app.kinds.kind import EstimateError, Kind, Kinds, Words
from app.kinds.mixed import dispatcher, members, model, planner, split

MIXED = "mixed"


def mixed_kind(kinds: Kinds) -> Kind:
    return Kind(
        name=MIXED,
        words=Words(
            "Mixed",
            plural="heat pumps and water heaters",
            one="device",
            starts="starts",
            fit_needs="some days of changing power, stored weather or outdoor_c, and for relays indoor_c",
        ),
        prior_model=partial(model.prior_model, kinds),
        fit=partial(model.fit, kinds),
        baseline_kw=partial(model.baseline_kw, kinds),
        planner=partial(planner.planner, kinds),
        new_memory=partial(model.new_memory, kinds),
        observe=partial(model.observe, kinds),
        dispatch=partial(dispatcher.dispatch, kinds),
        layout=Layout(growing=("planned_kw", "moved_kw")),  # they have a place for each registered kind
        channels=members.channels(kinds),
        stores_in_tanks=True,
        least_ticks=max(kind.least_ticks for kind in kinds.values()),
        estimate_error=EstimateError(0.029, 0.029, 28),
        bid_steps=split.BID_STEPS,
        adopt_plan=planner.MixedPlanner.adopt,
        adopt_bid_step=planner.MixedPlanner.adopt_bid_step,
        roll_up=partial(model.roll_up, kinds),
        weather_error_k=partial(model.weather_error_k, kinds),
    )
