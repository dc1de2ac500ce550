"""What a column's header says: the column's role, and perhaps its unit."""

import re
from functools import lru_cache

from lsv.files.cells.numbers import is_number
from lsv.files.formats.sheet import fold

_VOL_WORD = r"(?:volatility|volatilities|volatilite|volatilitat|volatilidad|volatilita|vola|vols?)"
_VOL = rf"(?:(?:implied|impl|imp|implizite|black|bs)?{_VOL_WORD}(?:implicit[ea])?|iv|ivol|sigma|σ)"
_EXPIRY = r"(?:expiry|expiries|expiration|expirations|expir|expire|expires|exp|xpry|maturity|maturities|mat)"
_STRIKE = r"(?:strikes?|strk|k)"
_RATE = r"(?:rates?|r|ir)"
_CURRENCY = r"(?:[a-z]{3})?"
_PRICE = r"(?:prices?|pric|px|pr)?"
_FORWARD = r"(?:forwards?|fwds?)"
_CLOCK = r"(?:date)?(?:time|timestamp|unix|unixtime|ts)"

# Matched without case, accents, spaces or punctuation. Within a role, an earlier pattern is preferred.
_ROLES = {
    "expiry": (
        rf"(?:time)?(?:to)?{_EXPIRY}(?:time)?|tt[me]|t|tau|τ|yearfrac(?:tions?)?|yf|yte",
        rf"(?:option|contract)?{_EXPIRY}(?:dates?|dt|{_CLOCK})?|exdate|exercisedate|dateof{_EXPIRY}",
        rf"(?:years?|yrs|months?|weeks?|(?:calendar)?days?)(?:(?:to|until)?{_EXPIRY})?|dt[em]",
        r"tenors?|terms?|time|period|pillar|echeance|maturite|laufzeit|falligkeit|verfall|scadenza|vencimiento"
        r"|(?:contract|delivery)month",
    ),
    "strike": (
        rf"(?:abs|absolute|option|market)?{_STRIKE}(?:{_PRICE}|level)|exerciseprice|prixdexercice|basispreis",
        rf"impl(?:ied)?{_STRIKE}",
    ),
    "moneyness": (
        rf"(?:spot)?moneyness(?:spot|ks)?|{_STRIKE}(?:over|to|of|pctof|pct)?(?:spot|s0?)|rel(?:ative)?strike"
        r"|strike(?:rel|ratio)|(?:pct|percent)?ofspot|mny",
    ),
    "forward_moneyness": (
        rf"(?:forward|fwd)moneyness|moneyness(?:forward|fwd|kf)|{_STRIKE}(?:over|to|of|pctof)?(?:forward|fwd|f)",
    ),
    "log_moneyness": (r"(?:log|ln)(?:forward|fwd)?(?:moneyness|kf|strike)",),
    "delta": (r"(?:call|put)?(?:deltas?|δ)(?:call|put)?",),
    "vol": (
        rf"(?:mid|mark|market|mkt){_VOL}|{_VOL}(?:mid|mean|mark|market|mkt)|ivm",
        rf"(?!vols?$){_VOL}|{_VOL}1545|sigma(?:imp|bs|implied)|implied",
        r"vols?",
    ),
    "bid_vol": (rf"bid{_VOL}|{_VOL}bid|ivb",),
    "ask_vol": (rf"(?:ask|offer){_VOL}|{_VOL}(?:ask|offer)|iva",),
    # Cboe's files have quotes at 15:45 and at the close, when spreads are wider.
    "bid": (rf"(?:best|px)?bid{_PRICE}(?:1545)?", r"bideod|closebid"),
    "ask": (rf"(?:best|px)?(?:ask|offer){_PRICE}(?:1545)?", r"askeod|closeask"),
    "price": (
        rf"(?:px)?(?:mid|midpoint|mark){_PRICE}",
        rf"(?:option|market|mkt)?(?:prices?|premium)|(?:px|daily)?(?:settle(?:m|ment)?|sttlm){_PRICE}",
        rf"(?:px)?(?:last|latest|lastsale|lasttraded){_PRICE}|ltp",
        rf"(?:close|closing|cls){_PRICE}",
    ),
    "calls": (r"calls?",),
    "puts": (r"puts?",),
    "side": (
        r"(?:option|optn?|contract)(?:type?|tp|side|right)|callput|putcall|cp(?:flag)?|pc",
        r"type|right|side|kind",
    ),
    "exercise": (r"(?:exercise|option|contract)?style|exercise(?:type)?",),
    "am_settlement": (r"amsettle(?:ment|d)?",),
    "contract": (r"(?:contract|option|occ)(?:symbol|name|id)?|instrument(?:name)?",),
    "root": (r"(?:option)?root(?:symbol)?",),
    "symbol": (
        r"(?:underlying|act|stock)?(?:sym|symbol|ticker)|tckrsymb|(?:currency|ccy)?pair|secid|underlyingname",
        r"(?:stock|asset|security|company|product|index|underlying(?=.))(?:code|name|id)?|name"
        r"|(?!exch|deliv|curr|ccy|cond|settle|exp|month|side|type|ex[ae]r)[a-z]*(?:code|ticker)",
    ),
    "spot": (
        r"(?:fx)?spot(?:price|px|rate|ref|level)?|(?:ref|reference)spot|s0?",
        r"index(?:price|px|last|level|close|spot)|estimateddeliveryprice",
        r"(?:active)?(?:underlying|undrlyg|stock|stk)(?:price|pric|px|last|level|close|spot|value)(?:1545|close)?"
        r"|underlying",
    ),
    "spot_bid": (r"(?:underlying|stock)bid(?:1545)?", r"underlyingbideod"),
    "spot_ask": (r"(?:underlying|stock)ask(?:1545)?", r"underlyingaskeod"),
    "as_of": (
        r"asof(?:date)?|(?:valuation|val|value|quote|pricing|snapshot|reference|ref|market|data|cob|business|act"
        r"|eval|evaluation|download|observation)date|datepulled",
        r"(?:trade|trading)?date|traddt|bizdt|reference",
        rf"(?:quote|snapshot|creation)(?:read)?{_CLOCK}",
        r"timestamp|datetime",
    ),
    "forward": (
        rf"(?:implied|impl?|i|atm|outright|synthetic)?{_FORWARD}(?:{_PRICE}|level|rates?|outright)|f0?|outrights?"
        rf"|(?:underlying)?(?:futures?|fut)(?:{_PRICE}|settle|level)",
    ),
    "forward_points": (rf"(?:{_FORWARD}|swap)(?:points|pts|pips)(?:mid|pips)?",),
    "discount_factor": (r"disc(?:ount)?factors?|discount|dfs?|(?:df|discountfactor)(?:dom|domestic)|domdf",),
    "rate": (
        rf"(?:zero|interest|riskfree|discount)?{_RATE}|zero|riskfree|rfr|rd|irate|taux|zins"
        rf"|{_RATE}(?:domestic|dom){_CURRENCY}|(?:domestic|dom){_CURRENCY}(?:interest|zero)?{_RATE}{_CURRENCY}",
    ),
    "dividend_yield": (
        r"(?:implied|impl?)?(?:dividend|div|dvd)(?:yields?|yld|rate)|(?:implied|impl?)(?:yield|yld)|yieldrate|q"
        rf"|{_RATE}(?:foreign|for|fgn){_CURRENCY}|(?:foreign|for|fgn){_CURRENCY}(?:interest|zero)?{_RATE}{_CURRENCY}",
    ),
    # The foreign rate in FX, and the risk-free rate anywhere else.
    "rf": (r"rf(?:rate)?",),
}
VOL_ROLES = ("vol", "bid_vol", "ask_vol")
PRICE_ROLES = ("price", "bid", "ask")
STRIKE_ROLES = ("strike", "moneyness", "forward_moneyness", "log_moneyness", "delta")
CURVE_ROLES = ("spot", "forward", "forward_points", "rate", "rf", "dividend_yield", "discount_factor")
SIDED_ROLES = (*VOL_ROLES, *PRICE_ROLES, "strike", "contract", "symbol")
"""Those that a call and a put on one row each have, as `call_bid` and `put_bid`."""
ROLES = (
    *(role for role in _ROLES if role != "rf"),
    *(f"{side}_{role}" for side in ("call", "put") for role in SIDED_ROLES),
    "ignore",
)
_SIDED = [
    (side, re.compile(pattern))
    for side in ("call", "put")
    for word in (f"{side}s?", f"{side[0]}e", side[0])
    for pattern in (f"{word}(..+)", f"(..+?){word}")
]

