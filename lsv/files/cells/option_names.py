"""The names of listed options, and the terms that they spell."""

import re
from datetime import UTC, date, datetime, time
from functools import lru_cache
from typing import NamedTuple

from lsv.files.cells.dates import month_number

_ROOT = r"(?P<root>[A-Z][A-Z0-9./]{0,5}?)"
_YYMMDD = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_DDMMMYY = r"(?P<day>\d\d?)(?P<month>[A-Z]{3})(?P<year>\d\d)"
_SIDE = r"(?P<side>[CP])"
_STRIKE = r"(?P<strike>\d{1,9}(?:[.D]\d{1,9})?)"
_COIN = r"(?P<root>[A-Z0-9]{2,10}(?:[-_]USD[A-Z_]*)?)"
_VENUE = r"(?:[-. ](?P<venue>[A-Z0-9]{1,4}))?"

# Each spelling, under an example, and where such options are listed.
_SPELLINGS = [
    (re.compile(pattern), listing)
    for pattern, listing in (
        # OCC: AAPL  260320C00110000
        (rf"(?:O:|[.+-])?{_ROOT} *{_YYMMDD}{_SIDE}(?P<thousandths>\d{{8}}){_VENUE}", "stock"),
        # OptionMetrics: AAPL 260320C110000
        (rf"{_ROOT} {_YYMMDD}{_SIDE}(?P<thousandths>\d{{3,7}})", "stock"),
        # Brokers: .AAPL260320C110
        (rf"[.-]{_ROOT}{_YYMMDD}{_SIDE}{_STRIKE}", "stock"),
        # Cboe before 2019, with months A to L for calls and M to X for puts: 26 Mar 110.00 (AAPL2620C110-E)
        (
            rf".*\((?P<root>[A-Z]+\d??)(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}{_VENUE}\)",
            "stock",
        ),
        # Bloomberg: AAPL US 3/20/26 C110 Equity
        (
            rf"{_ROOT}(?: [A-Z]{{2}})? (?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d) {_SIDE}{_STRIKE}"
            r"(?: EQUITY| (?P<index>INDEX))?",
            "stock",
        ),
        # Deribit and Bybit: BTC-20MAR26-60000-C
        (rf"{_COIN}-{_DDMMMYY}-{_STRIKE}-{_SIDE}(?:-USD[CT])?", "crypto"),
        # OKX and Binance: BTC-USD-260320-60000-C
        (rf"{_COIN}-{_YYMMDD}-{_STRIKE}-{_SIDE}", "crypto"),
    )
]
_CRYPTO_EXPIRY = time(8, tzinfo=UTC)
SETTLED_AT_THE_OPEN = ("SPX", "NDX", "RUT", "RUI", "DJX", "VIX", "VIXW")  # option roots
AMERICAN_INDICES, VOLATILITY_INDICES = {"OEX"}, {"VIX", "V2X", "OVS2", "VSTOXX"}
# Indices, and the endings of their weekly, quarterly and evening-settled roots.
_INDEX = re.compile(
    r"[$^._]?(SPX|XSP|NDX|XND|NQX|RUT|MRUT|RUI|DJX|OEX|XEO|VIX|MXEA|MXEF|SX5E|OESX|SX7E|O?DAX|UKX|SMI|CAC|AEX|NKY|HSI"
    r"|HSCEI|XJO|KOSPI2|(?:BANK|FIN|MIDCP)?NIFTY|SENSEX)(?:W|Q|P|PM)?"
)


class Contract(NamedTuple):
    """`venue` is the one exchange that is quoted, if any; `listing` is "stock", "index" or "crypto"."""

    root: str
    expiry: date
    side: str
    strike: float
    venue: str
    listing: str


@lru_cache(maxsize=4096)
def parse_contract(text: str) -> Contract | None:
    if not 10 < len(text) < 60:
        return None
    for pattern, listing in _SPELLINGS:
        if match := pattern.fullmatch(text.upper()):
            try:
                return _contract(match.groupdict(""), listing)
            except ValueError:
                return None
    return None


def is_index(root: str) -> bool:
    return bool(_INDEX.fullmatch(root.upper()))


def underlying_of(name: str) -> str:
    """SPX for SPXW, AAPL for the adjusted root AAPL1, and CL for the future CLZ26."""
    name = name.upper()
    match = _INDEX.fullmatch(name) or re.fullmatch(r"(\w+?)[FGHJKMNQUVXZ](?:\d\d|[4-9])|([A-Z]+)\d", name)
    return match[match.lastindex or 0] if match else name


def _contract(parts: dict[str, str], listing: str) -> Contract:
    if "letter" in parts:
        is_put, month = divmod(ord(parts["letter"]) - ord("A"), 12)
        parts |= {"side": "CP"[is_put], "month": str(month + 1)}
    month = int(parts["month"]) if parts["month"].isdigit() else month_number(parts["month"].lower())
    day = date(int(parts["year"]) + (2000 if parts["year"] < "80" else 1900), month, int(parts["day"]))
    return Contract(
        root=parts["root"],
        expiry=datetime.combine(day, _CRYPTO_EXPIRY) if listing == "crypto" else day,
        side="call" if parts["side"] == "C" else "put",
        strike=float(parts["strike"].replace("D", "."))
        if "strike" in parts
        else int(parts["thousandths"]) / 1000,
        venue=parts.get("venue", ""),
        listing="index" if parts.get("index") or is_index(parts["root"]) else listing,
    )
