"""Who runs the market in each Nordic zone, and how their rules differ."""

import re
from dataclasses import dataclass

from app.core.errors import InvalidInputError
from app.feeds.mfrr.cim import EIC_SCHEME, Code

_GS1_SCHEME = "A10"
_NAMED_SCHEME = re.compile(r"(A\d\d|N[A-Z]{2}):(.+)")
_EIC = re.compile(r"\d\d[A-Z][A-Z0-9-]{13}")
_GS1 = re.compile(r"\d{13}")


@dataclass(frozen=True)
class Market:
    operator: str  # the TSO's EIC
    control_area: str
    national_scheme: str
    min_mw: int = 1
    takes_direct: bool = True
    takes_durations: bool = True
    needs_asset_type: bool = False

    def code(self, text: str) -> Code:
        """Infer a code's register from its form, unless it names one, as `NSE:12345` does."""
        if named := _NAMED_SCHEME.fullmatch(text):
            return Code(named[2], named[1])
        if _EIC.fullmatch(text):
            return Code(text, EIC_SCHEME)
        return Code(text, _GS1_SCHEME if _GS1.fullmatch(text) else self.national_scheme)


_MARKETS = {
    "DK": Market("10X1001A1001A248", "10Y1001A1001A796", "NDK", takes_direct=False, needs_asset_type=True),
    "FI": Market("10X1001A1001A264", "10YFI-1--------U", "NFI", takes_durations=False),
    "NO": Market("10X1001A1001A38Y", "10YNO-0--------C", "NNO", min_mw=10),
    "SE": Market("10X1001A1001A418", "10YSE-1--------K", "NSE"),
}


def market_of(zone: str) -> Market:
    if zone[:2] not in _MARKETS:
        cause = "is outside the Nordic mFRR market, which covers Denmark, Finland, Norway and Sweden"
        raise InvalidInputError(f"the pool's zone, {zone}, {cause}", field="zone")
    return _MARKETS[zone[:2]]


def without_scheme(text: str) -> str:
    return named[2] if (named := _NAMED_SCHEME.fullmatch(text)) else text
