"""Calls beside puts, turned into a row an option."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from statistics import fmean

from lsv.files.cells.column_roles import (
    PRICE_ROLES,
    SIDED_ROLES,
    STRIKE_ROLES,
    VOL_ROLES,
    role_of,
    squash,
    unsided,
)
from lsv.files.cells.content_roles import side_of
from lsv.files.cells.context import FileContext, is_amount
from lsv.files.cells.numbers import is_number
from lsv.files.cells.option_names import parse_contract
from lsv.files.cells.table import NO_LABEL, Column, Table
from lsv.files.formats.sheet import Cell, Row

_SIDES = ("call", "put")
_OPPOSITE = ([{"call"}, {"put"}], [{"put"}, {"call"}])
_CLEAR = 0.5  # a mean of `slope_votes` that is no accident
_COPY_MARK = re.compile(r"[._ ](?:1|2|x|y)$")  # Data frames rename a repeated header, as Bid.1.


def with_sides_stacked(reading: FileContext, table: Table, above: Row) -> Table:
    """The table with a `side` column, and one `bid` for `call_bid` and `put_bid`, and so on."""
    table = _with_halves_named(reading, table, above)
    table = replace(table, columns=[_with_bare_side_named(table, column) for column in table.columns])
    roles = [role for role in SIDED_ROLES if role != "vol" or not table.having("vol")]
    found = {
        (side, role): column for side in _SIDES for role in roles if (column := table.get(f"{side}_{role}"))
    }
    sides = [side for side in _SIDES if any((side, role) in found for role in (*VOL_ROLES, *PRICE_ROLES))]
    if not sides or (table.having("side") and table.having(*VOL_ROLES, *PRICE_ROLES)):
        return table

    stacked: dict[str | None, Column] = {}
    for (_, role), model in found.items():
        blanks = [cell._replace(text="") for cell in model.cells]
        halves = [found[side, role].cells if (side, role) in found else blanks for side in sides]
        cells = [cell for pair in zip(*halves, strict=True) for cell in pair]
        stacked.setdefault(role, replace(model, cells=cells, role=role))
    shared = [
        replace(column, cells=[cell for cell in column.cells for _ in sides])
        for column in table.columns
        if unsided(column.role) not in (*stacked, "side")
    ]
    labels = [cell._replace(text=side) for cell in table.columns[0].cells for side in sides]
    return replace(table, columns=[*shared, *stacked.values(), Column(NO_LABEL, labels, "side")])


def with_sides_decoded(reading: FileContext, table: Table) -> Table:
    """Any two values name the sides, if prices fall with the strike under one and rise under the other."""
    if any(column.mostly(side_of) for column in table.having("side")):
        return table
    for column in table.having("side", None):
        if len(codes := [cell.text for cell in column.distinct]) != 2:
            continue
        parts = [table.keep([cell.text == code for cell in column.cells]) for code in codes]
        slopes = [_slope(reading, part, prices) for part in parts for prices in part.having(*PRICE_ROLES)[:1]]
        if slopes and min(slopes) < -_CLEAR and max(slopes) > _CLEAR:
            (call, put), code, why = (
                codes[:: 1 if slopes[0] < 0 else -1],
                "file_inferred",
                "their prices show",
            )
        elif squash(column.header.text) == "putcall" and {*codes} == {"0", "1"}:
            call, put, code, why = "1", "0", "file_assumed", "in the FIX protocol"
        else:
            continue
        reading.note(
            code, f"In {column.header.text!r}, {call} was taken for a call and {put} for a put, as {why}."
        )
        sides = [cell._replace(text={call: "call", put: "put"}.get(cell.text, "")) for cell in column.cells]
        return table.swap(column, replace(column, cells=sides, role="side"))
    return table


def slope_votes(points: Iterable[tuple[float, float]]) -> list[int]:
    """For each step between strikes, 1 if the price rises, as a put's does, and −1 if it falls."""
    return [1 if b > a else -1 for (k, a), (next_k, b) in pairwise(sorted(points)) if k != next_k and a != b]