_UNITS = {
    "percent": r"%|pct|percent(?:age)?|(?:vol)?(?:points|pts)",
    "decimal": r"decimals?",
    "years": r"years?|yrs?|y|yearfrac(?:tion)?|yf|annees|jahre",
    "months": r"months?|mths?|mois|monate",
    "weeks": r"weeks?|wks?",
    "days": r"days?|d|dt[em]|jours|tage",
}
_UNIT_SUFFIX = "(?:in)?(?:" + "|".join(_UNITS.values()) + ")"
_PATTERNS = [
    (role, rank, re.compile(pattern), re.compile(f"(?:{pattern}){_UNIT_SUFFIX}"))
    for role, patterns in _ROLES.items()
    for rank, pattern in enumerate(patterns)
]
_UNITLESS = ("symbol", "root", "contract", "side", "exercise", "as_of", "price")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def squash(header: str) -> str:
    return re.sub(r"[\W_]", "", fold(header[:80]))


@lru_cache(maxsize=4096)
def role_of(header: str) -> tuple[str | None, int]:
    """The header's role, and its rank among the headers of that role: lower is better."""
    if is_number(header):
        return None, 0
    names = (squash(header), squash(_BRACKETS.sub("", header[:80])))
    for name in names:
        if (found := _role(name))[0]:
            return found
        for side, pattern in _SIDED:
            if (match := pattern.fullmatch(name)) and (found := _role(match[1]))[0] in SIDED_ROLES:
                return f"{side}_{found[0]}", found[1]
    return None, 0


def unsided(role: str | None) -> str | None:
    return role and role.removeprefix("call_").removeprefix("put_")


def _role(name: str) -> tuple[str | None, int]:
    for role, rank, bare, _ in _PATTERNS:
        if bare.fullmatch(name):
            return role, rank
    for role, rank, _, with_unit in _PATTERNS:
        if len(name) > 3 and role not in _UNITLESS and with_unit.fullmatch(name):
            return role, rank
    return None, 0


def unit_of(header: str) -> str | None:
    """The unit in "Vol (%)", "expiry_years" or "DaysToExpiry"."""
    words = re.findall(r"%|[^\W\d_]+", fold(header[:200]))
    for unit, pattern in _UNITS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    # Words run together hold only the long spellings safely.
    return next((unit for unit in _UNITS if unit in squash(header)), None)
