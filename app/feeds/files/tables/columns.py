"""Pick the column that holds each quantity, and the rows of one zone and one auction."""

import re
from dataclasses import replace

from app.core.errors import InvalidInputError
from app.feeds.files.kinds import IMBALANCE, KINDS, PRICE, PRICES, REGULATING, SOLAR, Kind, Quantity
from app.feeds.files.options import ReadOptions, flag_of
from app.feeds.files.sheets.table import Table, header_key, quote
from app.feeds.files.tables.headers import IMBALANCE_WORDS, REGULATING_WORDS, Header, read_header
from app.feeds.files.tables.values import NO_VALUE
from app.feeds.files.zones import EIC_BY_ZONE, known_zone, pick_zone, zone_name

_ZONE_COLUMN = re.compile(
    "(?:price|bidding|delivery|market)?(?:zone|area)(?:code|name)?|mapcode|bzn|mba|country|region|location(?:id)?"
    "|(?:pris|el)?omr(?:å|aa|a)?de|gebotszone|marktgebiet|entityid"
)
_SMARD_BALANCING = re.compile("netincome|nettoerl")


class OtherContentError(InvalidInputError):
    """The text holds no table of the kind that was asked for."""


def pick_columns(
    table: Table, kind: Kind, options: ReadOptions, taken: tuple[int, ...]
) -> dict[Quantity, int]:
    """Return the position of each quantity that the table has. `taken` are the columns of the times."""
    headers = {i: header for i, header in enumerate(_headers(table)) if i not in taken}
    picked = {}
    if options.value_column is not None:
        picked[kind.main] = table.position(options.value_column, "value_column")
    elif header_key(kind.main.name) not in table.keys:
        _check_kind(list(headers.values()), kind)
    if options.sun_column is not None and SOLAR in kind.quantities:
        picked[SOLAR] = table.position(options.sun_column, "sun_column")
    for quantity in kind.quantities:
        found = {i: header for i, header in headers.items() if header.quantity is quantity}
        if quantity in picked:
            continue
        if header_key(quantity.name) in table.keys:
            table.column(quantity.name)  # refuses a repeat
            picked[quantity] = table.keys.index(header_key(quantity.name))
        elif found:
            zone = options.zone if quantity is kind.main else _zone_of(headers, picked, kind, options)
            picked[quantity] = _best(table, found, zone)
    if kind.main not in picked:
        picked[kind.main] = _plain_value(table, headers, kind)
    return picked


def _zone_of(
    headers: dict[int, Header], picked: dict[Quantity, int], kind: Kind, options: ReadOptions
) -> str | None:
    main = headers.get(picked.get(kind.main, -1))
    return (main and main.zone) or options.zone


def _headers(table: Table) -> list[Header]:
    """Read the headers. Under a title about imbalance or regulation, "price" is not the day-ahead price."""
    headers = [read_header(name) for name in table.names]
    title = header_key(table.preamble)
    if re.search("spot|dayahead", title):
        return headers
    if (
        IMBALANCE_WORDS.search(title)
        or REGULATING_WORDS.search(title)
        or any(map(_SMARD_BALANCING.match, table.keys))
    ):
        return [
            replace(header, quantity=IMBALANCE, rank=header.rank - 8)
            if header.quantity is PRICE and not re.search("spot|dayahead", header.key)
            else header
            for header in headers
        ]
    return headers


def _check_kind(headers: list[Header], kind: Kind) -> None:
    held = {header.quantity: header for header in reversed(headers) if header.quantity}
    # An imbalance file often repeats the spot price, but only for the times that it covers.
    is_regulating = kind is PRICES and not held.keys().isdisjoint(REGULATING.quantities)
    if kind.main in held and not is_regulating:
        return
    for other in sorted(KINDS.values(), key=lambda other: other is not REGULATING):
        shown = [held[quantity] for quantity in reversed(other.quantities) if quantity in held]
        if other is kind and shown:
            return
        if shown and (is_regulating or other.main in held):
            raise OtherContentError(
                f"this is a {other.name} file, not a {kind.name} file: it has the column "
                f"{quote(shown[0].name)}; give it as {other.name}, or name a column with --value-column"
            )