def _with_bare_side_named(table: Table, column: Column) -> Column:
    """A column "Calls" holds their prices or their names. Two columns of names each show their own side."""
    if column.role == "contract":
        sides = {c: {_side_in(cell) for cell in c.distinct[:20]} - {None} for c in table.having("contract")}
        if column in sides and list(sides.values()) in _OPPOSITE:
            return replace(column, role=f"{sides[column].pop()}_contract")
    if column.role not in ("calls", "puts"):
        return column
    held = "price" if column.mostly(lambda cell: is_number(cell.text)) else "contract"
    return replace(column, role=f"{column.role[:-1]}_{held}")


def _with_halves_named(reading: FileContext, table: Table, above: Row) -> Table:
    """The table with one of each repeated header given to the calls, and the other to the puts."""
    by_name = defaultdict(list)
    for column in table.columns:
        by_name[squash(_COPY_MARK.sub("", column.header.text))].append(column)
    pairs = [
        (pair, role)
        for pair in by_name.values()
        if len(pair) == 2
        and (role := pair[0].role or pair[1].role or role_of(_COPY_MARK.sub("", pair[0].header.text))[0])
        and role in (*SIDED_ROLES, "side")
    ]
    if not any(role in (*VOL_ROLES, *PRICE_ROLES) for _, role in pairs):
        return table
    if (left := _left_side(reading, table, pairs, above)) is None:
        return table
    for pair, role in pairs:
        for column, side in zip(pair, _SIDES if left == "call" else _SIDES[::-1], strict=True):
            header = column.header._replace(text=_COPY_MARK.sub("", column.header.text))
            table = table.swap(column, replace(column, header=header, role=f"{side}_{role}"))
    return table


def _left_side(
    reading: FileContext, table: Table, pairs: list[tuple[list[Column], str]], above: Row
) -> str | None:
    """By the halves' own cells, else their headings, else how their prices move with the strike."""
    for pair, _ in pairs:
        sides = [{_side_in(cell) for cell in column.distinct[:20]} - {None} for column in pair]
        if sides in _OPPOSITE:
            return sides[0].pop()
    for row in (above, [column.header for column in table.columns]):
        named = [
            side
            for cell in row
            for side in _SIDES
            if re.fullmatch(f"{side}s?(?:options)?", squash(cell.text))
        ]
        if len(set(named)) == 2:
            return named[0]
    if not (strikes := table.having("strike")):
        return None
    for pair, role in pairs:
        if role in PRICE_ROLES:
            left, right = (_slope(reading, table, column) for column in pair)
            if left * right < 0:
                return "call" if left < 0 else "put"
    if all(
        role not in PRICE_ROLES and a.header.column < strikes[0].header.column < b.header.column
        for (a, b), role in pairs
    ):
        reading.assumed(
            "The vols left of the strike were taken for calls', and those right of it for puts'", "columns"
        )
        return "call"
    return None


def _side_in(cell: Cell) -> str | None:
    contract = parse_contract(cell.text)
    return contract.side if contract else side_of(cell)


def _slope(reading: FileContext, table: Table, prices: Column) -> float:
    """The mean of the votes of neighbouring rows, within each expiry."""
    ends = next((column.cells for column in table.having("expiry")), [NO_LABEL] * len(table))
    strikes = next((column.cells for column in table.having(*STRIKE_ROLES) if column.role != "delta"), ())
    rows = [
        (end.text, (reading.number(strike), reading.number(price)))
        for end, strike, price in zip(ends, strikes, prices.cells, strict=False)
        if is_amount(strike) and is_amount(price)
    ]
    pairs = pairwise(sorted(rows, key=lambda row: row[0]))
    return fmean([vote for a, b in pairs if a[0] == b[0] for vote in slope_votes([a[1], b[1]])] or [0])
