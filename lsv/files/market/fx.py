"""FX tables: a row a tenor, with the at-the-money vol and wings by delta."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

from lsv.diagnostics import InputError
from lsv.documents.market import MarketSchema
from lsv.files.cells.column_roles import squash
from lsv.files.cells.context import FileContext, listing
from lsv.files.cells.dates import as_tenor
from lsv.files.cells.numbers import has_percent_sign, is_blank, tidy
from lsv.files.cells.table import Column, Table
from lsv.files.cells.units import as_decimal, read_vols, vol_unit
from lsv.files.formats.sheet import Row, cell_at, text_of
from lsv.files.market.curves import read_underlying
from lsv.files.market.expiries import with_expiries
from lsv.market.times import tenor_years
from lsv.validation.errors import RequestError
from lsv.validation.explain import validate

_KINDS = {
    "risk_reversal": "rr|riskrev(?:ersal)?s?|r",
    "butterfly": "bf|b?fly|butterfly|butterflies|str(?:angle)?|stg|st|b",
    "market": "ms|(?:market|mkt|broker)(?:strangle|str|fly|bf|butterfly)",
    "smile": "ss|smile(?:strangle|str|fly|bf|butterfly)",
    "call": "c|call",
    "put": "p|put",
}
_DELTA = r"(?:delta|d|δ)?0?(?P<delta>[1-4]\d|5)(?:delta|d|δ)?"
_QUOTES = [("atm", re.compile(r"atm(?:f|dn|dns|s|forward|fwd|straddle)?|atthemoney|dns|50(?:delta|d|δ)"))] + [
    (kind, re.compile(pattern))
    for kind, names in _KINDS.items()
    for pattern in (f"{_DELTA}(?:{names})", f"(?:{names}){_DELTA}")
]
_FILLER = re.compile(r"volatility|vols?|mid|pct|percent|bid|ask|offer")
_ON_CURRENCY = re.compile(
    r"\b((?i:call|put)) (?!VOL|MID|BID|ASK)([A-Z]{3})\b|\b([A-Z]{3}) (?=(?i:call|put)\b)"
)
_CONVENTIONS = {
    "delta": "spot or forward",
    "premium_adjusted": "true or false",
    "atm": "delta_neutral or forward",
    "strangle": "smile or market",
}

Quote = tuple[str, float]
"""A kind of quote, and its delta."""
_ATM: Quote = ("atm", 0.5)


def quote_of(header: str) -> Quote | None:
    name = _FILLER.sub("", squash(_ON_CURRENCY.sub(r"\1", header[:80])))
    for kind, pattern in _QUOTES:
        if match := pattern.fullmatch(name):
            return _ATM if kind == "atm" else (kind, int(match["delta"]) / 100)
    return None


def is_fx_header(header: Row) -> bool:
    quotes = {quote_of(cell.text) for cell in header} - {None}
    return _ATM in quotes and len(quotes) > 1


def with_groups(header: Row, above: Row) -> Row:
    """The header with the groups above it, for "Bid" under "25D RR" and "25D" under "Risk reversal"."""
    merged, group = [], ""
    for index, cell in enumerate(header):
        over = cell_at(above, index).text
        group = over or group
        joined = f"{group} {cell.text}"
        if not quote_of(cell.text) and (over or cell.text) and quote_of(joined):
            cell = cell._replace(text=joined)
        merged.append(cell if cell.text else cell._replace(text=over))
    return merged


def read_fx(reading: FileContext, table: Table) -> dict[str, Any]:
    if not table.having("expiry") and not reading.options.expiry:
        filled = [column for column in table.columns if not column.is_empty] or table.columns
        first = next((c for c in filled if c.mostly(lambda cell: as_tenor(cell.text))), filled[0])
        table = table if quote_of(first.header.text) else table.swap(first, replace(first, role="expiry"))
    table = with_expiries(reading, table)
    if expired := [expiry.spelling for expiry in table.expiries if expiry.years <= 0]:
        reading.note("file_values_skipped", f"Expired smiles were left out: {listing(expired)}.")
    table = table.keep([expiry.years > 0 for expiry in table.expiries])
    if len(set(table.expiries)) < len(table):
        repeated = next(expiry for expiry in table.expiries if table.expiries.count(expiry) > 1)
        raise InputError(
            "file", f"the expiry {repeated.spelling} has several smiles; keep one pair and one day"
        )
    _check_currency(reading, table)
    columns = {
        quote: [replace(column, cells=reading.numeric(column.cells)) for column in found]
        for quote, found in _quote_columns(table).items()
    }
    unit = _unit(reading, columns)
    mids = {quote: _mids(reading, found, unit) for quote, found in columns.items()}
    plausible = read_vols(reading, columns[_ATM][-1].cells, unit)
    smiles: list[dict[str, Any]] = []
    faults: list[str] = []
    for row, expiry in enumerate(table.expiries):
        quotes = {quote: mid for quote in mids if (mid := mids[quote][row]) is not None}
        place = f"{expiry.spelling} (line {columns[_ATM][0].cells[row].line})"
        if _ATM in quotes and plausible[row]:
            wings = _wings(place, quotes, faults)
            smiles.append({"expiry": expiry.spelling, "atm": quotes[_ATM], "wings": wings})
        else:
            faults.append(f"{place} has no at-the-money vol")
    reading.drop(faults, len(faults) + sum(len(smile["wings"]) for smile in smiles))
    conventions = _conventions(reading, {kind for kind, _ in columns})
    market = read_underlying(reading, table, fx=True).as_json()
    if "rate" not in market:
        raise InputError("rate", "FX strikes depend on the domestic rate; set `rate`, or add a column r_dom")
    if "dividend_yield" not in market and "forwards" not in market:
        raise InputError(
            "dividend_yield",
            "FX strikes depend on the foreign rate; set `dividend_yield`, or add a column r_for or forward",
        )
    market["surface"] = {"type": "fx", "conventions": conventions, "smiles": smiles}
    return _without_impossible_smiles(reading, market)


def _without_impossible_smiles(reading: FileContext, market: dict[str, Any]) -> dict[str, Any]:
    """Where most are impossible, the conventions are at fault, and all stay for the market's own refusal."""
    kept, faults = [], []
    dated = {"as_of": reading.as_of.isoformat()} if reading.as_of else {}
    for smile in market["surface"]["smiles"]:
        try:
            validate(
                MarketSchema, market | dated | {"surface": market["surface"] | {"smiles": [smile]}}
            ).to_market()
            kept.append(smile)
        except (InputError, RequestError) as error:
            faults.append(f"the {smile['expiry']} smile ({str(error).partition(': ')[2]})")
    if len(faults) >= len(kept):
        return market
    reading.drop(faults)
    return market | {"surface": market["surface"] | {"smiles": kept}}


