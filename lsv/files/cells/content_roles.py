"""The roles that a column's cells show, whatever its header says."""

import re
from dataclasses import replace

from lsv.files.cells.column_roles import squash
from lsv.files.cells.context import FileContext, is_amount
from lsv.files.cells.dates import as_tenor
from lsv.files.cells.numbers import is_number
from lsv.files.cells.option_names import parse_contract
from lsv.files.cells.table import Column, Table
from lsv.files.formats.sheet import Cell

_SIDES = {word: side for side in ("call", "put") for word in (side, f"{side}s", side[0], f"{side[0]}e")}
_STYLES = {word: style for style in ("american", "european") for word in (style, style[:4], style[0])}
_SIDED_STRIKE = re.compile(r"([\d.,]+) ?([CP])")


def side_of(cell: Cell) -> str | None:
    return _SIDES.get(squash(cell.text))


def style_of(cell: Cell) -> str | None:
    return _STYLES.get(squash(cell.text))


def with_roles_checked(reading: FileContext, table: Table) -> Table:
    table = replace(
        table, columns=[c if c.stated else replace(c, role=_role(reading, table, c)) for c in table.columns]
    )
    for column in table.having("strike")[:1]:
        if not table.having("side") and column.mostly(lambda cell: _SIDED_STRIKE.fullmatch(cell.text)):
            strikes = [cell._replace(text=cell.text.rstrip("CP ")) for cell in column.cells]
            sides = [cell._replace(text=cell.text[-1:]) for cell in column.cells]
            table = table.swap(column, replace(column, cells=strikes)).plus(
                Column(column.header, sides, "side")
            )
    return table


def _role(reading: FileContext, table: Table, column: Column) -> str | None:
    role, name = column.role, squash(column.header.text)
    numeric = column.mostly(lambda cell: is_number(cell.text))
    if not numeric and column.mostly(lambda cell: parse_contract(cell.text)):
        return role if role in ("calls", "puts", "call_contract", "put_contract") else "contract"
    if role in (None, "side", "exercise", "contract"):
        sides = set(map(side_of, column.distinct[:100])) - {None}
        if (sides and role == "side") or (len(sides) == 2 and column.mostly(side_of)):
            return "side"
        if column.mostly(lambda cell: style_of(cell) and (role == "exercise" or len(cell.text) > 1)):
            return "exercise"
        return role if role == "contract" else None
    if name == "price" and len(column.distinct) == 1 and len(column.cells) > 3 and table.having("bid"):
        return role if table.having("spot") else "spot"  # No option's price is the same at every strike.
    if name == "premium" and any(_is_multiple(reading, column, other) for other in table.having("price")):
        return None
    if name == "underlying" and not numeric:
        return "symbol"
    if name == "time":  # Unless it counts the time to expiry, it is that of the last trade.
        fits = column.mostly(lambda cell: as_tenor(cell.text) or (numeric and not reading.is_moment(cell)))
    elif role == "as_of":
        fits = name == "date" or column.mostly(reading.is_moment)
    else:
        fits = role != "forward" or column.unit != "percent"
    return role if fits else None


def _is_multiple(reading: FileContext, column: Column, prices: Column) -> bool:
    """Whether it is the price of a whole contract: the other, times the contract's size."""
    rows = [row for row in zip(column.cells, prices.cells, strict=True) if all(map(is_amount, row))]
    sizes = [reading.number(whole) / reading.number(one) for whole, one in rows if reading.number(one) > 0]
    return len(sizes) > 1 and max(sizes) < 1.01 * min(sizes) and min(sizes) > 2
