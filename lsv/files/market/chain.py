"""Option chains: tables of prices, with a row an option."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from lsv.diagnostics import InputError
from lsv.files.cells.column_roles import PRICE_ROLES, VOL_ROLES, squash
from lsv.files.cells.content_roles import side_of, style_of
from lsv.files.cells.context import FileContext, is_amount, listing
from lsv.files.cells.numbers import has_percent_sign, is_blank, tidy
from lsv.files.cells.option_names import AMERICAN_INDICES, is_index, underlying_of
from lsv.files.cells.table import Column, FileExpiry, Table
from lsv.files.market.curves import FORWARDS_MADE, FileCurves, read_underlying, settles_in_coin
from lsv.files.market.selection import one_surface
from lsv.files.market.sides import slope_votes
from lsv.files.market.strikes import read_strikes

_BARE_VOL_RANK = 2  # That of "Vol", which beside prices is often the volume.
_LAST_TRADE_RANK = 2
_AS_VOLS = {"price": "vol", "bid": "bid_vol", "ask": "ask_vol"}


def with_quotes_told_apart(reading: FileContext, table: Table) -> Table:
    """The table with a Bid and an Ask around the vol taken as vols, and a Vol of whole numbers as volume."""
    layout = reading.options.layout
    for column in table.having("bid_vol", "ask_vol") if table.having("bid") and table.having("ask") else ():
        if not column.stated and squash(column.header.text).endswith("vol") and _counts(reading, column):
            table = table.swap(column, replace(column, role=None))
    if not table.having("bid_vol", "ask_vol") and layout != "chain":
        unlabelled = layout == "long" and not table.having("vol")
        if unlabelled or _lie_around_the_vol(reading, table):
            roles = PRICE_ROLES if unlabelled else ("bid", "ask")
            columns = [
                replace(c, role=_AS_VOLS[str(c.role)]) if c.role in roles else c for c in table.columns
            ]
            return replace(table, columns=columns)
    for column in table.having("vol") if table.having(*PRICE_ROLES) else ():
        counts = _counts(reading, column)
        if column.rank == _BARE_VOL_RANK and counts and max(counts) > 5 * min(counts):
            table = table.swap(column, replace(column, role=None))
    return table


def _counts(reading: FileContext, column: Column) -> list[float]:
    """The column's numbers, if all are whole."""
    counts = [reading.number(cell) for cell in column.distinct if is_amount(cell) and "%" not in cell.text]
    return counts if all(count.is_integer() for count in counts) else []


def _lie_around_the_vol(reading: FileContext, table: Table) -> bool:
    columns = [table.having(role) for role in ("bid", "vol", "ask")]
    if any(len(found) != 1 for found in columns) or columns[0][0].stated:
        return False
    rows = [
        cells
        for cells in zip(*(found[0].cells for found in columns), strict=True)
        if all(map(is_amount, cells))
    ]
    around = sum(bid <= vol <= ask for bid, vol, ask in (map(reading.number, cells) for cells in rows))
    return around > 0.75 * len(rows)


def is_chain(reading: FileContext, table: Table) -> bool:
    """Bid and ask prices outrank a vendor's vols, which rest on its own forward."""
    if reading.options.layout:
        return reading.options.layout == "chain"
    priced, in_vols = (any(c.stated for c in table.having(*roles)) for roles in (PRICE_ROLES, VOL_ROLES))
    if priced != in_vols:
        return priced
    listings = set(table.texts("listing"))
    spreads = table.having("bid") and table.having("ask") and table.having("side")
    if table.having("bid_vol") and table.having("ask_vol"):
        return bool(spreads and listings & {"stock", "index"} and not table.having("forward"))
    if table.having("vol") and "crypto" in listings:
        return False  # An exchange's mark, on forwards that it lists.
    return bool(spreads or (table.having(*PRICE_ROLES) and not table.having("vol")))


