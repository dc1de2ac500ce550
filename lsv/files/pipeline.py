"""The steps from a header and its rows to a market."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

from lsv.diagnostics import InputError
from lsv.files.cells.column_roles import CURVE_ROLES, squash
from lsv.files.cells.content_roles import with_roles_checked
from lsv.files.cells.context import FileContext, headers, listing
from lsv.files.cells.table import Table, keys_of, stated_roles, table_at
from lsv.files.cells.titles import holds_numbers
from lsv.files.formats.sheet import text_of
from lsv.files.layout.blocks import with_headed_date, with_headed_expiry, with_headed_side
from lsv.files.layout.contracts import with_contract_terms
from lsv.files.layout.detection import Header
from lsv.files.layout.edges import expiries_in_rows
from lsv.files.layout.futures import with_futures_as_forwards
from lsv.files.layout.matrix import unrolled, without_strike_block
from lsv.files.market.chain import is_chain, read_chain, with_quotes_told_apart
from lsv.files.market.expiries import with_date_as_expiry
from lsv.files.market.fx import is_fx_header, read_fx
from lsv.files.market.quote_date import quote_day, stated_as_of
from lsv.files.market.selection import check_one_underlying, one_day, wanted_rows
from lsv.files.market.sides import with_sides_decoded, with_sides_stacked
from lsv.files.market.vols import read_long
from lsv.market.times import DayCounter


def tidy_table(reading: FileContext, header: Header, sheet_name: str) -> Table:
    """Whatever the layout, a table with a row a quote, or in FX a row a smile."""
    stated = stated_roles(reading.options.columns)
    known = {key for cell in header.cells for key in keys_of(cell)}
    known |= {squash(row[0].text) for row in header.below if stated and header.layout == "matrix"}
    if absent := set(stated) - known:
        problem = f"there is no header {listing(sorted(absent))} among {headers(header.cells)}"
        raise InputError("columns", f"{problem}; correct `columns`")
    above = header.above[-1] if header.above else []
    table = with_roles_checked(reading, table_at(reading, header.above, header.cells, header.below, stated))
    table = with_headed_date(reading, table)
    if header.layout == "long":
        table = with_contract_terms(reading, with_sides_stacked(reading, table, above))
        table = with_headed_side(reading, with_sides_decoded(reading, table), sheet_name)
        table = with_headed_expiry(reading, table, sheet_name, header.cells[0].line)
        return with_date_as_expiry(reading, table)
    table, strikes = without_strike_block(with_date_as_expiry(reading, table))
    if header.layout == "fx":
        return table
    table = expiries_in_rows(reading, _chosen_rows(reading, table), above, stated)
    if _is_fx(table):
        return table
    titles = [sheet_name, header.cells[0].text, *map(text_of, header.above)]
    table = unrolled(reading, table, strikes, titles)
    heading = f"{sheet_name} {header.cells[0].text}"
    return with_headed_side(reading, table, heading) if table.having("price") else table


def joined(tables: list[Table]) -> Table | None:
    """The tables as one, if they have the same columns and each holds other expiries or sides."""
    shared = set.intersection(*({squash(c.header.text) for c in table.columns} for table in tables)) - {""}
    tables = [
        replace(table, columns=[c for c in table.columns if c.role or squash(c.header.text) in shared])
        for table in tables
    ]
    shapes = [[(column.role, squash(column.header.text)) for column in table.columns] for table in tables]
    if any(shape != shapes[0] for shape in shapes) or not all(table.having("expiry") for table in tables):
        return None
    contents = [
        set(zip((cell.text for cell in table.having("expiry")[0].cells), table.texts("side"), strict=True))
        for table in tables
    ]
    if sum(map(len, contents)) > len(set().union(*contents)):
        return None
    columns = [
        replace(same[0], cells=[cell for column in same for cell in column.cells])
        for same in zip(*(table.columns for table in tables), strict=True)
    ]
    return Table(columns, [row for table in tables for row in table.notes], tables[0].used)


def read_table(reading: FileContext, table: Table, header: Header) -> dict[str, Any]:
    """The market of a tidy table, as JSON."""
    if header.layout != "matrix":
        table = with_futures_as_forwards(reading, _chosen_rows(reading, table))
    table = with_quotes_told_apart(reading, table)
    priced = not _is_fx(table) and is_chain(reading, table)
    market = (read_fx if _is_fx(table) else read_chain if priced else read_long)(reading, table)
    if header.layout == "matrix" and "quotes" in market["surface"]:
        day_counter = DayCounter(reading.as_of)
        market["surface"]["quotes"].sort(key=lambda q: (day_counter.years(q["expiry"], ""), q["strike"]))
    _report_left_out(reading, table, priced, header.cells[0].line)
    if not priced:
        _report_zero_rates(reading, market)
    return _as_of(reading, table) | market


def _chosen_rows(reading: FileContext, table: Table) -> Table:
    table = one_day(reading, wanted_rows(reading, table))
    check_one_underlying(reading, table)
    return table


def _is_fx(table: Table) -> bool:
    return is_fx_header([column.header for column in table.columns])


def _as_of(reading: FileContext, table: Table) -> dict[str, str]:
    moment = reading.as_of
    if stated := stated_as_of(reading):
        moment = stated if moment is None or isinstance(stated, datetime) else moment
    if moment is None:
        with suppress(InputError):  # No expiry depends on it, so an unclear date need not stop the file.
            moment = quote_day(reading, table)
    return {"as_of": moment.isoformat()} if moment else {}


def _report_zero_rates(reading: FileContext, market: dict[str, Any]) -> None:
    missing = [] if "rate" in market else ["rate"]
    missing += [] if {"forwards", "dividend_yield"} & set(market) else ["dividend_yield"]
    if missing:
        given = "no dividend yield or forwards" if "rate" in market else "no rates"
        zeros = " and ".join(f"a {name.replace('_', ' ')}" for name in missing)
        options = " and ".join(f"`{name}`" for name in missing)
        reading.note(
            "file_no_rates",
            f"The file gives {given}, which means {zeros} of 0. Set {options} if that is wrong.",
        )


def _report_left_out(reading: FileContext, table: Table, priced: bool, header_line: int) -> None:
    above = [row for row in table.notes if 0 < row[0].line < header_line and holds_numbers(row)]
    below = [row for row in table.notes if row[0].line > header_line]
    for rows, which in (above, "with numbers, above the header,"), (below, "that hold no quotes"):
        if firsts := [next(cell for cell in row if cell.text) for row in rows]:
            code = "file_faults_dropped" if rows is above and len(rows) > 2 else "file_lines_skipped"
            reading.note(code, f"Lines {which} were left out: {listing(firsts, 3)}.")
    # A chain's volumes and greeks go without saying.
    unused = [
        repr(column.header.text) if column.header.text else f"column {column.header.column}"
        for column in table.unused()
        if column.header.line and (not priced or column.role in CURVE_ROLES or not column.header.text)
    ]
    if unused := list(dict.fromkeys(unused)):
        reading.note(
            "file_columns_unused", f"Not used: {listing(unused, 12)}. `columns` can give a header its role."
        )
