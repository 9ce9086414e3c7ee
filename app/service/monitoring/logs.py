"""The log, as text or as JSON. A line names the request or the job that it belongs to, and no secret."""

import json
import logging
import re
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType
from urllib.parse import quote, unquote, urlsplit

from pydantic import SecretStr

from app.service.access.redaction import HIDDEN, without_keys
from app.service.runtime.config import ServiceConfig

context: ContextVar[Mapping[str, object]] = ContextVar("log_context", default=MappingProxyType({}))

_SHORTEST_SECRET = 6  # hiding a shorter one would garble ordinary words
_SHORTEST_SECRET_PATH = 16
# Secrets that the settings do not hold: a bearer token, a URL's password and a query.
_SHAPES = re.compile(r"(?<=Bearer )[\w.~+/=-]{8,}|(?<=://)[^\s/@]+(?=@)|(?<=\S\?)[^\s\"'=?]{1,100}=[^\s\"']*")


class Formatter(logging.Formatter):
    def __init__(self, config: ServiceConfig) -> None:
        super().__init__()
        self._config, self._is_json = config, config.log_format == "json"
        self._secrets = sorted(
            {text for text in _secrets_of(config) if len(text) >= _SHORTEST_SECRET}, key=len, reverse=True
        )

    def format(self, record: logging.LogRecord) -> str:
        message = self._scrubbed(record.getMessage())
        trace = self._scrubbed(self.formatException(record.exc_info)) if record.exc_info else None
        fields = {
            name: self._scrubbed(value) if isinstance(value, str) else value
            for name, value in {**context.get(), **getattr(record, "fields", {})}.items()
        }
        if self._is_json:
            time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            head = {
                "time": time.replace("+00:00", "Z"),
                "level": record.levelname.lower(),
                "logger": record.name,
            }
            return json.dumps(head | {"message": message} | fields | ({"exception": trace} if trace else {}))
        pairs = "".join(f" {name}={json.dumps(value, ensure_ascii=False)}" for name, value in fields.items())
        line = f"{self.formatTime(record)} {record.levelname} {record.name}: {message.rstrip()}{pairs}"
        return f"{line}\n{trace}" if trace else line

    def _scrubbed(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, HIDDEN)
        return _SHAPES.sub(HIDDEN, without_keys(self._config, text))


def configure(config: ServiceConfig) -> None:
    """Log to standard error, unless the program that hosts the service has set the log up itself."""
    handler, level = logging.StreamHandler(), logging.getLevelNamesMapping()[config.log_level.upper()]
    handler.setFormatter(formatter := Formatter(config))
    # Libraries stay at warnings, because below that they log every address that they call.
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler])
    if handler not in logging.getLogger().handlers:
        return
    logging.getLogger("app").setLevel(level)
    logging.captureWarnings(True)
    for name in ("uvicorn", "uvicorn.access"):  # `uvicorn app.main:app` brings handlers of its own
        for own in logging.getLogger(name).handlers:
            own.setFormatter(formatter)


def _secrets_of(config: ServiceConfig) -> Iterator[str]:
    for name, value in config:
        if not isinstance(value, SecretStr):
            continue
        text = value.get_secret_value()
        yield from (text, quote(text, safe=""), text.removeprefix("whsec_"))
        if name == "database_url":
            for password in re.findall(r"(?<=:)(?!//)[^@]*(?=@)|(?<=password=)[^&]*", text):
                yield from (password, unquote(password))
        elif name.endswith("_url") and len(path := urlsplit(text).path) >= _SHORTEST_SECRET_PATH:
            yield path
