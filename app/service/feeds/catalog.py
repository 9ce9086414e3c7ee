"""The feeds that the settings and the pools call for."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version

from sqlalchemy import Connection

from app.core.series import Series
from app.feeds.files import kinds
from app.feeds.live.energi_data_service import EnergiDataService
from app.feeds.live.entsoe import Entsoe
from app.feeds.live.met_norway import MetNorway
from app.feeds.live.open_meteo import OpenMeteo
from app.feeds.live.source import Source, Subject
from app.feeds.live.web import Web
from app.kinds.registry import needs_weather
from app.service.runtime.config import ServiceConfig, source_names
from app.store import pools, series
from app.store.feeds import FeedKey
from app.store.pools import PoolRecord
from app.store.series import SeriesTable

_ALL = 2**31 - 1
_USER_AGENT = f"heatpool/{version('heatpool')}"
_TABLES = {
    kinds.PRICES: series.prices,
    kinds.REGULATING: series.regulating_prices,
    kinds.WEATHER: series.weather,
}
_FREE_OPEN_METEO = ("https://api.open-meteo.com", "https://archive-api.open-meteo.com")


@dataclass(frozen=True)
class Feed:
    key: FeedKey
    subject: Subject
    pool_ids: tuple[str, ...]  # whose alerts it raises
    sources: Mapping[str, Source]  # those that serve it, first choice first

    @property
    def place(self) -> str:
        return ",".join(self.subject.coordinates)

    @property
    def table(self) -> SeriesTable:
        return _TABLES[self.subject.kind]

    def stored(self, db: Connection, start_s: int, end_s: int) -> Series:
        return self.table.read(db, self.key.owner, start_s, end_s)[self.subject.kind.main.name]


def is_on(config: ServiceConfig) -> bool:
    return bool(source_names(config.price_sources) or source_names(config.weather_sources))


def configured(db: Connection, config: ServiceConfig) -> list[Feed]:
    """Return the feeds, prices first. A pool with no devices has them too, so its history is ready."""
    sources = _sources(config)
    in_service = [pool for pool in pools.page(db, among=None, after="", limit=_ALL) if pool.retired_s is None]

    def feed(owner: str, subject: Subject, pool_ids: tuple[str, ...], names: list[str]) -> Feed:
        serving = {name: sources[name] for name in names if sources[name].serves(subject)}
        return Feed(FeedKey(subject.kind.name, owner), subject, pool_ids, serving)

    feeds = []
    if names := source_names(config.price_sources):
        feeds += [
            feed(zone, Subject(kind, zone), tuple(pool.id for pool in in_service if pool.zone == zone), names)
            for kind in (kinds.PRICES, kinds.REGULATING)
            for zone in sorted({pool.zone for pool in in_service})
        ]
    if names := source_names(config.weather_sources):
        outdoors = [pool for pool in in_service if needs_weather(pool.kind) or _weather_of(pool).place]
        feeds += [feed(pool.id, _weather_of(pool), (pool.id,), names) for pool in outdoors]
    return feeds


def web_of(config: ServiceConfig) -> Web:
    secrets = tuple(
        each.get_secret_value() for each in (config.entsoe_token, config.open_meteo_api_key) if each
    )
    user_agent = f"{_USER_AGENT} {config.feed_contact or ''}".strip()
    return Web(user_agent, config.feed_timeout_s, config.feed_max_bytes, secrets)


def _weather_of(pool: PoolRecord) -> Subject:
    if pool.latitude is None or pool.longitude is None:
        return Subject(kinds.WEATHER, pool.zone)
    return Subject(kinds.WEATHER, pool.zone, (pool.latitude, pool.longitude))


def _sources(config: ServiceConfig) -> dict[str, Source]:
    web = web_of(config)
    token = config.entsoe_token.get_secret_value() if config.entsoe_token else ""
    api_key = config.open_meteo_api_key.get_secret_value() if config.open_meteo_api_key else None
    forecast_url, archive_url = (
        url.replace("//", "//customer-") if api_key and url in _FREE_OPEN_METEO else url
        for url in (config.open_meteo_url, config.open_meteo_archive_url)
    )
    return {
        "energi-data-service": EnergiDataService(web, config.energi_data_service_url),
        "entsoe": Entsoe(web, config.entsoe_url, token),
        "open-meteo": OpenMeteo(web, forecast_url, archive_url, api_key),
        "met-norway": MetNorway(web, config.met_norway_url),
    }
