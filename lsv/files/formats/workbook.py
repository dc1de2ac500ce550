"""An xlsx workbook as sheets."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from lsv.diagnostics import InputError, Notice
from lsv.files.formats.sheet import MAX_BYTES, MAX_CELLS, Cell, Sheet, clean, too_large

MAX_ELEMENTS = 1_000_000
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_LITERAL = re.compile(r'"[^"]*"|\\.')


def read_workbook(data: bytes, notices: list[Notice]) -> list[Sheet]:
    import openpyxl  # A fifth of a second that text files need not pay.

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which we never save.
            book = openpyxl.load_workbook(
                _unpack(data, notices), read_only=True, data_only=True, keep_links=False
            )
            return _sheets(book.worksheets)
    except InputError:
        raise
    except (
        Exception
    ) as error:  # A damaged archive fails in zipfile, zlib, expat or openpyxl, each its own way.
        raise InputError(
            "file", f"the file is not a readable xlsx workbook ({error}); save it again as xlsx or CSV"
        ) from None


def _unpack(data: bytes, notices: list[Notice]) -> io.BytesIO:
    """The archive without compression, so that the parser meets only bytes that were counted."""
    unpacked = io.BytesIO()
    elements = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(unpacked, "w") as copy:
        members = {member.filename: member for member in archive.infolist()}
        if sum(member.file_size for member in members.values()) > MAX_BYTES:
            raise too_large("bytes once unpacked", MAX_BYTES)
        for name, member in members.items():
            if not name.endswith((".xml", ".rels")):
                continue
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile("its compression is not that of a workbook")
            with archive.open(member) as stream:
                part = stream.read(member.file_size)  # With no size, a false header could inflate a gigabyte.
            elements += part.count(b"<") - part.count(b"</")
            if elements > MAX_ELEMENTS:
                raise too_large("XML elements", MAX_ELEMENTS)
            if formula := _UNCALCULATED.search(part):
                message = (
                    f"Formulas with no saved value, such as {formula[1].decode()}, were read as blank. "
                    "Open the workbook in a spreadsheet program and save it to calculate them."
                )
                notices.append(Notice("file_values_skipped", message))
            copy.writestr(name, part)
    return unpacked


def _sheets(worksheets: Iterable[Any]) -> list[Sheet]:
    sheets = []
    cells = 0
    for worksheet in worksheets:
        worksheet.reset_dimensions()  # The stated size is often wrong, and would cut off rows.
        rows = []
        for line, row in enumerate(worksheet.iter_rows(), 1):
            cells += len(row) + 1
            if cells > MAX_CELLS:
                raise too_large("cells, counting the blanks before a value", MAX_CELLS)
            if any(cell.value is not None and str(cell.value).strip() for cell in row):
                rows.append(
                    [
                        typed_cell(cell.value, cell.number_format or "", line, column)
                        for column, cell in enumerate(row, 1)
                    ]
                )
        sheets.append(Sheet(rows, worksheet.title))
    return sheets


def typed_cell(value: Any, number_format: str, line: int, column: int) -> Cell:
    """A value that a workbook or a data frame stores with its type."""
    if isinstance(value, date):
        return Cell(value.isoformat(), line, column)
    if isinstance(value, timedelta):
        return Cell(f"{value / timedelta(1):.9f}".rstrip("0").rstrip(".") + "D", line, column)
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return Cell("" if value is None else clean(str(value)), line, column)
    if "%" not in number_format:
        return Cell(repr(value).removesuffix(".0"), line, column, typed=True)
    # A quoted percent sign is only shown; a bare one also multiplies by 100.
    shown = 100 * value if "%" in _LITERAL.sub("", number_format) else value
    return Cell(f"{shown:.15g}%", line, column, typed=True)
