"""Keeps a key that was pasted where a name belongs out of errors and of the audit log."""

import re

from app.service.runtime.config import ServiceConfig

HIDDEN = "(hidden)"

_MADE_KEY = re.compile(r"hp_[\w-]{43}")
_PREFIX_CHARACTERS = 16  # a shorter key could be an ordinary word


def without_keys(config: ServiceConfig, text: str) -> str:
    """Hide keys in `text`. Errors cut long values short, so the configured key is matched by its start."""
    key = config.operator_key.get_secret_value() if config.operator_key else ""
    if len(key) >= _PREFIX_CHARACTERS:
        start = re.escape(key[:_PREFIX_CHARACTERS])
        text = re.sub(rf"{start}[^\s'\"]*", HIDDEN, text.replace(key, HIDDEN))
    return _MADE_KEY.sub(HIDDEN, text)
