"""The edges of a matrix: finding them, and telling the expiries from the strikes."""

import re
from collections.abc import Sequence
from dataclasses import replace

from lsv.diagnostics import InputError
from lsv.files.cells.column_roles import CURVE_ROLES, STRIKE_ROLES, role_of, squash
from lsv.files.cells.context import FileContext
from lsv.files.cells.dates import as_month, as_tenor, has_date
from lsv.files.cells.numbers import has_percent_sign, is_blank, is_number
from lsv.files.cells.table import NO_LABEL, Column, Table, header_roles, is_value
from lsv.files.formats.sheet import MAX_COLUMNS, Cell, Row, cell_at, too_large
from lsv.files.market.curves import read_spot
from lsv.files.market.fx import quote_of
from lsv.files.market.strikes import centres_on

_AXIS_ROLES = ("expiry", *STRIKE_ROLES)
_PREFIXED = re.compile(r"(?P<label>[^\W\d_]+)[ =:_]*(?P<value>\d.*)")
_DELTA = re.compile(r"(?:(?:delta|d|δ)[ _]?(-?[\d.]+)|(-?[\d.]+%?)[ _-]?(?:delta|d|δ))", re.IGNORECASE)


def is_matrix_header(header: Row, below: Sequence[Row]) -> bool:
    """Whether the row is an edge of values, with a corner beside it and about as many numbers below."""
    edge = [index for index, cell in enumerate(header) if _on_edge(cell)]
    if len(edge) == 1 and len(header) == 2:  # A single smile.
        return role_of(header[0].text)[0] in STRIKE_ROLES and not is_number(header[1].text)
    if len(edge) < 2 or edge[-1] - edge[0] > len(edge) or edge[-1] - edge[0] + 1 == len(header):
        return False
    if edge[0] == 0 and not any(role_of(cell.text)[0] in _AXIS_ROLES for cell in header[edge[-1] :]):
        return False
    counts = [sum(is_number(cell.text) for cell in row[edge[0] :]) for row in below]
    return 0 < max(counts, default=0) <= 2 * len(edge) + 2


def expiries_in_rows(reading: FileContext, table: Table, above: Row, stated: dict[str, str]) -> Table:
    """The matrix with a row an expiry. Vol columns get the role "node", and their label as remark."""
    table = _with_one_edge(reading, table)
    nodes = _nodes(table.columns)
    sides = [column for column in table.columns if column not in nodes and not column.is_empty]
    keys = [c for c in sides if c.role in _AXIS_ROLES] or [
        c for c in sides if c.role not in (*CURVE_ROLES, "as_of", "symbol", "ignore")
    ]
    if not nodes or not keys:
        raise InputError("file", "a matrix needs expiries along one edge and strikes along the other")
    key = min(keys, key=lambda column: column.role == "delta")
    labels = _labels(key, nodes, above, table.notes)
    top = [column.header for column in nodes]
    _check_wings(reading, [*top, *key.cells])
    top_deltas, left_deltas = _without_delta_marks(top, key.cells), _without_delta_marks(key.cells, top)
    if top_deltas or left_deltas:
        labels = [*(label for label in labels if role_of(label.text)[0] != "strike"), Cell("delta", 0, 0)]
    table.used.update(top)
    prefixed = next(
        (side for side, edge in (("rows", top), ("columns", key.cells)) if _says_strikes(edge)), None
    )
    nodes = [
        replace(node, header=_without_prefix(cell))
        for node, cell in zip(nodes, top_deltas or top, strict=True)
    ]
    key = replace(key, cells=list(map(_without_prefix, left_deltas or key.cells)))
    time_label = next((label for label in labels if role_of(label.text)[0] == "expiry"), NO_LABEL)
    strike_label = next((label for label in labels if role_of(label.text)[0] in STRIKE_ROLES), NO_LABEL)

    stated_side = reading.options.expiries_in or prefixed
    if (stated_side or _orientation(reading, table, key, [node.header for node in nodes], labels)) == "rows":
        others = [column for column in sides if column.header != key.header]
        columns = [replace(key, role="expiry", remark=f"{time_label.text} {key.remark}"), *others]
        if "\\" in key.header.text or "/" in key.header.text:
            columns[0] = replace(columns[0], header=key.header._replace(text=time_label.text))
    else:
        turned = _turned(key, nodes, stated)
        table.used.add(key.header)
        columns = [Column(time_label, [column.header for column in nodes], "expiry")]
        for side in (side for side in sides if side.header != key.header):
            # Beside the strikes, only a column of one value can say something of the expiries.
            constant = len({cell.text for cell in side.cells}) == 1
            cells = [next(cell for cell in side.cells if not is_blank(cell))] * len(nodes)
            columns.append(Column(side.header, cells, side.role if constant else "ignore", side.remark))
        nodes = _nodes(turned)
        columns += [column for column in turned if column not in nodes]
    return replace(
        table, columns=columns + [replace(node, role="node", remark=strike_label.text) for node in nodes]
    )


