"""The terms in contracts' names, beside the columns that outrank them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from lsv.files.cells.content_roles import side_of
from lsv.files.cells.context import FileContext, is_amount
from lsv.files.cells.dates import date_readings, day_of
from lsv.files.cells.option_names import Contract, parse_contract
from lsv.files.cells.table import Column, Table
from lsv.files.formats.sheet import Cell


def with_contract_terms(reading: FileContext, table: Table) -> Table:
    """The table with a column for each term of its contracts that it lacks."""
    names = next(
        (c for c in table.having("contract") if c.mostly(lambda cell: parse_contract(cell.text))), None
    )
    if names is None:
        return table
    table.use(names)
    contracts = [parse_contract(cell.text) for cell in names.cells]
    for role in Contract._fields:
        # A name that cannot be read keeps its text where that is needed, for the message that drops it.
        needed = role in ("expiry", "side", "strike")
        cells = [
            cell._replace(text=str(getattr(contract, role)), typed=True)
            if contract
            else cell._replace(text=cell.text * needed)
            for cell, contract in zip(names.cells, contracts, strict=True)
        ]
        terms = Column(names.header, cells, role)
        own = sorted(table.having(role), key=lambda column: column.rank)
        if not own:
            table = table.plus(terms)
        elif role == "strike" and _are_thousandths(reading, own[0], contracts):
            reading.note(
                "file_inferred", f"{own[0].header.text!r} is in thousandths, as the contracts' names show."
            )
            table = table.swap(own[0], replace(own[0], cells=cells))
        elif needed:
            table = _compared(reading, table, own, terms, names, contracts)
    return table


def _are_thousandths(reading: FileContext, strikes: Column, contracts: Sequence[Contract | None]) -> bool:
    agree = [
        math.isclose(reading.number(cell), 1000 * contract.strike)
        for cell, contract in zip(strikes.cells, contracts, strict=True)
        if contract and is_amount(cell)
    ]
    return 2 * sum(agree) > len(agree)


def _compared(
    reading: FileContext,
    table: Table,
    own: list[Column],
    terms: Column,
    names: Column,
    contracts: Sequence[Contract | None],
) -> Table:
    """Reports where a column contradicts the names. Where it does not, they may add a time of day."""
    if terms.role == "expiry":
        own = [column for column in own if column.mostly(reading.is_moment)]
    if not own:
        return table
    rows = [
        (cell, term, name, contract)
        for cell, term, name, contract in zip(own[0].cells, terms.cells, names.cells, contracts, strict=True)
        if contract
    ]
    if terms.role == "expiry" and reading.date_order is None:
        reading.date_order = _order_shown({(cell.text, contract) for cell, _, _, contract in rows})
    conflicts = [
        (cell, name) for cell, _, name, contract in rows if _differs(reading, str(terms.role), cell, contract)
    ]
    if conflicts:
        cell, name = conflicts[0]
        reading.note(
            "file_conflict",
            f"The {terms.role} of {len(conflicts)} options is not that in their names, as {cell} beside "
            f"{name.text!r}. The column was used; set `columns` to ignore={own[0].reference} to use "
            "the names.",
        )
    elif terms.role == "expiry" and len(rows) == len(table) and isinstance(rows[0][3].expiry, datetime):
        untimed = not own[0].stated and all(
            not isinstance(reading.moment(cell), datetime)
            for cell in own[0].distinct
            if reading.is_moment(cell)
        )
        if untimed:
            return table.swap(own[0], replace(own[0], cells=terms.cells))
    return table


def _differs(reading: FileContext, role: str, cell: Cell, contract: Contract) -> bool:
    if role == "side":
        return side_of(cell) not in (None, contract.side)
    if role == "strike":
        return is_amount(cell) and not math.isclose(reading.number(cell), contract.strike, rel_tol=1e-4)
    return reading.is_moment(cell) and day_of(reading.moment(cell)) != day_of(contract.expiry)


def _order_shown(dates: set[tuple[str, Contract]]) -> str | None:
    """The order of day and month that puts more dates within days of their contracts' own."""
    votes = {"day_first": 0, "month_first": 0}
    for text, contract in dates:
        for order, day in date_readings(text).items():
            votes[order] += abs((day - day_of(contract.expiry)).days) < 4
    return None if len(set(votes.values())) == 1 else max(votes, key=votes.__getitem__)
