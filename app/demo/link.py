"""A service's routes, as the operator, the gateways and the BRP of one pool call them."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple
from urllib.parse import quote

import httpx

from app.backtest.scenario import Scenario
from app.core.devices import Devices, Readings, Schedules
from app.core.errors import ConflictError, HeatpoolError, UnavailableError
from app.core.series import RegulatingPrices, Series, Weather
from app.core.timegrid import format_time
from app.core.trades import Bid
from app.demo import wire

_ROWS_A_REQUEST = 50_000
_AWAY_STATUSES = (502, 503, 504)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0
_BUSY_TRIES, _LONGEST_WAIT_S = 5, 300


class _BusyError(UnavailableError):
    def __init__(self, message: str, response: httpx.Response) -> None:
        super().__init__(message)
        asked = response.headers.get("retry-after", "")
        self.wait_s = min(max(float(asked) if asked.isdecimal() else 0, 1), _LONGEST_WAIT_S)


class Clock(NamedTuple):
    time_s: int
    is_manual: bool


class ServiceLink:
    """Speaks for the scenario's pool through `client`, whose base URL is the service's.

    While the service is away, a request is sent again for `retry_for_s`, and then raises `UnavailableError`.
    After a 429 it is sent again when `Retry-After` says, a few times.
    """

    def __init__(
        self,
        client: httpx.Client,
        operator_key: str,
        scenario: Scenario,
        *,
        retry_for_s: float = 0.0,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.retry_for_s = retry_for_s
        self.device_ids = [
            f"{scenario.pool.id}-{number:06d}" for number in range(1, scenario.pool.devices + 1)
        ]
        self._client, self._operator_key, self._scenario, self._say = client, operator_key, scenario, say
        self._pool_path = f"/v1/pools/{quote(scenario.pool.id, safe='')}"
        self._prices_path = f"/v1/zones/{scenario.pool.zone}/prices"
        self._regulating_path = f"/v1/zones/{scenario.pool.zone}/regulating-prices"
        self._keys: dict[str, wire.Row] = {}  # by role
        self._is_away = False

    def enrol(self, devices: Devices) -> None:
        """Create the pool and its devices unless they are there, and make the key that the gateways use."""
        section, settings = self._scenario.pool, self._scenario.control_changes
        pool = section.model_dump(exclude={"devices"}, exclude_none=True) | {"settings": settings}
        rows = wire.device_rows(self.device_ids, devices)
        try:
            enrolled = self._request("POST", "/v1/pools", json=pool)["devices"]
            if enrolled and not self._holds_only_ours(enrolled):
                raise ConflictError(f"the pool {section.id!r} holds devices that are not this fleet's")
            for batch in _batches(rows):
                self._request("POST", f"{self._pool_path}/devices", json=batch)
        except ConflictError as error:
            hint = "Run it as the first time, or give the scenario another pool id"
            raise ConflictError(f"{error}. {hint}") from None
        self._key("gateway")

    def revoke_keys(self) -> None:
        """Try once. The secrets are forgotten either way."""
        for key in self._keys.values():
            with suppress(HeatpoolError):
                self._send("DELETE", f"/v1/keys/{key['id']}", self._operator_key, timeout=2)

    def clock(self) -> Clock:
        reply = self._request("GET", "/v1/clock")
        return Clock(wire.parse_time(reply["time"]), reply["mode"] == "manual")

    def move_clock(self, time_s: int) -> int:
        """Return how many of the jobs that fell due failed."""
        return int(self._request("POST", "/v1/clock", json={"time": format_time(time_s)})["jobs_failed"])

    def prices_eur_mwh(self, start_s: int, end_s: int) -> Series:
        span = {"from": format_time(start_s), "to": format_time(end_s)}
        return wire.parse_series(
            self._request("GET", self._prices_path, params=span)["items"], "price_eur_mwh"
        )

    def put_prices(self, prices_eur_mwh: Series) -> None:
        if rows := wire.price_rows(prices_eur_mwh):
            self._request("PUT", self._prices_path, json=rows)

    def imbalance_eur_mwh(self, start_s: int, end_s: int) -> Series:
        span = {"from": format_time(start_s), "to": format_time(end_s)}
        items = self._request("GET", self._regulating_path, params=span)["items"]
        return wire.parse_series(items, "imbalance_eur_mwh")

    def put_regulating_prices(self, prices: RegulatingPrices) -> None:
        self._request("PUT", self._regulating_path, json=wire.regulating_rows(prices))

    def bids(self) -> dict[str, Bid]:
        return wire.parse_bids(self._request("GET", f"{self._pool_path}/bids", self._key("brp"))["items"])

    def activate(self, bid_id: str, bid: Bid) -> None:
        row = wire.activation_row(self._scenario.pool.id, bid_id, bid)
        self._request("POST", "/v1/activations", self._key("brp"), json=row)

    def reduce(self, power_kw: float, start_s: int, end_s: int) -> None:
        """Activate up-regulation that no bid offered."""
        row = {"id": f"announced-{format_time(start_s)}", "pool": self._scenario.pool.id, "direction": "up"}
        span = {"start": format_time(start_s), "end": format_time(end_s)}
        self._request("POST", "/v1/activations", self._key("brp"), json=row | span | {"power_kw": power_kw})

    def console_path(self) -> str:
        return str(self._request("POST", "/v1/console-links")["path"])

    def put_weather(self, weather: Weather) -> None:
        self._request("PUT", f"{self._pool_path}/weather", json=wire.weather_rows(weather))

    def plan(self, day: date) -> tuple[Series, Series]:
        """Return the day's purchased and reference power in kW."""
        items = self._request("GET", f"{self._pool_path}/plan", params={"day": day.isoformat()})["items"]
        return wire.parse_series(items, "purchased_kw"), wire.parse_series(items, "reference_kw")

    def report(self, readings: Readings) -> list[str]:
        """Send readings, and return the reason for each one that was rejected."""
        receipts = [
            self._request("POST", "/v1/measurements", self._key("gateway"), json=batch)
            for batch in _batches(wire.measurement_rows(self.device_ids, readings))
        ]
        return [row["reason"] for receipt in receipts for row in receipt["rejected"]]

    def poll(self, now_s: int) -> Schedules:
        query = {"pool": self._scenario.pool.id}
        items = self._request("GET", "/v1/schedules", self._key("gateway"), params=query)["items"]
        return wire.parse_schedules(self.device_ids, items, now_s)

    def _key(self, role: str) -> str:
        """Return a key of this role for this pool alone, made on first use."""
        if role not in self._keys:
            wanted = {"role": role, "pools": [self._scenario.pool.id], "name": "simulated fleet"}
            self._keys[role] = self._request("POST", "/v1/keys", json=wanted)
        return str(self._keys[role]["key"])

    def _holds_only_ours(self, enrolled: int) -> bool:
        first = self._request("GET", f"{self._pool_path}/devices", params={"limit": 1})["items"][0]
        return enrolled <= len(self.device_ids) and first["id"] == self.device_ids[0]

    def _request(self, method: str, path: str, key: str | None = None, **options: Any) -> Any:
        deadline_s, pause_s = time.monotonic() + self.retry_for_s, _FIRST_PAUSE_S
        busy_tries = 0
        while True:
            try:
                reply = self._send(method, path, key or self._operator_key, **options)
            except _BusyError as error:
                if (busy_tries := busy_tries + 1) == _BUSY_TRIES:
                    raise
                self._say(f"Waiting {error.wait_s:g} s: {error}")
                time.sleep(error.wait_s)
            except UnavailableError as error:
                if not self._is_away:
                    self._say(f"Waiting for the service: {error}")
                self._is_away = True
                if time.monotonic() >= deadline_s:
                    raise
                time.sleep(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            else:
                if self._is_away:
                    self._say("The service answers")
                self._is_away = False
                return reply

    def _send(self, method: str, path: str, key: str, **options: Any) -> Any:
        address = self._client.base_url.copy_with(userinfo=b"")
        try:
            response = self._client.request(
                method, path, headers={"Authorization": f"Bearer {key}"}, **options
            )
        except httpx.TransportError as error:
            raise UnavailableError(f"cannot reach {address}: {error or type(error).__name__}") from None
        status = response.status_code
        if status == httpx.codes.TOO_MANY_REQUESTS:
            raise _BusyError(f"{address} replies 429 {response.reason_phrase}", response)
        if status in _AWAY_STATUSES:
            raise UnavailableError(f"{address} replies {status} {response.reason_phrase}")
        with suppress(ValueError, KeyError, TypeError):
            if response.is_success:
                return response.json()
            kind = ConflictError if status == httpx.codes.CONFLICT else HeatpoolError
            raise kind(f"the service refused {method} {path} ({status}): {response.json()['detail']}")
        raise HeatpoolError(f"{address} does not reply to {path} as heatpool does ({status}); check --url")


def _batches(rows: Sequence[wire.Row]) -> Iterator[Sequence[wire.Row]]:
    return (rows[first : first + _ROWS_A_REQUEST] for first in range(0, len(rows), _ROWS_A_REQUEST))
