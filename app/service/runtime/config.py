"""The service's settings. `config/service.toml` holds the defaults and explains each one."""

import base64
from pathlib import Path
from typing import Annotated, Any, Literal

import httpx
from pydantic import BeforeValidator, Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import (
    BaseSettings,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    TomlConfigSettingsSource,
)

from app.compute.cluster import checked_address
from app.core.bundled import bundled_path
from app.core.errors import InvalidInputError

LEAST_MEASUREMENT_DAYS = 22  # the nightly fit of a house reads three weeks
_LEAST_DAYS = {"keep_measurements_days": LEAST_MEASUREMENT_DAYS, "keep_logs_days": 7}
_SOURCES = {
    "price_sources": ("energi-data-service", "entsoe"),
    "weather_sources": ("open-meteo", "met-norway"),
}


def signing_key(secret: SecretStr) -> bytes:
    """Read a secret as Standard Webhooks writes it, `whsec_` and base64. Other text is the key as it is."""
    text = secret.get_secret_value()
    if not text.startswith("whsec_"):
        return text.encode()
    try:
        return base64.b64decode(text.removeprefix("whsec_"), validate=True)
    except ValueError:
        raise ValueError("what follows whsec_ must be base64") from None


def _web_address(text: str) -> httpx.URL | None:
    try:
        parsed = httpx.URL(text)
    except httpx.InvalidURL:
        return None
    return parsed if parsed.scheme in ("http", "https") and parsed.host and not parsed.userinfo else None


def source_names(text: str) -> list[str]:
    """Read a list such as `energi-data-service, entsoe`."""
    return list(dict.fromkeys(text.lower().replace("_", "-").replace(",", " ").split()))


