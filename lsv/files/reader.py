"""From a file's bytes to a market."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import mode
from typing import Any

from lsv.diagnostics import InputError, Notice
from lsv.files.cells.column_roles import squash
from lsv.files.cells.context import FileContext, headers, listing
from lsv.files.cells.table import Table, stated_roles
from lsv.files.formats.extras import read_parquet, read_xls
from lsv.files.formats.sheet import MAX_BYTES, MAX_COLUMNS, Sheet, text_of, too_large
from lsv.files.formats.text import read_text
from lsv.files.formats.workbook import read_workbook
from lsv.files.layout.detection import Header, find_header
from lsv.files.market.curves import FORWARDS_MADE
from lsv.files.options import FileOptions
from lsv.files.pipeline import joined, read_table, tidy_table

# The first bytes of formats that are not read.
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"BZh9": "compressed with bzip2; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"ARROW1": "Feather; save it as Parquet or CSV",
    b"\x89HDF": "HDF5; save it as Parquet or CSV",
    b"MATLAB": "a MATLAB file; save it as CSV",
    b"SQLite format": "an SQLite database; save the quotes as CSV",
    b"\x80\x04\x95": "a Python pickle; save it as Parquet or CSV",
    b"\x80\x05\x95": "a Python pickle; save it as Parquet or CSV",
}


@dataclass(frozen=True)
class MarketFile:
    """`market` is a request's `market`, as JSON. `notices` say what was inferred or left out."""

    market: dict[str, Any]
    notices: tuple[Notice, ...]


def read_document(data: bytes, options: FileOptions) -> MarketFile:
    """The market as the file gives it, not yet checked as a request's would be."""
    notices: list[Notice] = []
    sheets = _sheets(data, options, notices)
    if options.sheet is not None and any(sheet.name for sheet in sheets):
        named = {sheet.name.casefold(): sheet for sheet in sheets}
        wanted = [options.sheet] if options.sheet.casefold() in named else re.split(", ?", options.sheet)
        if absent := [name for name in wanted if name.casefold() not in named]:
            raise InputError(
                "sheet", f"there is no sheet {absent[0]!r}; set `sheet` to one of {_names(sheets)}"
            )
        sheets = [named[name] for name in dict.fromkeys(map(str.casefold, wanted))]
    reading, table, header = _table([sheet for sheet in sheets if sheet.rows], options)
    market = read_table(reading, table, header)
    if not any(market["surface"].get(name) for name in ("quotes", "options", "smiles")):
        raise InputError("file", f"there are no quotes under the header on line {header.cells[0].line}")
    if options.pair and any(notice.code == FORWARDS_MADE for notice in reading.notices):
        raise InputError(
            "pair", "would move the forwards on which the file's strikes or prices rest; leave it out"
        )
    return MarketFile(market | ({"pair": options.pair} if options.pair else {}), (*notices, *reading.notices))


def _sheets(data: bytes, options: FileOptions, notices: list[Notice]) -> list[Sheet]:
    if len(data) > MAX_BYTES:
        raise too_large("bytes", MAX_BYTES)
    for mark, problem in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise InputError("file", f"the file is {problem}")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return read_xls(data)
    if data.startswith(b"PAR1"):
        return [read_parquet(data, notices)]
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, notices)
    return [read_text(data, options.encoding, notices)]


def _table(sheets: list[Sheet], options: FileOptions) -> tuple[FileContext, Table, Header]:
    """The table of the one sheet that holds quotes, or of several that are parts of one surface."""
    if not sheets:
        raise InputError("file", "the file is empty; export the quotes again")
    if any(len(row) > MAX_COLUMNS for sheet in sheets for row in sheet.rows):
        raise too_large("columns", MAX_COLUMNS)
    if len(sheets) > 1:
        sheets = [
            replace(s, rows=[[cell._replace(sheet=s.name) for cell in row] for row in s.rows]) for s in sheets
        ]
    if any({"a", "b", "rho", "m", "sigma"} <= {squash(c.text) for c in row} for row in sheets[0].rows[:10]):
        raise InputError(
            "file", 'the table holds SVI parameters; give them in JSON, as a surface of type "svi"'
        )
    stated = stated_roles(options.columns)
    found = [(sheet, header) for sheet in sheets if (header := find_header(sheet, stated))]
    if not found:
        widest = max(sheets[0].rows[:10], key=lambda row: sum(bool(cell.text) for cell in row))
        raise InputError(
            "columns",
            f"no table of quotes was found; line {widest[0].line} has {headers(widest)}. "
            "A table needs columns for the strike and a vol or a price, or expiries and strikes along the "
            "edges of a matrix, or ATM, RR25 and BF25 by tenor. Set `columns` to name other headers or to "
            "number the columns, as expiry=Fixing,strike=#2,vol=#3",
        )
    quoted = [sheet for sheet, _ in found]
    reading = FileContext(replace(quoted[0], rows=[row for sheet in quoted for row in sheet.rows]), options)
    if len(found) == 1:
        table = tidy_table(reading, found[0][1], quoted[0].name)
    else:
        table = _parts_joined(reading, found)
    if others := [sheet for sheet in sheets if not any(sheet is own for own in quoted)]:
        reading.inferred(
            f"The quotes are from the sheet {_names(quoted)}; {_names(others)} went unread", "sheet"
        )
    return reading, table, found[0][1]


def _parts_joined(reading: FileContext, found: list[tuple[Sheet, Header]]) -> Table:
    names, table = _names([sheet for sheet, _ in found]), None
    shapes = [(header.layout, text_of(header.cells)) for _, header in found]
    if len({layout for layout, _ in shapes}) == 1:
        hidden = () if reading.options.sheet else (InputError,)  # A fault shows once sheets are chosen.
        with suppress(*hidden):
            table = joined([tidy_table(reading, header, sheet.name) for sheet, header in found])
    if table is None:
        alike = [own[0].name for own, shape in zip(found, shapes, strict=True) if shape == mode(shapes)]
        several = f", or to several that are alike, as {','.join(alike)!r}" * (1 < len(alike) < len(found))
        raise InputError(
            "sheet",
            "several sheets hold quotes, and they differ in their columns or repeat an expiry; "
            f"set `sheet` to one of {names}{several}",
        )
    # A name of letters alone may well be an underlying's.
    named = any(sheet.name.isalpha() and not re.match("(?i)calls?$|puts?$", sheet.name) for sheet, _ in found)
    say = reading.assumed if named and not reading.options.sheet else reading.inferred
    say(f"The sheets {names} hold different expiries or sides, and were joined", "sheet")
    return table


def _names(sheets: list[Sheet]) -> str:
    return listing([repr(sheet.name) for sheet in sheets], 12)
