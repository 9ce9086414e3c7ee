"""What a user can say about a file, where the file itself leaves it open."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a flag of the commands (`--time-zone`) and a query parameter of uploads (`time_zone`)."""

    zone: str | None = None  # the bidding zone to take from a file of several
    time_zone: str | None = None  # of times that have no offset
    date_order: str | None = None  # "day-first" or "month-first"
    unit: str | None = None  # of the main quantity, where the file names none
    eur_rate: float | None = None  # units of the file's currency that one euro buys