def read_chain(reading: FileContext, table: Table) -> dict[str, Any]:
    single = any(column.stated for column in table.having("price")) or not (
        table.having("bid") and table.having("ask")
    )
    roles = ("price", "price") if single else ("bid", "ask")
    if not table.having(roles[0]):
        raise InputError(
            "columns",
            "a chain needs a bid and an ask, or one price an option; set `columns`, as price=HEADER",
        )
    if not table.having("side"):
        raise InputError(
            "side",
            "nothing says whether the prices are of calls or of puts; set `side` to call or put, or `layout` "
            "to long if they are vols",
        )
    table = one_surface(reading, table, roles[0])
    underlying = read_underlying(reading, table)
    strikes = read_strikes(reading, table, underlying)
    columns = [table.get(role) for role in roles]
    if not (columns[0] and columns[1]):
        raise InputError("file", "the options that were chosen have no prices")
    bids, asks = (_prices(reading, column, underlying.spot) for column in (columns[0], columns[1]))
    sides = [str(side_of(cell)) for cell in table.having("side")[0].cells]
    _check_prices(reading, table, columns[0], sides, strikes, bids)
    _report_choice(reading, table, columns[0], columns[1])
    worth = dict.fromkeys(table.expiries, 1.0)
    if _in_underlying(reading, table, max(filter(None, bids + asks)), underlying.spot):
        worth = _worth_of_underlying(reading, table, underlying)

    # A repeat goes in a row of its own, for the chain keeps the tightest.
    options: dict[tuple[FileExpiry, float], list[dict[str, float]]] = defaultdict(list)
    for expiry, strike, side, bid, ask in zip(table.expiries, strikes, sides, bids, asks, strict=True):
        prices = {
            f"{side}_{end}": tidy(price * worth[expiry])
            for end, price in (("bid", bid), ("ask", ask))
            if price is not None
        }
        rows = options[expiry, strike]
        if rows and all(rows[-1].get(name, price) == price for name, price in prices.items()):
            rows[-1] |= prices
        elif prices:
            rows.append(prices)
    if unpriced := sum(not rows for rows in options.values()):
        reading.note("file_values_skipped", f"There are no prices at {unpriced} of the strikes.")
    surface = {
        "type": "chain",
        "options": [
            {"expiry": expiry.spelling, "strike": strike, **prices}
            for (expiry, strike), rows in options.items()
            for prices in rows
        ],
    }
    return underlying.as_json() | {"surface": surface | _exercise(reading, table)}


def _prices(reading: FileContext, column: Column, spot: float) -> list[float | None]:
    """None for a hole. A percentage is a share of the spot."""
    cells = reading.numeric(column.cells)
    signed = list(filter(has_percent_sign, cells))
    if signed and not column.mostly(has_percent_sign):
        reading.drop([f"{cell} is a percentage among prices" for cell in signed])
        cells = [cell._replace(text="") if has_percent_sign(cell) else cell for cell in cells]
    elif signed and not reading.options.layout:
        raise InputError(
            "layout", f"{signed[0]} could be a vol or a share of the spot; set `layout` to long or chain"
        )
    prices = [
        None if is_blank(cell) else reading.number(cell) * (spot / 100 if has_percent_sign(cell) else 1)
        for cell in cells
    ]
    reading.drop(
        [f"{cell} is a negative price" for cell, price in zip(cells, prices, strict=True) if (price or 0) < 0]
    )
    return [None if (price or 0) < 0 else price for price in prices]


