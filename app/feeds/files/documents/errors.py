"""Errors for a document that is well formed, but does not hold what was asked for."""

from app.core.errors import InvalidInputError
from app.feeds.files.kinds import Kind

_MAX_QUOTED_CHARACTERS = 400


class NoDataError(InvalidInputError):
    """A service's reply says that it has nothing, or holds no value."""


def quote_reply(text: str) -> str:
    """Return a service's words on one line."""
    words = " ".join(text[: 10 * _MAX_QUOTED_CHARACTERS].split())
    return repr(words if len(words) <= _MAX_QUOTED_CHARACTERS else words[:_MAX_QUOTED_CHARACTERS] + "...")


def require_kind(found: Kind, wanted: Kind) -> None:
    if found != wanted:
        raise InvalidInputError(f"this is a {found.name} file, not a {wanted.name} file")