def _best(table: Table, found: dict[int, Header], zone: str | None) -> int:
    if zones := {header.zone for header in found.values() if header.zone}:
        zone = pick_zone(zones, zone)
        found = {i: header for i, header in found.items() if header.zone == zone}
    filled = [i for i in found if any(row[i].casefold() not in NO_VALUE for row in table.rows)] or list(found)
    top = max(found[i].rank for i in filled)
    first, *rivals = (i for i in filled if found[i].rank == top)
    if different := [i for i in rivals if table.at(i).cells != table.at(first).cells]:
        option = "sun_column" if found[first].quantity is SOLAR else "value_column"
        raise InvalidInputError(
            f"the columns {quote(table.names[first])} and {quote(table.names[different[0]])} differ; "
            f"pick one with {flag_of(option)}",
            field=option,
        )
    return first


def _plain_value(table: Table, headers: dict[int, Header], kind: Kind) -> int:
    """Return the one column of numbers whose name, if it has one, does not say what it holds."""
    plain = [
        i
        for i, header in headers.items()
        if (header.is_plain_value or not table.keys[i])
        and any(re.fullmatch(r"\D{0,4}\d[\d., ]*\D{0,8}", row[i]) for row in table.rows)
    ]
    plain = [i for i in plain if table.keys[i]] or plain
    if len(plain) != 1:
        raise OtherContentError(
            f"it is not clear which of the columns {quote(', '.join(table.names))} holds {kind.main.name}; "
            "give its name or number with --value-column",
            field="value_column",
        )
    return plain[0]


def rows_of_zone(table: Table, kind: Kind, zone: str | None) -> Table:
    """Keep the rows of `zone`, where a column names each row's zone or a header cell names the file's."""
    if kind.is_price and (
        areas := [
            h.zone for h in map(read_header, table.names) if h.zone and not h.quantity and "|" in h.name
        ]
    ):
        pick_zone(areas, zone)
    columns = [
        table.at(i)
        for i, key in enumerate(table.keys)
        if _ZONE_COLUMN.fullmatch(key) or (kind.is_price and known_zone(table.rows[0][i]) in EIC_BY_ZONE)
    ]
    found = [(column, set(column.cells) - {""}) for column in columns if any(column.cells)]
    if not found:
        return table
    column, names = max(found, key=lambda pair: (len(pair[1]) > 1, any(map(known_zone, pair[1]))))
    is_place = not kind.is_price or header_key(column.name) in ("country", "region", "location", "entityid")
    if is_place and not any(map(known_zone, names)):
        if len(names) > 1:
            listed = quote(", ".join(sorted(names)))
            raise InvalidInputError(f"the file holds the places {listed}; keep or download only one of them")
        return table
    zones = {name: zone_name(name) for name in names}
    wanted = zones[pick_zone(names, zone)]
    if set(zones.values()) == {wanted}:
        return table
    if "" in column.cells:
        raise column.fault(column.cells.index(""), "is empty in a file of several zones; fill it in")
    return table.take([row for row, cell in enumerate(column.cells) if zones[cell] == wanted])


def rows_of_coupled_auction(table: Table) -> Table:
    """Keep auction 1, which is ENTSO-E's number for the coupled auction in a zone that has two."""
    cells = table.column("sequence").cells
    is_other = {cell: re.search(r"[2-9]", cell) is not None for cell in set(cells)}
    if not any(is_other.values()):
        return table
    if all(is_other.values()):
        raise table.column("sequence").fault(0, "is not the coupled day-ahead auction; download sequence 1")
    return table.take([row for row, cell in enumerate(cells) if not is_other[cell]])
