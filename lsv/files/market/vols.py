"""Tables of vols, with a row a quote."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from lsv.diagnostics import InputError
from lsv.files.cells.column_roles import VOL_ROLES
from lsv.files.cells.content_roles import side_of
from lsv.files.cells.context import FileContext, listing
from lsv.files.cells.numbers import tidy
from lsv.files.cells.table import FileExpiry, Table
from lsv.files.cells.units import read_vols, vol_unit
from lsv.files.formats.sheet import Cell
from lsv.files.market.curves import FileCurves, read_underlying
from lsv.files.market.selection import one_surface
from lsv.files.market.strikes import read_strikes, strike_column

_WIDEST_ASK = 30  # times the vol


def read_long(reading: FileContext, table: Table) -> dict[str, Any]:
    if not table.having("vol") and not (table.having("bid_vol") and table.having("ask_vol")):
        raise table.lacks("vol")
    table = one_surface(reading, table, "vol" if table.having("vol") else "bid_vol")
    underlying = read_underlying(reading, table)
    vols = _vols(reading, table)
    if not any(vols):
        raise InputError("file", "no row has a vol")
    table, vols = table.keep(list(map(bool, vols))), list(filter(None, vols))
    strikes = read_strikes(reading, table, underlying, [quote["vol"] for quote in vols])
    cells = strike_column(reading, table).cells
    reading.drop(
        [f"no strike has the delta {cell}" for cell, k in zip(cells, strikes, strict=True) if math.isnan(k)],
        len(table),
    )
    quotes = [
        {"expiry": expiry.spelling, "strike": strike, **quote}
        for expiry, strike, quote, keep in zip(
            table.expiries, strikes, vols, _preferred(reading, table, strikes, underlying), strict=True
        )
        if keep and not math.isnan(strike)
    ]
    return underlying.as_json() | {"surface": {"type": "quotes", "quotes": quotes}}


def _vols(reading: FileContext, table: Table) -> list[dict[str, float]]:
    """Each row's vol, with its bid and ask if they lie around it. Empty for a row without a vol."""
    columns = {
        role: replace(column, cells=reading.numeric(column.cells))
        for role in VOL_ROLES
        if (column := table.get(role))
    }
    unit = vol_unit(reading, list(columns.values()))
    vols = {role: read_vols(reading, column.cells, unit) for role, column in columns.items()}
    quotes, unquoted, outside = [], [], list[Cell]()
    for row, cell in enumerate(next(iter(columns.values()), strike_column(reading, table)).cells):
        quote = {role: vol for role in vols if (vol := vols[role][row]) is not None}
        if "vol" not in quote and len(quote) == 2:
            quote = {"vol": tidy(sum(quote.values()) / 2)} | quote
        if "vol" not in quote:
            quote = {}
            unquoted += [] if cell.text else [cell.line]
        elif (
            not quote.get("bid_vol", 0)
            <= quote["vol"]
            <= quote.get("ask_vol", quote["vol"])
            < _WIDEST_ASK * quote["vol"]
        ):
            quote = {"vol": quote["vol"]}
            outside.append(cell)
        quotes.append(quote)
    if unquoted:
        reading.note("file_values_skipped", f"A vol is missing on line {listing(sorted(set(unquoted)))}.")
    reading.drop([f"the bid and ask beside {cell}, which do not lie around the vol" for cell in outside])
    return quotes


def _preferred(
    reading: FileContext, table: Table, strikes: list[float], underlying: FileCurves
) -> list[bool]:
    """The rows to keep: not those in the money among strikes that the other side quotes."""
    if not (column := table.get("side")):
        return [True] * len(table)
    sides = list(map(side_of, column.cells))
    quoted: dict[tuple[FileExpiry, str | None], list[float]] = defaultdict(list)
    for expiry, side, strike in zip(table.expiries, sides, strikes, strict=True):
        quoted[expiry, side] += [] if math.isnan(strike) else [strike]
    spans = {key: (min(values), max(values)) for key, values in quoted.items() if values}
    forwards = {expiry: underlying.forward(expiry) for expiry in set(table.expiries)}
    keep = []
    for expiry, side, strike in zip(table.expiries, sides, strikes, strict=True):
        wanted = "call" if strike >= forwards[expiry] else "put"
        low, high = spans.get((expiry, wanted), (math.inf, 0.0))
        keep.append(side == wanted or not low <= strike <= high)
    if not all(keep):
        reading.note(
            "file_values_skipped",
            f"{keep.count(False)} strikes have both calls and puts at or around them; the vol in the money "
            "was left out.",
        )
    return keep
