"""A gateway for one device, on Python 3.9 or later with no packages. See docs/guides/installer.md."""

from __future__ import annotations

import argparse
import hashlib
import json
import logging
import math
import os
import random
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import datetime, timezone
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

PERIOD_S = 300
# A reading is in before the service dispatches on the five-minute mark, by a lead of the device's own.
REPORT_LEAD_S, LONGEST_LEAD_S = 30, 240
POLL_S = 60
START_TICKS = 10  # after a power cut, a whole town's gateways start together
SAVE_AFTER_S = 5  # a reading that the service takes sooner never wears the flash
KEPT_READINGS = 30 * 288  # thirty days
BATCH_READINGS = 500
TIMEOUT_S = 20
FIRST_RETRY_S, LAST_RETRY_S, MAX_RETRY_AFTER_S = 5, 300, 3600
MAX_REPLY_BYTES = 1_000_000
# What lets a device run free: behind a relay, and on SG-Ready's two contacts or a water heater.
RELEASE: Mapping[str, Any] = {"command": "release"}
NORMAL: Mapping[str, Any] = {"command": "normal", "state": 2, "contacts": [0, 0]}
SHIFT, SWITCH = "setpoint_shift", "switch_probability"  # a water heater's other commands

log = logging.getLogger("gateway")


class ServiceError(Exception):
    def __init__(self, message: str, status: int | None = None, retry_after_s: int = 0) -> None:
        super().__init__(message)
        self.status, self.retry_after_s = status, retry_after_s


class Buffer:
    """The readings that have no receipt yet, oldest first, each a line of JSON.

    The file is only appended to, replaced whole or removed, so a power cut spoils no line but the one that
    was being written. It may hold readings that were sent already, which the service counts as duplicates.
    """

    def __init__(self, path: Path | None, most: int, warn: Callable[[str], None]) -> None:
        self._path, self._most, self._warn = path, most, warn
        self._readings: deque[str] = deque(maxlen=most)
        self._lock = threading.Lock()
        self._unsaved = self._file_lines = 0
        self._has_tried = False  # a write that fails waits for the next reading
        if path:
            self._load(path)

    def add(self, reading: str) -> None:
        with self._lock:
            if len(self._readings) == self._most:
                self._warn("the buffer is full, so its oldest reading is dropped")
            self._readings.append(reading)
            self._unsaved, self._has_tried = self._unsaved + 1, False

    def oldest(self, count: int) -> list[str]:
        with self._lock:
            return list(islice(self._readings, count))

    def remove(self, sent: list[str]) -> None:
        with self._lock:
            for reading in sent:  # a full buffer may have dropped some of them meanwhile
                if self._readings and self._readings[0] is reading:
                    self._readings.popleft()
            self._unsaved = min(self._unsaved, len(self._readings))
            if self._path and self._file_lines and not self._readings:
                self._file_lines = 0
                try:
                    self._path.unlink(missing_ok=True)
                except OSError as error:
                    self._warn(f"the buffer cannot be removed, so a restart sends it again: {error}")

    def save(self) -> None:
        with self._lock:
            if not self._path or not self._unsaved or self._has_tried:
                return
            self._has_tried = True
            try:
                self._write(self._path)
            except OSError as error:
                self._warn(f"the buffer cannot be written, so a restart loses its newest readings: {error}")
            else:
                self._unsaved = 0

    def _write(self, path: Path) -> None:
        is_new = self._file_lines == 0
        # The file may run a quarter over the limit, so that a full buffer is seldom written whole.
        if self._file_lines + self._unsaved <= 1.25 * self._most:
            self._file_lines += self._unsaved  # first, since a write that fails may leave some of them
            _write_lines(path, "a", list(self._readings)[-self._unsaved :])
        else:
            _write_lines(draft := path.with_name(path.name + ".new"), "w", self._readings)
            draft.replace(path)
            self._file_lines, is_new = len(self._readings), True
        if is_new:
            with suppress(OSError):  # not every system can flush a folder
                folder = os.open(path.parent, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)

    def _load(self, path: Path) -> None:
        whole = 0
        try:
            with path.open(encoding="ascii", errors="replace") as file:
                for line in filter(None, (each.strip("\0\n") for each in file)):
                    self._file_lines += 1
                    with suppress(ValueError, RecursionError):
                        if line.isascii() and isinstance(json.loads(line), dict):
                            self._readings.append(line)
                            whole += 1
        except FileNotFoundError:
            return
        except OSError as error:
            self._warn(f"the buffer cannot be read, so its readings are not sent: {error}")
        if whole < self._file_lines:
            self._warn(f"damaged lines in {path} are dropped: {self._file_lines - whole}")
        if whole > self._most:
            self._warn(f"the buffer is full, so its oldest readings are dropped: {whole - self._most}")