class ServiceConfig(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="HEATPOOL_", env_ignore_empty=True, frozen=True)

    database_url: SecretStr | None = None
    operator_key: SecretStr | None = None
    start: str | None = None
    brp_url: SecretStr | None = None
    brp_secret: SecretStr | None = Field(None, validate_default=True)
    alert_url: SecretStr | None = None
    alert_secret: SecretStr | None = Field(None, validate_default=True)
    dask_address: str | None = None
    host: str
    port: int = Field(ge=0, le=65_535)
    data_dir: Path
    clock: Literal["wall", "manual"]
    database_connections: int = Field(ge=3)  # a move of the clock and a request must both fit
    database_wait_s: float = Field(ge=0)
    abandoned_transaction_s: int = Field(ge=1)
    max_body_bytes: int = Field(ge=1)
    max_rows: int = Field(ge=1)
    max_range_days: int = Field(ge=1)
    max_clock_jump_days: int = Field(ge=1)
    body_timeout_s: float = Field(gt=0)
    key_requests_per_minute: int = Field(ge=1)
    device_key_requests_per_minute: int = Field(ge=1)
    home_requests_per_minute: int = Field(ge=0)
    key_failures_per_minute: int = Field(ge=1)
    sign_in_failures_per_minute: int = Field(ge=1)
    proxy_on_container_host: bool
    keep_measurements_days: int = Field(ge=0, le=36_500)
    keep_logs_days: int = Field(ge=0, le=36_500)
    brp_timeout_s: float = Field(gt=0, le=60)
    brp_retry_s: float = Field(gt=0, le=60)
    alert_timeout_s: float = Field(gt=0, le=60)
    alert_retry_s: float = Field(gt=0, le=60)
    log_format: Annotated[Literal["text", "json"], BeforeValidator(str.lower)]
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)]
    local_workers: int = Field(ge=0, le=64)
    local_workers_from_devices: int = Field(ge=0)
    workers_idle_s: float = Field(ge=0, le=86_400)
    dask_from_devices: int = Field(ge=0)
    dask_wait_s: float = Field(gt=0, le=120)
    price_sources: str
    weather_sources: str
    entsoe_token: SecretStr | None = Field(None, validate_default=True)
    open_meteo_api_key: SecretStr | None = None
    feed_contact: str | None = Field(None, validate_default=True, max_length=200)
    energi_data_service_url: str
    entsoe_url: str
    open_meteo_url: str
    open_meteo_archive_url: str
    met_norway_url: str
    feed_history_days: int = Field(ge=0, le=1830)
    feed_timeout_s: float = Field(gt=0, le=300)
    feed_max_bytes: int = Field(ge=1)
    feed_late_minutes: int = Field(ge=0, le=600)
    feed_failing_minutes: int = Field(ge=0)

    @property
    def has_link(self) -> bool:
        return self.brp_url is not None

    @field_validator("brp_url", "alert_url")
    @classmethod
    def _is_a_web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and _web_address(url.get_secret_value()) is None:
            raise ValueError("must look like https://HOST/PATH, with no user or password")
        return url

    @field_validator("brp_secret", "alert_secret")
    @classmethod
    def _signs_the_link(cls, secret: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        url_name = str(info.field_name).replace("secret", "url")
        if info.data.get(url_name) is not None and (secret is None or not signing_key(secret)):
            raise ValueError(f"is needed with HEATPOOL_{url_name.upper()}, to sign what is pushed")
        return secret

    @field_validator("dask_address")
    @classmethod
    def _is_a_scheduler(cls, address: str | None) -> str | None:
        return address and checked_address(address)

    @field_validator(*_LEAST_DAYS)
    @classmethod
    def _keeps_what_jobs_read(cls, days: int, info: ValidationInfo) -> int:
        if 0 < days < (least := _LEAST_DAYS[str(info.field_name)]):
            raise ValueError(f"must be {least} or more, since jobs read that far back; 0 keeps everything")
        return days

    @field_validator(*_SOURCES)
    @classmethod
    def _names_sources(cls, text: str, info: ValidationInfo) -> str:
        known = _SOURCES[str(info.field_name)]
        if not set(source_names(text)) <= set(known):
            raise ValueError(f"must be {' or '.join(known)}, or both with a comma between them")
        return text

    @field_validator("entsoe_token")
    @classmethod
    def _is_there_for_entsoe(cls, token: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if not token and "entsoe" in source_names(info.data.get("price_sources", "")):
            raise ValueError("is needed with the source entsoe")
        return token

    @field_validator("feed_contact")
    @classmethod
    def _is_there_for_met_norway(cls, contact: str | None, info: ValidationInfo) -> str | None:
        if "." not in (contact or "") and "met-norway" in source_names(info.data.get("weather_sources", "")):
            raise ValueError("must be your e-mail or web address, which the source met-norway demands")
        return contact

    @field_validator(
        "energi_data_service_url", "entsoe_url", "open_meteo_url", "open_meteo_archive_url", "met_norway_url"
    )
    @classmethod
    def _is_a_base_address(cls, url: str) -> str:
        parsed = _web_address(url)
        if parsed is None or parsed.query or parsed.fragment:
            raise ValueError("must look like https://HOST, with no user, password or query")
        return url.rstrip("/")

    @field_validator("operator_key", "entsoe_token", "open_meteo_api_key", "feed_contact")
    @classmethod
    def _fits_in_a_header(cls, key: SecretStr | str | None) -> SecretStr | str | None:
        text = key.get_secret_value() if isinstance(key, SecretStr) else key or ""
        if not (text.isascii() and text.isprintable() and text == text.strip()):
            raise ValueError("must be printable ASCII with no space at either end")
        return key

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        defaults = TomlConfigSettingsSource(settings_cls, bundled_path("config") / "service.toml")
        return init_settings, env_settings, defaults


def load_config(**options: Any) -> ServiceConfig:
    """Lay the environment over the defaults, and over both the options that are not None."""
    given = {name: value for name, value in options.items() if value is not None}
    try:
        return ServiceConfig(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        source = f"--{name.replace('_', '-')}" if name in given else f"HEATPOOL_{name.upper()}"
        cause = fault["msg"].removeprefix("Value error, ")
        raise InvalidInputError(f"{source}: {cause}", field=name) from None
