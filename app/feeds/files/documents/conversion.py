"""Pick one zone's records from a document, convert their units and check their values."""

from app.core.arrays import Floats
from app.core.errors import InvalidInputError
from app.feeds.files.cells.units import convert
from app.feeds.files.documents.fields import Field, Record, as_text, field_in
from app.feeds.files.kinds import Quantity
from app.feeds.files.options import ReadOptions
from app.feeds.files.sheets.table import quote
from app.feeds.files.zones import pick_zone, zone_name

_ENERGIES = ("MWH", "KWH")


def of_one_zone(records: list[Record], name: str, options: ReadOptions) -> list[Record]:
    """Keep the records of the wanted zone, if their field `name` tells zones apart."""
    field = field_in(records, name)
    if not any(field.cells):
        return records
    zones = {cell: zone_name(cell) for cell in set(field.cells)}
    wanted = zones[pick_zone(zones.keys() - {""}, options.zone)]
    if "" in zones:
        raise field.fault(field.cells.index(""), "names no zone, as the other entries do")
    return [record for record, cell in zip(records, field.cells, strict=True) if zones[cell] == wanted]


def price_unit(currency: str, energy: str, options: ReadOptions) -> str:
    if energy not in _ENERGIES:
        raise InvalidInputError(f"the prices are per {quote(energy)}, not per MWh", field="unit")
    if not currency:
        if options.unit is None:
            raise InvalidInputError(
                "the document names no currency; name it with --unit, such as EUR/MWh", field="unit"
            )
        return options.unit
    if not (len(currency) == 3 and currency.isascii() and currency.isalpha()):
        raise InvalidInputError(f"{quote(currency)} is not the code of a currency", field="unit")
    return f"{currency}/{energy}"


def values_of(
    field: Field, quantity: Quantity, unit: object, options: ReadOptions, *, file_rate: float | None = None
) -> Floats:
    # Open-Meteo's unit for a variable that the model lacks is "undefined".
    named = None if unit in (None, "", "undefined") else as_text(unit)
    return quantity.checked(convert(field.numbers(), named, quantity, options, file_rate=file_rate), field)