def _turned(key: Column, nodes: list[Column], stated: dict[str, str]) -> list[Column]:
    """The rows as columns, each headed by its cell of `key`."""
    headers = list(key.cells)
    if len(headers) > MAX_COLUMNS:
        raise too_large("strikes in a matrix", MAX_COLUMNS)
    by_name = {name: role for name, role in stated.items() if not name.startswith("#")}
    return [
        Column(cell, [column.cells[row] for column in nodes], role, stated=squash(cell.text) in stated)
        for row, (cell, role) in enumerate(zip(headers, header_roles(headers, by_name), strict=True))
    ]


def _with_one_edge(reading: FileContext, table: Table) -> Table:
    """Vendors put a row of strikes under the moneyness: it has no expiry, and is in proportion.

    Under percentages, those strikes are the edge, and show the spot.
    """
    nodes = _nodes(table.columns)
    if len(table) < 2 or len(nodes) < 2 or any(is_value(c.cells[0].text) for c in table.having("expiry")):
        return table
    pairs = [(column.header, column.cells[0]) for column in nodes]
    if not table.having("expiry") or not all(
        is_number(cell.text) and reading.number(cell) for pair in pairs for cell in pair
    ):
        return table
    ratios = [reading.number(below) / reading.number(above) for above, below in pairs]
    if max(ratios) > 1.01 * min(ratios):
        return table
    if reading.options.strike_axis in (None, "strike") and all(has_percent_sign(above) for above, _ in pairs):
        at_the_money = min(range(len(pairs)), key=lambda index: abs(reading.number(pairs[index][0]) - 100))
        spot = pairs[at_the_money][1]._replace(text=f"{100 * ratios[at_the_money]:.10g}", typed=True)
        table.notes.insert(0, [Cell("spot", 0, 0), spot])
        for node, (_, below) in zip(nodes, pairs, strict=True):
            table = table.swap(node, replace(node, header=below._replace(text=f"K={below.text}")))
    else:
        table.notes.append([below for _, below in pairs])
    return table.keep([row > 0 for row in range(len(table))])


def _says_strikes(edge: Sequence[Cell]) -> bool:
    """Whether it is spelled as K=100 or K1."""
    matches = (_PREFIXED.fullmatch(cell.text) for cell in edge)
    return any(match and role_of(match["label"])[0] == "strike" for match in matches)


def _is_time(text: str) -> bool:
    return not is_number(text) and bool(as_tenor(text) or has_date(text) or as_month(text))


def _without_delta_marks(edge: Sequence[Cell], across: Sequence[Cell]) -> list[Cell] | None:
    """The 25 of each 25Δ or 25D, if the edge is of those. 25D is a tenor unless the other edge has times."""
    marked = {cell: match[1] or match[2] for cell in edge if (match := _DELTA.fullmatch(cell.text))}
    marked |= {cell: str(delta) for cell in edge if (delta := _wing_delta(cell))}
    if not marked or any(is_value(cell.text) for cell in edge if cell not in marked):
        return None
    times = [cell for cell in across if _is_time(cell.text) and not _DELTA.fullmatch(cell.text)]
    if not times and any(as_tenor(cell.text) for cell in marked):
        return None
    return [cell._replace(text=marked.get(cell, cell.text)) for cell in edge]


def _wing_delta(cell: Cell) -> int:
    """25 for 25C and −25 for 25P, as FX tables spell them; otherwise 0."""
    kind, delta = quote_of(cell.text) or ("", 0.0)
    return round(100 * delta) * {"call": 1, "put": -1}.get(kind, 0)


def _check_wings(reading: FileContext, cells: Sequence[Cell]) -> None:
    wings = {delta: cell for cell in cells if (delta := _wing_delta(cell))}
    lone = [cell for delta, cell in wings.items() if -delta not in wings]
    if lone and reading.options.strike_axis != "call_delta":
        raise InputError(
            "strike_axis",
            f"{lone[0]} has no partner on the other side, so it could be a delta or a strike; write strikes "
            "as plain numbers, or if these are deltas set `strike_axis` to call_delta",
        )


