"""A device's `comfort`: the band of its rooms or, for a water heater, that of its thermostat."""

from app.core import limits
from app.core.devices import DEFAULT_MAX_C, DEFAULT_MIN_C, DEFAULT_TARGET_C
from app.core.errors import InvalidInputError
from app.kinds.registry import KINDS
from app.service.runtime.values import fault_of, shown

Band = tuple[float, float, float]  # min_c, target_c and max_c
SentBand = tuple[float | None, float | None, float | None]

FIELDS = ("min_c", "target_c", "max_c")


def is_thermostat(kind: str, band: SentBand) -> bool:
    """A water heater that has a room's band, as it does by default, has an unknown thermostat."""
    return bool(KINDS[kind].thermostat_band_c) and any((c or 0) >= limits.LEAST_THERMOSTAT_C for c in band)


def completed(kind: str, sent: SentBand) -> Band:
    """Fill in what was not sent: the target midway, and a limit at its default distance from it."""
    min_c, target_c, max_c = sent
    is_tank = is_thermostat(kind, sent)
    usual = (is_tank and KINDS[kind].thermostat_band_c) or (DEFAULT_MIN_C, DEFAULT_TARGET_C, DEFAULT_MAX_C)
    under_k, over_k = usual[1] - usual[0], usual[2] - usual[1]
    if target_c is None:
        # Ignore an impossible limit here, so that the error names that field and not the target.
        real = limits.THERMOSTAT_C if is_tank else limits.INDOOR_C
        low_c, high_c = (None if c is None or fault_of("_c", c, real) else c for c in (min_c, max_c))
        if low_c is not None and high_c is not None:
            target_c = (low_c + high_c) / 2
        elif low_c is not None and (is_tank or low_c >= usual[1]):
            target_c = low_c + under_k
        elif high_c is not None and (is_tank or high_c <= usual[1]):
            target_c = high_c - over_k
        else:
            target_c = usual[1]
    return (
        target_c - under_k if min_c is None else min_c,
        target_c,
        target_c + over_k if max_c is None else max_c,
    )


def changed(kind: str, stored: Band, sent: SentBand) -> Band:
    """Keep what is not sent, unless this is the first time that a heater's thermostat is given."""
    if is_thermostat(kind, sent) and not is_thermostat(kind, stored):
        return completed(kind, sent)
    min_c, target_c, max_c = (old if new is None else new for old, new in zip(stored, sent, strict=True))
    # A thermostat is its two limits, so its target follows them.
    is_left_behind = sent[1] is None and min_c < max_c and not min_c <= target_c <= max_c
    if is_left_behind and is_thermostat(kind, (min_c, None, max_c)):
        target_c = (min_c + max_c) / 2
    return min_c, target_c, max_c


def is_set_aside(kind: str, sent: SentBand, result: Band) -> bool:
    """Tell whether a heater was sent a room's band, which leaves its thermostat unknown."""
    is_sent = any(c is not None for c in sent)
    return is_sent and bool(KINDS[kind].thermostat_band_c) and not is_thermostat(kind, result)


def set_aside_warning(device_id: str, kind: str, before: Band, count: int = 1) -> str:
    """Say what holds for the first of `count` heaters that were sent a room's band."""
    said = f"a band that ends under {limits.LEAST_THERMOSTAT_C:g} °C is a room's, and counts as no thermostat"
    if count == 1:
        said += f"; the water heater {shown(device_id)}"
    else:
        said += f" for {count:,} water heaters; the first, {shown(device_id)},"
    if is_thermostat(kind, before):
        said += f" loses its thermostat of {before[0]:g} to {before[2]:g} °C,"
    start_c, _, _ = KINDS[kind].thermostat_band_c or before
    return f"{said} is taken to start at {start_c:g} °C and is never shifted upwards"


def check(kind: str, band: Band, row: str) -> None:
    min_c, target_c, max_c = band
    is_tank = is_thermostat(kind, band)
    for name, value in (("target_c", target_c), ("min_c", min_c), ("max_c", max_c)):
        if cause := fault_of(name, value, limits.THERMOSTAT_C if is_tank else limits.INDOOR_C):
            if is_tank:
                cause += " for a water heater's thermostat"
            elif limits.INDOOR_C.high < value <= limits.THERMOSTAT_C.high:
                cause += " for a room, and only a water heater gives its thermostat here"
            raise InvalidInputError(f"{row}comfort.{name}: {cause}", field=f"{row}comfort.{name}")
    if not min_c <= target_c <= max_c or min_c == max_c:
        cause = f"min_c, target_c and max_c must rise, but are {min_c:g}, {target_c:g} and {max_c:g}"
        if is_tank and min_c >= max_c:
            cause = f"min_c and max_c must rise, but are {min_c:g} and {max_c:g}"
        raise InvalidInputError(f"{row}comfort: {cause}", field=f"{row}comfort")


def check_room_thermostat(kind: str, thermostat_c: float, min_c: float, row: str) -> None:
    """A thermostat above the band is allowed, since blocks then keep the house within it."""
    if not KINDS[kind].takes_thermostat:
        takers = " and ".join(name for name, each in KINDS.items() if each.takes_thermostat)
        cause = f"only {takers} devices take it, and this one is {kind}"
        if KINDS[kind].thermostat_band_c:
            cause += "; give a tank's thermostat as comfort's min_c and max_c"
    elif (
        not (cause := fault_of("thermostat_c", thermostat_c, limits.INDOOR_C) or "") and thermostat_c < min_c
    ):
        cause = (
            f"a thermostat at {thermostat_c:g} °C never heats the home to its comfort floor of {min_c:g} °C; "
            "raise thermostat_c, or lower min_c"
        )
    if cause:
        raise InvalidInputError(f"{row}thermostat_c: {cause}", field=f"{row}thermostat_c")
