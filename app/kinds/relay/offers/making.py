"""Makes the offer of one house or of a whole pool."""

from dataclasses import replace

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.errors import ConflictError
from app.core.memory import Memory
from app.core.pool import Pool
from app.core.timegrid import QUARTER_H, QUARTER_S, floor_s, format_time
from app.dispatch.latest import INDOOR, is_recent
from app.kinds.offer_request import WEATHER_BACK_S, Made, Map, Request
from app.kinds.outlook import conditions_between
from app.kinds.relay import power_limits
from app.kinds.relay.offers.aggregation import aggregate
from app.kinds.relay.offers.houses import Houses
from app.learning.house.model import HouseModels, cop
from app.planning.flexoffers.offer import SLICES, cut
from app.planning.flexoffers.strategies import Day, Runs
from app.planning.flexoffers.weather import draw_weathers

_SHARED_COP_SPREAD = 0.02  # all models assume one curve for the COP, so they err together
_UNMODELLED_SPREAD = 0.2
_MIN_POWER_MARGIN, _MAX_POWER_MARGIN = (
    1.4,
    0.9,
)  # keep the offer off the limits, so that dispatch can correct errors


def make_offer(pool: Pool, memory: Memory, request: Request, map_groups: Map) -> Made:
    """The same request and memory give the same offer, whatever `map_groups` is."""
    rows = np.arange(len(pool.devices)) if request.device is None else np.array([request.device])
    usable, usual_kw = _usable(pool, memory, request, rows), memory.devices["usual_kw"]
    seed = request.start_s + (request.device or 0)
    rng = np.random.default_rng(seed)
    day, houses = _day(rng, pool, memory, request), _houses(pool, memory, request.models, rows, usable)
    if request.own_lead_kw is not None:
        own_kw = request.own_lead_kw.window(floor_s(request.now_s, QUARTER_S), request.start_s)
        day = day._replace(lead_kw=np.where(np.isnan(own_kw), day.lead_kw, own_kw / houses.lead_share[0]))
    runs, house_kwh = aggregate(houses, day, seed, map_groups)

    others_kwh = usual_kw[rows[~usable]].sum() * QUARTER_H
    drawn_kwh = others_kwh * rng.normal(1.0, _UNMODELLED_SPREAD, (request.runs, 1)).clip(0)
    bounds_kwh = np.outer(usual_kw[rows], [SLICES * QUARTER_H] * 2)
    bounds_kwh[usable] = house_kwh
    hot_water_kwh = houses.models.hot_water_kw.sum() * day.hot_water_shape[-SLICES:] * QUARTER_H
    time_constant_h = np.average(houses.models.time_constant_h, weights=houses.models.heat_loss_kw_k)
    is_pool = request.device is None
    offer = cut(
        Runs(*(kwh + drawn_kwh for kwh in runs)),
        request.confidence,
        retention=round(float(np.exp(-QUARTER_H / time_constant_h)), 6),
        standing_kwh=hot_water_kwh + others_kwh,
        cap_kwh=(pool.steady_cap_kw if is_pool else houses.running_kw[0]) * QUARTER_H,
    )
    if is_pool and pool.ramp_kw is not None:
        offer = replace(offer, ramp_kwh=pool.ramp_kw * QUARTER_H)
    most_kwh = np.maximum(memory.devices["running_kw"], pool.devices.rated_kw)[rows] * QUARTER_H
    return Made(offer, len(houses), bounds_kwh, most_kwh)


def _usable(pool: Pool, memory: Memory, request: Request, rows: Ints) -> Bools:
    stale_minutes, identified = pool.settings.stale_minutes, request.models.identified
    fresh = is_recent(pool, memory, INDOOR, request.now_s)[rows]
    fresh &= ~np.isnan(memory.devices["recent_c"][rows, 0])
    field, subject = ("pool", "each house") if request.device is None else ("device", "the house")
    if not identified.any():
        cause = "lacks a thermal model; the daily job fits one from some days of telemetry"
        raise ConflictError(f"{field}: {subject} {cause}", field=field)
    if not (identified & fresh).any():
        cause = f"lacks a thermal model or an indoor temperature from the last {stale_minutes} minutes"
        raise ConflictError(f"{field}: {subject} {cause}", field=field)
    return identified & fresh


def _houses(pool: Pool, memory: Memory, models: HouseModels, rows: Ints, usable: Bools) -> Houses:
    kept, rows = memory.devices, rows[usable]
    usual_kw = kept["usual_kw"].clip(1e-3)
    columns = [kept[name][rows] for name in ("indoor_c", "recent_c", "recent_kw", "running_kw")]
    columns.append(usual_kw[rows] / usual_kw.sum())
    return Houses(models.take(usable), pool.devices.take(rows), *columns)


def _day(rng: np.random.Generator, pool: Pool, memory: Memory, request: Request) -> Day:
    first_s, end_s = floor_s(request.now_s, QUARTER_S), request.start_s + SLICES * QUARTER_S
    for gap_s in request.weather.temperature_c.gaps_s(first_s, end_s):
        span = " to ".join(map(format_time, gap_s))
        raise ConflictError(
            f"weather: an offer needs a forecast, and there is none from {span}", field="weather"
        )
    conditions = conditions_between(pool.zone, request.weather, first_s - WEATHER_BACK_S, end_s)
    conditions = conditions.cut(slice(WEATHER_BACK_S // QUARTER_S, None))
    weathers = draw_weathers(rng, conditions.outdoor_c, conditions.solar_kw_m2 * 1000, request.runs)
    hot_water_kw = power_limits.hot_water_kw(memory.pool, conditions).clip(1e-6)
    max_power = power_limits.max_power_limit(memory.pool, conditions, 1.0)
    warm_min_power, min_power = power_limits.min_power_limits(
        memory.pool, conditions, 1.0, pool.devices.lower_band_k
    )
    # A pool must keep to every slice. One house may run ahead of its schedule, and make that up later.
    min_power_margin, max_power_margin = (
        (_MIN_POWER_MARGIN, _MAX_POWER_MARGIN) if request.device is None else (0.0, 1.0)
    )
    return Day(
        *weathers,
        cop=cop(weathers.outdoor_c) * rng.normal(1.0, _SHARED_COP_SPREAD, (request.runs, 1)),
        hot_water_shape=hot_water_kw / hot_water_kw[-SLICES:].mean(),
        max_power_share=max_power_margin * max_power.at_target_kw,
        max_power_share_per_k=max_power_margin * float(max_power.slope_kw_k),
        min_power_share=min_power_margin * min_power.at_target_kw,
        min_power_share_per_k=min_power_margin * float(min_power.slope_kw_k),
        warm_min_power_share=min_power_margin * warm_min_power,
        lead_kw=request.lead_kw.window(first_s, request.start_s),
    )
