"""Matrices of vols or prices, unrolled to a row a quote."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from lsv.diagnostics import InputError
from lsv.files.cells.column_roles import CURVE_ROLES, role_of
from lsv.files.cells.context import FileContext, is_amount
from lsv.files.cells.numbers import is_blank, is_number
from lsv.files.cells.table import NO_LABEL, Column, Table, is_value
from lsv.files.formats.sheet import Cell, text_of
from lsv.files.layout.blocks import under
from lsv.files.layout.edges import is_atm
from lsv.files.market.strikes import UNNAMED, centres_on

Strikes = dict[tuple[int, int], Cell]
"""The strike of the vol at each line and column."""

_SAYS_VOLS = re.compile(r"\b(?:vols?|volatilit\w+|iv|sigma)\b", re.IGNORECASE)
_SAYS_PRICES = re.compile(
    r"\b(?:calls?|puts?|options?) (?:prices?|values)|premi(?:ums?|a)\b|^prices?$", re.IGNORECASE
)
_SAYS_STRIKES = re.compile(r"\bstrikes?\b", re.IGNORECASE)


def without_strike_block(table: Table) -> tuple[Table, Strikes]:
    """The table without a block of strikes that has the shape of its block of vols; and those strikes."""
    titles = {row[0].line: text_of(row) for row in table.notes if sum(bool(cell.text) for cell in row) == 1}
    kinds = {
        line: not _SAYS_VOLS.search(text)
        for line, text in titles.items()
        if _SAYS_VOLS.search(text) or _SAYS_STRIKES.search(text)
    }
    key = next(
        (column for column in table.columns if column.header.text or not column.is_empty), table.columns[0]
    )
    blocks: dict[bool, list[int]] = {False: [], True: []}
    for row, is_strike in enumerate(under(table, kinds)):
        label = key.cells[row]
        if not label.text or is_atm(label) or re.search(r"\d", label.text):  # Not a row such as "forward".
            blocks[bool(is_strike)].append(row)
    if not blocks[True] or len(blocks[True]) != len(blocks[False]):
        return table, {}
    strikes = {
        (column.cells[vol].line, column.cells[vol].column): column.cells[strike]
        for column in table.columns
        for vol, strike in zip(blocks[False], blocks[True], strict=True)
    }
    if not is_value(key.header.text) and not any(is_value(key.cells[row].text) for row in blocks[False]):
        numbered = [
            cell._replace(text=f"K{row + 1}") if row in blocks[False] else cell
            for row, cell in enumerate(key.cells)
        ]
        table = table.swap(key, replace(key, cells=numbered))
    return table.keep([row not in blocks[True] for row in range(len(table))]), strikes


def unrolled(reading: FileContext, table: Table, strikes: Strikes, titles: Sequence[str]) -> Table:
    """A matrix with a row an expiry, as a long table. `titles` are the texts that may say what it holds."""
    mistyped = list(filter(_is_mistyped_node, table.columns))
    nodes = [table.use(column) for column in table.columns if column.role == "node"]
    reading.drop(
        [f"{c.header} heads numbers but is no strike or expiry" for c in mistyped], len(mistyped + nodes)
    )
    if not nodes:
        raise InputError("file", "the matrix needs expiries along one edge and strikes along the other")
    label = NO_LABEL._replace(text="strike" if strikes else nodes[0].remark)
    role = role_of(label.text)[0] or UNNAMED
    edge = [column.header for column in nodes]
    if role == "delta" and any(is_number(cell.text) and reading.number(cell) > 100 for cell in edge):
        role = UNNAMED  # A title spoke of deltas, but these are none.
    edge = edge if strikes else _with_atm(reading, edge, role)
    holds = "price" if _holds_prices(reading, nodes, titles) else "vol"
    if holds == "vol":  # Prices may come as a block of calls and a block of puts.
        _refuse_repeats(edge)
        _refuse_repeats([cell for cell in table.columns[0].cells if is_value(cell.text)])

    places = [(row, at) for row in range(len(table)) for at, node in enumerate(nodes) if node.cells[row].text]
    if not places:
        raise InputError("file", "the matrix holds no quotes")
    values = [nodes[at].cells[row] for row, at in places]
    ladder = [
        strikes.get((cell.line, cell.column), edge[at]) for cell, (_, at) in zip(values, places, strict=True)
    ]
    shared = [
        replace(column, cells=[column.cells[row] for row, _ in places], role=_side_role(column))
        for column in table.columns
        if column.role != "node" and column not in mistyped
    ]
    return replace(table, columns=[*shared, Column(label, ladder, role), Column(NO_LABEL, values, holds)])


def _side_role(column: Column) -> str | None:
    """Beside a matrix, a column such as "ATM strike" or "Vol" is none of its quotes."""
    return (
        column.role if column.role in (*CURVE_ROLES, "expiry", "as_of", "side", "symbol", None) else "ignore"
    )


def _holds_prices(reading: FileContext, nodes: list[Column], titles: Sequence[str]) -> bool:
    if reading.options.layout:
        return reading.options.layout == "chain"
    if reading.options.vol_unit or any(map(_SAYS_VOLS.search, titles)):
        return False
    if any(map(_SAYS_PRICES.search, titles)):
        reading.inferred("The matrix holds prices, as its title says", "layout")
        return True
    rows = [
        [reading.number(c) for c in row]
        for row in zip(*(n.cells for n in nodes), strict=True)
        if all(map(is_amount, row))
    ]
    if len(nodes) > 2 and rows and _are_shaped_like_prices(rows):
        raise InputError(
            "layout",
            "the matrix changes steeply with the strike and grows with the expiry, as prices do and vols do "
            "not; set `layout` to chain for prices, or to long for vols",
        )
    return False


def _are_shaped_like_prices(rows: list[list[float]]) -> bool:
    def rises(values: Sequence[float]) -> bool:
        return all(a <= b for a, b in pairwise(values))

    by_strike = all(map(rises, rows)) or all(rises(row[::-1]) for row in rows)
    # Deep in the money, carry can lower a price a little with time.
    by_expiry = any(
        all(b > 0.98 * a for earlier, later in pairwise(order) for a, b in zip(earlier, later, strict=True))
        for order in (rows, rows[::-1])
    )
    steepness = (
        max(max(row) / min(row) for row in rows if min(row) > 0) if any(min(row) > 0 for row in rows) else 1
    )
    return by_strike and by_expiry and steepness > (1.8 if len(rows) > 1 else 6)


def _is_mistyped_node(column: Column) -> bool:
    """Numbers under a header that is not plain words, such as 1O5. Row numbers in column 1 do not count."""
    if column.role or column.cells[0].column == 1 or not any(is_number(cell.text) for cell in column.cells):
        return False
    return is_blank(column.header) or bool(re.search(r"^#|^-?inf|\d.*\d", column.header.text, re.IGNORECASE))


def _with_atm(reading: FileContext, edge: list[Cell], role: str) -> list[Cell]:
    if not any(map(is_atm, edge)):
        return edge
    values = [reading.number(cell) for cell in edge if is_number(cell.text)]
    if values and (role == "delta" or (reading.options.strike_axis or "").endswith("delta")):
        level = "50" if max(map(abs, values)) > 1 else "0.5"
        reading.note("file_inferred", "ATM was read as 50 delta.")
    elif values and (centres_on(values, 1) or centres_on(values, 100)):
        level = "100%"
    else:
        raise InputError("file", "ATM stands among strikes that are not moneyness; write its strike instead")
    return [cell._replace(text=level, typed=True) if is_atm(cell) else cell for cell in edge]


def _refuse_repeats(cells: Sequence[Cell]) -> None:
    """One repeat is a slip, which is reported with the quotes. More are a second matrix."""
    first: dict[str, Cell] = {}
    repeats = [cell for cell in cells if first.setdefault(cell.text, cell) is not cell]
    if len(repeats) > 1:
        raise InputError(
            "file",
            f"{repeats[0]} repeats {first[repeats[0].text]} on an edge of the matrix; keep one matrix a file",
        )