def _quote_columns(table: Table) -> dict[Quote, list[Column]]:
    columns: dict[Quote, list[Column]] = defaultdict(list)
    for column in table.having(None):
        if quote := quote_of(column.header.text):
            columns[quote].append(table.use(column))
    if _ATM not in columns:
        raise InputError("file", "the FX table has no at-the-money vols; add a column ATM")
    return columns


def _check_currency(reading: FileContext, table: Table) -> None:
    """A call on the second currency of a pair is a put on the pair."""
    matches = (_ON_CURRENCY.search(column.header.text) for column in table.columns)
    named = sorted({match[2] or match[3] for match in matches if match})
    titles = re.sub("[ ,/]", "", " ".join(map(text_of, table.notes[:10])))
    if len(named) > 1 or (
        named
        and re.search(rf"(?<![A-Z])(?!VOL|ATM)[A-Z]{{3}}{named[0]}", titles)
        and not re.search(rf"{named[0]}[A-Z]{{3}}", titles)
    ):
        raise InputError(
            "file",
            f"the calls and puts are on {listing(named)}; give those on the first currency of the pair",
        )
    if named:
        reading.inferred(f"The options are on {named[0]}, so the spot is the price of one {named[0]}", "spot")


def _unit(reading: FileContext, columns: dict[Quote, list[Column]]) -> str:
    """The at-the-money vols show the unit; spreads are too small to."""
    if not reading.options.vol_unit and any(map(has_percent_sign, columns[_ATM][0].cells)):
        for cell in (cell for found in columns.values() for column in found for cell in column.cells):
            if not is_blank(cell) and not has_percent_sign(cell) and reading.number(cell):
                raise InputError(
                    "vol_unit",
                    f"{cell} lacks the percent sign of the ATM vols; set `vol_unit` to percent or decimal",
                )
    return vol_unit(reading, columns[_ATM])


