"""Finding a sheet's header, and telling from it what kind of table follows."""

from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

from lsv.files.cells.column_roles import PRICE_ROLES, STRIKE_ROLES, VOL_ROLES, squash, unsided
from lsv.files.cells.option_names import parse_contract
from lsv.files.cells.table import header_roles, is_value
from lsv.files.formats.sheet import Row, Sheet
from lsv.files.layout.edges import is_matrix_header
from lsv.files.market.fx import is_fx_header, with_groups

Layout = Literal["long", "matrix", "fx"]

_HEADER_SEARCH_ROWS = 100
_QUOTED = {*VOL_ROLES, *PRICE_ROLES, "calls", "puts"}


@dataclass(frozen=True)
class Header:
    """A header, with the rows above and below it. A chain is `long` too."""

    above: list[Row]
    cells: Row
    below: list[Row]
    layout: Layout


def find_header(sheet: Sheet, stated: dict[str, str]) -> Header | None:
    rows = sheet.rows
    top = list(enumerate(rows[:_HEADER_SEARCH_ROWS]))
    roles = [set(map(unsided, header_roles(row, stated))) - {None} for _, row in top]

    def at(index: int, layout: Layout, cells: Row | None = None) -> Header:
        return Header(rows[:index], cells or rows[index], rows[index + 1 :], layout)

    for index, row in top:
        below = rows[index + 1 : index + 4]
        if below and any(squash(cell.text) in ("bid", "mid") for cell in below[0]):
            continue  # The row only groups the header under it.
        for cells in (row, with_groups(row, rows[index - 1])) if index else (row,):
            if is_fx_header(cells):
                return at(index, "fx", cells)
        if not roles[index] & _QUOTED:
            continue
        is_numbered = stated and all(key[0] == "#" for key in stated) and roles[index] & set(STRIKE_ROLES)
        if is_numbered and 2 * sum(is_value(cell.text) for cell in row) > len(row):  # The file has no header.
            return Header(rows[:index], [cell._replace(text="") for cell in row], rows[index:], "long")
        if _locates_quotes(cells := _without_side_table(row), roles[index], below):
            return at(index, "long", cells)
    for index, row in top:
        if is_matrix_header(row, rows[index + 1 : index + 20]):
            return at(index, "matrix")
        # A header that lacks a column is found too, so that the error can name the column.
        if _is_partial(row, roles[index]) and len(roles[index]) > 2:
            return at(index, "long")
    return next((at(index, "long") for index, row in top if _is_partial(row, roles[index])), None)


def _without_side_table(row: Row) -> Row:
    """Values beyond a gap after the headers belong to another table, such as one of rates."""
    words = list(takewhile(lambda cell: not is_value(cell.text), row))
    gaps = [cell.column for cell in words if not cell.text]
    if not gaps or sum(bool(cell.text) for cell in words[: gaps[-1]]) < 3:
        return row
    return [cell if cell.column < gaps[-1] else cell._replace(text="") for cell in row]


def _locates_quotes(row: Row, roles: set[str | None], below: list[Row]) -> bool:
    """Whether the row heads strikes, or contracts whose names hold them."""
    has_strikes = bool(roles & set(STRIKE_ROLES))
    if has_strikes and roles & {"expiry", "as_of"} and not is_matrix_header(row, below):
        return True
    if any(is_value(cell.text) for cell in row):
        return False
    if any(parse_contract(cell.text) for other in below[:1] for cell in other):
        return True
    # Labels above a matrix are fewer than its columns.
    width = sum(bool(cell.text) for cell in row)
    return (
        has_strikes
        and all(sum(bool(cell.text) for cell in other) <= width + 1 for other in below)
        and not (width < 3 and below and is_matrix_header(below[0], below[1:]))
    )


def _is_partial(row: Row, roles: set[str | None]) -> bool:
    known = roles & {"expiry", "contract", *STRIKE_ROLES, *_QUOTED}
    return len(known) > 1 and not any(is_value(cell.text) for cell in row)
