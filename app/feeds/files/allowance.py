"""What the documents of one file may take together. An archive's members share it."""

from dataclasses import dataclass

from app.core.errors import TooLargeError
from app.feeds.files.sheets.text import check_text_size

_FREE_TEXT_BYTES, _WHOLE_SHARE_BYTES = 50e6, 200e6  # A long text leaves less room for its parts.


@dataclass
class Allowance:
    _spent_share: float = 0.0
    _text_bytes: int = 0

    def spend_text(self, size_bytes: int) -> None:
        self._text_bytes += size_bytes
        check_text_size(self._text_bytes)

    def spend_parts(self, document: str, **counts_and_limits: tuple[int, int]) -> None:
        """Count a document by the limit that it comes closest to, such as `elements=(count, limit)`."""
        what, (count, limit) = max(counts_and_limits.items(), key=lambda each: each[1][0] / each[1][1])
        self._spent_share += count / limit
        if self._spent_share + max(self._text_bytes - _FREE_TEXT_BYTES, 0) / _WHOLE_SHARE_BYTES > 1:
            raise TooLargeError(f"the {document} has more than the limit of {limit:,} {what}; split it")