def _mids(reading: FileContext, columns: list[Column], unit: str) -> list[float | None]:
    """Each row's quote, from one column or from a bid and an ask."""
    sided = [column for column in columns if re.search("bid|ask|offer", squash(column.header.text))]
    chosen = [column for column in columns if column not in sided] or sided
    if len(chosen) != (2 if chosen is sided else 1):
        headers = listing([column.header for column in columns])
        raise InputError(
            "file", f"each FX quote needs one column, or a bid and an ask, but there is {headers}"
        )
    if chosen is sided:
        reading.note("file_inferred", "FX quotes are taken midway between bid and ask.")
    return [
        None
        if any(map(is_blank, cells))
        else tidy(sum(as_decimal(reading, cell, unit) for cell in cells) / len(cells))
        for cells in zip(*(column.cells for column in chosen), strict=True)
    ]


def _wings(place: str, quotes: dict[Quote, float], faults: list[str]) -> list[dict[str, float]]:
    """Those that are whole and plausible. The others are added to `faults`."""
    atm, wings = quotes[_ATM], []
    for delta in sorted({delta for kind, delta in quotes if kind != "atm"}, reverse=True):
        at = {kind: value for (kind, own), value in quotes.items() if own == delta}
        flies = [at[kind] for kind in ("butterfly", "market", "smile") if kind in at]
        if "risk_reversal" in at and len(flies) == 1:
            risk_reversal, butterfly = at["risk_reversal"], flies[0]
        elif {"call", "put"} <= at.keys():
            risk_reversal = round(at["call"] - at["put"], 14)
            butterfly = round((at["call"] + at["put"]) / 2 - atm, 14)
        else:
            faults.append(
                f"at {100 * delta:g} delta, {place} has {listing(list(at))}, and not a risk reversal and one "
                "butterfly, or a call and a put"
            )
            continue
        # Calls and puts show their own level; a butterfly as large as ATM was written as a whole vol.
        if (
            (flies and abs(butterfly) > 0.75 * atm)
            or abs(risk_reversal) >= 2 * (atm + butterfly)
            or butterfly > 5 * atm
        ):
            faults.append(
                f"at {100 * delta:g} delta, {place} has a risk reversal of {risk_reversal:.2%} and a "
                f"butterfly of {butterfly:.2%}, which is no spread over the ATM vol of {atm:.2%}"
            )
        else:
            wings.append({"delta": delta, "risk_reversal": risk_reversal, "butterfly": butterfly})
    return wings


def _conventions(reading: FileContext, kinds: set[str]) -> dict[str, Any]:
    options = reading.options
    conventions = {name: getattr(options, name) for name in _CONVENTIONS}
    # Call and put vols are points of the smile, so their butterfly is a smile strangle.
    named = {"smile" if kind in ("call", "put") else kind for kind in kinds} & {"smile", "market"}
    if len(named) > 1 or (named and "butterfly" in kinds):
        raise InputError("file", "the FX table mixes kinds of strangle; keep the columns of one kind")
    if "call" in kinds and options.strangle == "market":
        raise InputError(
            "strangle", "the table has call and put vols, not market strangles; set `strangle` to smile"
        )
    if named and options.strangle is None:
        conventions["strangle"] = named.pop()
        reading.inferred(f"The headers name {conventions['strangle']} strangles", "strangle")
    if missing := [name for name, value in conventions.items() if value is None]:
        remedies = ", ".join(f"`{name}` to {_CONVENTIONS[name]}" for name in missing)
        raise InputError(missing[0], f"FX conventions are never guessed; set {remedies}")
    switches: dict[str, dict[str, str]] = defaultdict(dict)
    for name, tenor in (("delta", options.forward_delta_after), ("atm", options.forward_atm_after)):
        if tenor is None:
            continue
        if (after := as_tenor(tenor)) is None:
            raise InputError(
                f"forward_{name}_after", f"{tenor!r} is not a tenor; set `forward_{name}_after` as 1Y or 18M"
            )
        switches[after][name] = "forward"
    if switches:
        conventions["switches"] = [
            {"after": after, **switches[after]}
            for after in sorted(switches, key=lambda t: tenor_years(t) or 0)
        ]
    return conventions
