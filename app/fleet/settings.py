"""What a scenario may say about its houses and gateways."""

from typing import Literal, Self

from pydantic import Field, model_validator

from app.core.devices import DEFAULT_MAX_C, DEFAULT_MIN_C, DEFAULT_TARGET_C
from app.core.settings import StrictModel


class FleetSettings(StrictModel):
    """The population's means. Each house is drawn around them."""

    rated_kw: float = Field(4.0, ge=1, le=30)
    heat_loss_kw_k: float = Field(0.26, ge=0.03, le=2)
    time_constant_h: float = Field(33.0, ge=10, le=300)
    floor_heating_share: float = Field(0.5, ge=0, le=1)
    air_source_share: float = Field(0.5, ge=0, le=1)
    hot_water_l_day: float = Field(160.0, ge=0, le=600)
    min_c: float = Field(DEFAULT_MIN_C, ge=5, le=30)
    target_c: float = Field(DEFAULT_TARGET_C, ge=5, le=30)
    max_c: float = Field(DEFAULT_MAX_C, ge=5, le=30)
    start_c: float | None = Field(None, ge=0, le=35)  # indoors when the run begins; by default the target
    unprotected_share: float = Field(0.0, ge=0, le=1)  # pumps that obey their relay however cold it gets
    thermostat_at_target_share: float = Field(0.0, ge=0, le=1)  # the others raise it to the top of the band

    @model_validator(mode="after")
    def _band_is_ordered(self) -> Self:
        if not (self.min_c <= self.target_c <= self.max_c and self.min_c < self.max_c):
            raise ValueError("min_c, target_c and max_c must rise in that order")
        return self


class SgReadyFleetSettings(StrictModel):
    """The buildings are those of Triebel 2017, table 3.1."""

    air_source_share: float = Field(0.75, ge=0, le=1)
    version_1_1_share: float = Field(0.0, ge=0, le=1)  # the others speak SG-Ready 1.0
    # A pump keeps a signal this long, and then takes no other for as long.
    signal_hold_minutes: int = Field(10, ge=0, le=60)
    heat_demand_scale: float = Field(1.0, ge=0.2, le=5)
    buffer_scale: float = Field(1.0, ge=0.3, le=10)
    hot_water_scale: float = Field(1.0, ge=0, le=3)


class WaterHeaterFleetSettings(StrictModel):
    """The tanks are those of Martínez Gómez 2015, table 3.1."""

    # With a valve a draw asks for a fixed amount of heat. Without one, as in the thesis, for fixed litres.
    mixing_valve: bool = True
    volume_scale: float = Field(1.0, ge=0.5, le=5)
    hot_water_scale: float = Field(1.0, ge=0, le=3)


class GatewaySettings(StrictModel):
    late_share: float = Field(0.25, ge=0, le=1)  # readings that take ten minutes, not five
    dropout_share: float = Field(0.01, ge=0, le=1)  # reports and polls that are lost
    outages_per_year: float = Field(6.0, ge=0, le=10_000)
    outage_h: float = Field(3.0, ge=0.1, le=1000)  # the mean length of one
    temperature_noise_k: float = Field(0.05, ge=0, le=2)
    power_noise_share: float = Field(0.01, ge=0, le=0.1)
    sends_temperatures: bool = True  # or power alone
    sends_forward: bool = True  # the forward temperature, where a device has one

    # Shares of the room thermometers, which no home is in twice. The others report every five minutes.
    on_change_share: float = Field(0.0, ge=0, le=1)
    hourly_share: float = Field(0.0, ge=0, le=1)
    no_thermometer_share: float = Field(0.0, ge=0, le=1)
    on_change_k: float = Field(0.5, gt=0, le=2)
    repeats_temperature: bool = False  # between a thermometer's reports, the gateway sends its last value
    thermometer_fault_share: float = Field(0.0, ge=0, le=1)
    thermometer_fault: Literal["frozen", "frozen-with-noise", "too-warm", "gone"] = "frozen"
    thermometer_fault_after_h: float = Field(0.0, ge=0, le=100_000)  # from the start of the warm-up
    frozen_c: float | None = Field(None, ge=0, le=45)  # by default, its last true reading
    too_warm_k: float = Field(4.0, ge=0, le=20)

    # Shares of the meters, which no home is in twice. The others report their power every five minutes.
    counter_share: float = Field(0.0, ge=0, le=1)  # a running total in place of power
    quarter_hour_share: float = Field(0.0, ge=0, le=1)
    negative_standby_share: float = Field(0.0, ge=0, le=1)
    counter_step_kwh: float = Field(0.1, ge=0.001, le=1)
    counter_resets_per_year: float = Field(0.0, ge=0, le=10_000)

    @model_validator(mode="after")
    def _meters_add_up(self) -> Self:
        if round(self.counter_share + self.quarter_hour_share + self.negative_standby_share, 6) > 1:
            raise ValueError(
                "counter_share, quarter_hour_share and negative_standby_share add up to more than 1"
            )
        return self

    @model_validator(mode="after")
    def _thermometers_add_up(self) -> Self:
        if round(self.on_change_share + self.hourly_share + self.no_thermometer_share, 6) > 1:
            raise ValueError("on_change_share, hourly_share and no_thermometer_share add up to more than 1")
        return self