def is_atm(cell: Cell) -> bool:
    return squash(cell.text) == "atm"


def _on_edge(cell: Cell) -> bool:
    return is_value(_without_prefix(cell).text) or bool(_DELTA.fullmatch(cell.text) or _wing_delta(cell))


def _without_prefix(cell: Cell) -> Cell:
    """The 100 of K=100."""
    match = _PREFIXED.fullmatch(cell.text)
    return (
        cell._replace(text=match["value"])
        if match and role_of(match["label"])[0] in (*_AXIS_ROLES, "vol")
        else cell
    )


def _nodes(columns: list[Column]) -> list[Column]:
    """The columns headed by a value, and an ATM column that stands among them."""
    edge = [index for index, column in enumerate(columns) if _on_edge(column.header)]
    return [
        column
        for index, column in enumerate(columns)
        if edge and edge[0] <= index <= edge[-1] and (_on_edge(column.header) or is_atm(column.header))
        if not column.stated
    ]


def _labels(key: Column, nodes: list[Column], above: Row, notes: list[Row]) -> list[Cell]:
    """What names the edges: the corner or its two halves, the row above or below it, a prefix."""
    corner = key.header
    halves = (
        [corner]
        if role_of(corner.text)[0]
        else [corner._replace(text=half) for half in re.split(r"[\\/|]| vs? | x ", corner.text)]
    )
    under = [cell_at(row, corner.column - 1) for row in notes if row[0].line == corner.line + 1]
    prefix = _PREFIXED.fullmatch(nodes[0].header.text)
    prefixes = [nodes[0].header._replace(text=prefix["label"])] if prefix else []
    labels = [
        label for label in (*under, *halves, *prefixes, *above) if role_of(label.text)[0] in _AXIS_ROLES
    ]
    # Any title that speaks of deltas counts, as they would pass for strikes.
    titles = [corner, *(cell for row in notes for cell in row if cell.line < key.cells[-1].line)]
    said = (re.search(r"(?:(?:call|put) )?delta(?![ -]?neutral)", cell.text.lower()) for cell in titles)
    deltas = [NO_LABEL._replace(text=match[0]) for match in said if match]
    return labels + deltas


def _orientation(reading: FileContext, table: Table, key: Column, top: list[Cell], labels: list[Cell]) -> str:
    edges = {"rows": [cell for cell in key.cells if is_value(cell.text)], "columns": top}
    if not edges["rows"]:
        return "columns"
    other = {"rows": "columns", "columns": "rows"}
    for side, edge in edges.items():
        if any(_is_time(cell.text) for cell in edge):
            return side
    for side, edge in edges.items():
        if any(map(has_percent_sign, edge)):
            return other[side]

    values = {
        side: [reading.number(cell) for cell in edge if is_number(cell.text)] for side, edge in edges.items()
    }
    spot = read_spot(reading, table)
    plausible = [side for side in edges if _could_be_axes(values[side], values[other[side]], spot)]
    # The label in the corner, or under it, names the left edge; any other names the top.
    named = [
        ("rows" if role_of(label.text)[0] == "expiry" else "columns", label.column == key.header.column)
        for label in labels
        if label.line
    ]
    said = next((side if left else other[side] for side, left in named), None)
    if said and (said in plausible or not plausible):
        return said
    if len(plausible) == 1 and (said is None or len(labels) > 1):
        reading.inferred(f"The matrix was read with its expiries in {plausible[0]}", "expiries_in")
        return plausible[0]
    raise InputError(
        "expiries_in",
        f"the expiries could be the edge that starts with {key.cells[0]} or the one that "
        f"starts with {top[0]}; "
        "set `expiries_in` to rows for the first or columns for the second",
    )


def _could_be_axes(times: list[float], strikes: list[float], spot: float) -> bool:
    """Strikes cluster around the money, while the last expiry is a multiple of the first."""
    if not times or not strikes:
        return False
    spread = min(times) * 2.5 <= max(times) or min(times) > 25_000 or len(times) == 1
    levels = [spot] if max(strikes) > 10 * min(strikes) else [spot, 1, 100]
    return spread and min(times) >= 0 and any(centres_on(strikes, level) for level in levels)