def _write_lines(path: Path, mode: str, lines: Iterable[str]) -> None:
    """Each line begins with its line break, which parts it from one that a power cut left unfinished."""
    # Readings show when a home is empty, so only the gateway's own user may read them.
    with open(path, mode, encoding="ascii", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.writelines(f"\n{line}" for line in lines)
        file.flush()
        os.fsync(file.fileno())


class Gateway:
    """`read_sensors()` returns a reading's fields. `apply_command(command)` gets each new command, whole.

    With no command in force it gets `RELEASE`; or `NORMAL`, if `sg_ready` is set or a schedule had contacts.
    A water heater likewise gets `NORMAL`. Its `switch_probability` comes with the draw's result, as `switch`.

    Unsent readings outlast a restart in the file `buffer`. With no file they are kept only in memory.
    """

    def __init__(
        self,
        url: str,
        key: str,
        device: str,
        read_sensors: Callable[[], Mapping[str, Any]],
        apply_command: Callable[[dict[str, Any]], None],
        *,
        sg_ready: bool = False,
        water_heater: bool = False,
        buffer: Path | str | None = None,
        clock: Callable[[], float] = time.time,
        kept_readings: int = KEPT_READINGS,
    ) -> None:
        self._url, self._key, self._device = urlsplit(url), key.strip(), device
        if self._url.scheme not in ("http", "https") or not self._url.hostname or self._url.port == 0:
            raise ValueError("the URL must begin with http:// or https://, and name a host")
        # http.client would quote a bad header in its error.
        if not (self._key and self._key.isascii() and self._key.isprintable()):
            raise ValueError("the key is empty, or has characters that no key has")
        self._read_sensors, self._apply_command, self._clock = read_sensors, apply_command, clock
        self._unsent = Buffer(Path(buffer) if buffer else None, kept_readings, self._warn)
        self._lead_s = REPORT_LEAD_S + (LONGEST_LEAD_S - REPORT_LEAD_S) * _own_share(device, "report")
        self._poll_second = POLL_S * _own_share(device, "poll")
        self._batch_readings = BATCH_READINGS
        self._measured_period: float | None = None
        self._sensors_failed = self._is_answered = False
        self._schedule: list[tuple[float, Mapping[str, Any]]] = []  # ends with `_free`, at its expiry
        self._free = NORMAL if sg_ready or water_heater else RELEASE
        self._drawn_for: Mapping[str, Any] | None = None
        self._applied: dict[str, Any] | None = None
        self._steered_s = self._measured_s = self._next_poll_s = self._failed_s = -math.inf
        self._backoff_s = self._pause_s = 0.0

    def run(self, stop: threading.Event, tick_s: float = 1.0) -> None:
        """Work until `stop` is set. The relay has this thread to itself, so no request can hold it up."""

        def repeat(step: Callable[[], None], after_s: float = 0.0) -> None:
            stop.wait(after_s)
            while not stop.is_set():
                step()
                stop.wait(tick_s)

        try:
            first_request_s = START_TICKS * tick_s * _own_share(self._device, "start")
            for arguments in ((self.measure,), (self.exchange, first_request_s)):
                threading.Thread(target=repeat, args=arguments, daemon=True).start()
            repeat(self.steer)
        finally:
            stop.set()
            self._apply(self._free)
            self._unsent.save()

    def measure(self) -> None:
        """Buffer a reading, if one is due, and save what the service is not about to take."""
        now_s = self._clock()
        if (period := (now_s + self._lead_s) // PERIOD_S) != self._measured_period:
            self._measured_period, self._measured_s = period, now_s
            self._take_reading(now_s)
        if not (self._is_answered and 0 <= now_s - self._measured_s < SAVE_AFTER_S):
            self._unsent.save()

    def _take_reading(self, now_s: float) -> None:
        try:
            # A NaN would cost the whole row, and null only its own field.
            fields = json.loads(json.dumps(dict(self._read_sensors())), parse_constant=lambda _: None)
        except Exception as error:
            self._sensors_failed = True
            self._warn(f"the sensors failed, so the device runs free: {error!r}")
            return
        self._sensors_failed = False
        stamp = datetime.fromtimestamp(int(now_s), timezone.utc).isoformat()  # noqa: UP017
        self._unsent.add(json.dumps({**fields, "device": self._device, "time": stamp}))

    def steer(self) -> None:
        """Apply the command in force, if it is new."""
        now_s = self._clock()
        if now_s < self._steered_s - POLL_S:  # a clock that is set back would put off the expiry
            self._schedule = []
        self._steered_s = now_s
        started = [command for start_s, command in self._schedule if start_s <= now_s]
        command = started[-1] if started and not self._sensors_failed else self._free
        if _identity(command) != self._applied and not self._apply(command):
            self._schedule = []
            self._apply(self._free)

    def exchange(self) -> None:
        """Poll if it is time to, and send the oldest readings.

        No error ends a schedule: one fault often meets all gateways, and their pumps must not start together.
        """
        now_s = self._clock()
        if 0 <= now_s - self._failed_s < self._pause_s:
            return
        try:
            if not 0 < self._next_poll_s - now_s <= 2 * POLL_S:
                self._poll()  # first, so that a device that is not enrolled yet loses no readings
                # The device's own second, between half a minute and a minute and a half from now.
                self._next_poll_s = now_s + 1.5 * POLL_S - (now_s - self._poll_second) % POLL_S
            self._report()
            self._is_answered = True
        except ServiceError as error:
            self._is_answered = False
            self._unsent.save()
            self._backoff_s = min(max(2 * self._backoff_s, FIRST_RETRY_S), LAST_RETRY_S)
            # The spread keeps a fleet from coming back all at once.
            own_s = self._backoff_s * (1 + _own_share(self._device, "retry")) / 2
            self._pause_s = max(own_s, error.retry_after_s)
            self._failed_s = self._clock()
            self._warn(f"{error}; trying again in {self._pause_s:.0f} s")

    def _poll(self) -> None:
        reply = self._request("GET", f"/v1/schedules?{urlencode({'device': self._device})}")
        try:
            (schedule,) = reply["items"]
            expiry_s = _time_s(schedule["valid_until"])
            commands = [(_time_s(command["start"]), command) for command in schedule["commands"]]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise ServiceError("the reply is not a schedule") from None
        if any("contacts" in command or command.get("command") in (SHIFT, SWITCH) for _, command in commands):
            self._free = NORMAL
        self._schedule = [*sorted(commands, key=lambda entry: entry[0]), (expiry_s, self._free)]
        if not self._unsent.oldest(1):
            self._backoff_s = 0

    def _report(self) -> None:
        batch = self._unsent.oldest(self._batch_readings)
        if not batch:
            self._batch_readings = BATCH_READINGS
            return
        try:
            receipt = self._request("POST", "/v1/measurements", f"[{','.join(batch)}]")
            notes = [f"{batch[row['index']]} was rejected: {row['reason']}" for row in receipt["rejected"]]
            notes += receipt.get("warnings") or []
        except (LookupError, TypeError):
            raise ServiceError("the reply is not a receipt") from None
        except ServiceError as error:
            if error.status not in (413, 422):
                raise
            if len(batch) > 1:
                self._batch_readings = len(batch) // 2
                return
            notes = [f"{batch[0]} was rejected: {error}"]
        for note in notes:
            self._warn(note)
        self._backoff_s = 0
        self._unsent.remove(batch)

    def _request(self, method: str, path: str, body: str | None = None) -> Any:
        """Follow no redirect, which could take the key to another host."""
        connect = HTTPSConnection if self._url.scheme == "https" else HTTPConnection
        headers = {"Authorization": f"Bearer {self._key}", "Content-Type": "application/json"}
        connection = connect(self._url.netloc.rpartition("@")[2], timeout=TIMEOUT_S)
        try:
            connection.request(method, self._url.path.rstrip("/") + path, body, headers)
            reply = connection.getresponse()
            text = reply.read(MAX_REPLY_BYTES).decode(errors="replace")
            if reply.status == 200:
                return json.loads(text)
            after = reply.getheader("Retry-After", "")
            after_s = min(int(after), MAX_RETRY_AFTER_S) if after.isdecimal() else 0
        except (OSError, HTTPException, ValueError, RecursionError) as error:
            raise ServiceError(f"no usable reply from the service: {error!r}") from None
        finally:
            connection.close()
        raise ServiceError(f"the service answered {reply.status}: {text}", reply.status, after_s)

    def _apply(self, command: Mapping[str, Any]) -> bool:
        self._applied = None
        try:
            self._apply_command(self._with_draw(command))
        except Exception as error:
            self._warn(f"{command} could not be applied: {error!r}")
            return False
        self._applied = _identity(command)
        return True

    def _with_draw(self, command: Mapping[str, Any]) -> dict[str, Any]:
        """Draw once for a switching command, even if it comes into force again after a fault."""
        if command.get("command") != SWITCH:
            return dict(command)
        drawn = command != self._drawn_for and random.random() < abs(command["probability"])
        self._drawn_for = command
        return {**command, "switch": ("on" if command["probability"] > 0 else "off") if drawn else None}

    def _warn(self, message: str) -> None:
        log.warning("%.500s", " ".join(str(message).replace(self._key, "[key]").split()))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def _own_share(device: str, purpose: str) -> float:
    """Return a number from 0 to 1 that differs between devices, and is the same after a restart."""
    return int(_digest(f"{purpose} {device}"), 16) / 16**12


def _identity(command: Mapping[str, Any]) -> dict[str, Any]:
    """A command is a state, whatever its start, except that each switching command is an event."""
    return dict(command) if command.get("command") == SWITCH else {**command, "start": None}


def _time_s(text: str) -> float:
    return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()


def main() -> None:
    parser = argparse.ArgumentParser(description="Report a device's readings, and print its commands.")
    parser.add_argument("url", help="the service's address; the key is read from HEATPOOL_KEY")
    parser.add_argument("device", help="the id that the device was enrolled with")
    parser.add_argument("sensors", type=Path, help="a JSON file that another program keeps up to date")
    parser.add_argument("--sg-ready", action="store_true", help="print normal, not release, from the start")
    parser.add_argument("--water-heater", action="store_true", help="likewise, for a water heater")
    parser.add_argument("--buffer", type=Path, help="the file of unsent readings; by default beside sensors")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s")

    def read_sensors() -> Mapping[str, Any]:
        if time.time() - arguments.sensors.stat().st_mtime > 2 * PERIOD_S:
            raise OSError(f"{arguments.sensors} is more than ten minutes old")
        return json.loads(arguments.sensors.read_bytes())

    def apply_command(command: dict[str, Any]) -> None:
        print(json.dumps(command), flush=True)

    key = os.environ.get("HEATPOOL_KEY", "")
    try:
        gateway = Gateway(
            arguments.url,
            key,
            arguments.device,
            read_sensors,
            apply_command,
            sg_ready=arguments.sg_ready,
            water_heater=arguments.water_heater,
            buffer=arguments.buffer or arguments.sensors.parent / f"unsent-{_digest(arguments.device)}.jsonl",
        )
    except ValueError as error:
        parser.error(str(error))
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        signal.signal(getattr(signal, name, signal.SIGTERM), lambda *_: parser.exit())
    gateway.run(threading.Event())


if __name__ == "__main__":
    main()
