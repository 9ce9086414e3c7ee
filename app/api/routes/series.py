"""Prices and weather. They go in at their own step, and come back a quarter-hour at a time."""

from typing import Annotated

from fastapi import Query

from app.api.guard import BrpCaller, OperatorCaller, Served, guarded_router
from app.api.schemas.common import Items, QueryTime, Rows, series_rows
from app.api.schemas.series import (
    PriceIn,
    PriceOut,
    RegulatingPriceIn,
    RegulatingPriceOut,
    UploadOut,
    WeatherIn,
    WeatherOut,
)
from app.api.series_files import takes_file
from app.service.inputs import prices, weather

router = guarded_router("prices and weather")

From = Annotated[QueryTime, Query(alias="from")]
To = Annotated[QueryTime, Query(alias="to", description="Exclusive.")]


@router.put("/zones/{zone}/prices")
@takes_file(prices.DAY_AHEAD)
def put_prices(zone: str, body: Rows[PriceIn], caller: OperatorCaller, service: Served) -> UploadOut:
    """Merge day-ahead prices into those stored. One bad row refuses the list, and loses nothing stored."""
    return UploadOut.of(prices.merge(service, caller, prices.DAY_AHEAD, zone, list(map(vars, body))))


@router.get("/zones/{zone}/prices")
def get_prices(zone: str, from_s: From, to_s: To, _caller: BrpCaller, service: Served) -> Items[PriceOut]:
    """Read the day-ahead prices that are known."""
    stored = prices.read(service, prices.DAY_AHEAD, zone, from_s, to_s)
    return Items[PriceOut].model_validate({"items": series_rows(stored, only_known=True)})


@router.put("/zones/{zone}/price-forecast")
@takes_file(prices.FORECAST)
def put_forecast(zone: str, body: Rows[PriceIn], caller: OperatorCaller, service: Served) -> UploadOut:
    """Merge a bought forecast of day-ahead prices. Pools use it instead of their own, where it is known."""
    return UploadOut.of(prices.merge(service, caller, prices.FORECAST, zone, list(map(vars, body))))


@router.get("/zones/{zone}/price-forecast")
def get_forecast(zone: str, from_s: From, to_s: To, _caller: BrpCaller, service: Served) -> Items[PriceOut]:
    """Read the bought forecast."""
    stored = prices.read(service, prices.FORECAST, zone, from_s, to_s)
    return Items[PriceOut].model_validate({"items": series_rows(stored, only_known=True)})


@router.put("/zones/{zone}/regulating-prices")
@takes_file(prices.REGULATING)
def put_regulating_prices(
    zone: str, body: Rows[RegulatingPriceIn], caller: BrpCaller, service: Served
) -> UploadOut:
    """Merge imbalance and regulating prices into those stored, and correct the settlement."""
    return UploadOut.of(prices.merge(service, caller, prices.REGULATING, zone, list(map(vars, body))))


@router.get("/zones/{zone}/regulating-prices")
def get_regulating_prices(
    zone: str, from_s: From, to_s: To, _caller: BrpCaller, service: Served
) -> Items[RegulatingPriceOut]:
    """Read the imbalance and regulating prices that are known."""
    stored = prices.read(service, prices.REGULATING, zone, from_s, to_s)
    return Items[RegulatingPriceOut].model_validate({"items": series_rows(stored, only_known=True)})


@router.put("/pools/{pool}/weather")
@takes_file()
def put_weather(pool: str, body: Rows[WeatherIn], caller: OperatorCaller, service: Served) -> UploadOut:
    """Merge recorded or forecast weather into what is stored. The newest wins."""
    return UploadOut.of(weather.merge(service, caller, pool, list(map(vars, body))))


@router.get("/pools/{pool}/weather")
def get_weather(
    pool: str, from_s: From, to_s: To, caller: OperatorCaller, service: Served
) -> Items[WeatherOut]:
    """Read the weather that is known."""
    stored = weather.read(service, caller, pool, from_s, to_s)
    return Items[WeatherOut].model_validate({"items": series_rows(stored, only_known=True)})