def _check_prices(
    reading: FileContext,
    table: Table,
    column: Column,
    sides: list[str],
    strikes: list[float],
    bids: list[float | None],
) -> None:
    """Calls fall with the strike and puts rise, which vols, or swapped sides, do not."""
    if not any(bids):
        others = [other for other in table.having("price") if other is not column]
        remedy = f"set `columns` to price={others[0].reference}" if others else "export it again"
        raise InputError(
            "columns" if others else "file",
            f"{column.header} has no price above 0, as when the market is shut; {remedy}",
        )
    smiles: dict[tuple[str, FileExpiry], list[tuple[float, float]]] = defaultdict(list)
    for expiry, side, strike, bid in zip(table.expiries, sides, strikes, bids, strict=True):
        smiles[side, expiry] += [(strike, bid)] if bid else []
    for side, sign in (("call", -1), ("put", 1)):
        votes = [vote for (own, _), points in smiles.items() if own == side for vote in slope_votes(points)]
        if len(votes) > 2 and votes.count(sign) <= 0.6 * len(votes) and not reading.options.layout:
            raise InputError(
                "layout",
                f"the {side}s' prices do not {'rise' if sign > 0 else 'fall'} with the strike, as if they "
                "were vols or of the other side; set `layout` to long to read vols, or to chain to take "
                "them as they are",
            )


def _report_choice(reading: FileContext, table: Table, bids: Column, asks: Column) -> None:
    if bids.role == "price":
        reading.note("file_inferred", "The file has one price an option, which is taken as both bid and ask.")
        if bids.rank >= _LAST_TRADE_RANK:
            reading.assumed(
                f"The prices are last trades, {bids.header.text!r}, which may be stale", "columns"
            )
    if len(table.having(bids.role)) > 1:
        names = listing(list(dict.fromkeys(repr(column.header.text) for column in (bids, asks))))
        reading.inferred(f"Of several prices, {names} are used", "columns")
    if vols := table.having("vol") or table.having("bid_vol"):
        reading.inferred(
            f"Vols are implied from the prices, and {vols[0].header.text!r} is not used", "layout"
        )


def _in_underlying(reading: FileContext, table: Table, highest: float, spot: float) -> bool:
    if reading.options.price_unit:
        return reading.options.price_unit == "underlying"
    if "crypto" in table.texts("listing"):
        if in_coin := settles_in_coin(reading, table) and highest < min(0.01 * spot, 50):
            reading.inferred("Prices were read as coins", "price_unit")
        return in_coin
    if highest < min(1e-3 * spot, 5):
        raise InputError(
            "price_unit",
            f"no price is above {highest:g} where the spot is {spot:g}, as if they were in units of the "
            "underlying; set `price_unit` to underlying or currency",
        )
    return False


def _worth_of_underlying(reading: FileContext, table: Table, curves: FileCurves) -> dict[FileExpiry, float]:
    """Today's value of a unit of the underlying at each expiry."""
    reading.note(FORWARDS_MADE, "Prices in units of the underlying were converted with the file's curves.")
    if curves.has_rate and not curves.forwards and curves.dividend_yield is None:
        raise InputError(
            "dividend_yield",
            "prices in units of the underlying need its forwards, which a rate alone does not give; "
            "set `dividend_yield` too, or give no rate",
        )
    return {expiry: curves.forward(expiry) * curves.discount(expiry) for expiry in set(table.expiries)}


def _exercise(reading: FileContext, table: Table) -> dict[str, str]:
    """From the option, else a column, else where the contracts are listed."""
    if reading.options.exercise:
        return {"exercise": reading.options.exercise}
    if column := table.get("exercise"):
        styles = sorted(set(filter(None, map(style_of, column.distinct))))
        if len(styles) > 1:
            raise InputError(
                "where",
                f"{column.header} holds both American and European options; set `where` to one kind, as "
                f"{column.reference}={column.distinct[0].text}",
            )
        if styles:
            return {"exercise": styles[0]}
    listings = set(table.texts("listing"))
    names = [column.distinct[0].text for column in table.having("root", "symbol")]
    if AMERICAN_INDICES & set(map(underlying_of, names)):
        return {"exercise": "american"}
    if listings & {"index", "crypto"} or any(map(is_index, names)):
        return {"exercise": "european"}
    if "stock" in listings:
        reading.assumed(
            f"Options on {names[-1]} were taken as American, as a listed stock's or fund's are", "exercise"
        )
        return {"exercise": "american"}
    say = reading.assumed if names else reading.inferred
    say("The options were taken as European, though most on single stocks and funds are American", "exercise")
    return {}
