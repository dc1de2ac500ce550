"""The formats that need the `files` extra: .xls workbooks and Parquet."""

import importlib
import io
from collections import Counter
from typing import Any

from lsv.diagnostics import InputError, Notice
from lsv.files.formats.sheet import MAX_BYTES, MAX_CELLS, Sheet, too_large
from lsv.files.formats.workbook import typed_cell

MEAN_VALUE_BYTES = 200  # of a Parquet column that is read


def read_xls(data: bytes) -> list[Sheet]:
    xlrd = _library("xlrd", "an .xls workbook")
    sheets, cells = [], 0
    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
        )
        for sheet in book:
            cells += sum(map(sheet.row_len, range(sheet.nrows)))
            if cells > MAX_CELLS:
                raise too_large("cells, counting the blanks before a value", MAX_CELLS)
            rows = [
                [
                    typed_cell(*_xls_value(xlrd, book, cell), line, column)
                    for column, cell in enumerate(row, 1)
                ]
                for line, row in enumerate(sheet.get_rows(), 1)
            ]
            sheets.append(Sheet([row for row in rows if any(cell.text for cell in row)], sheet.name))
    except InputError:
        raise
    except Exception as error:  # xlrd meets damage with errors of many kinds.
        raise InputError(
            "file",
            f"the file is not a readable .xls workbook, or it has a password ({error}); "
            "save it as plain xlsx or CSV",
        ) from None
    return sheets


def read_parquet(data: bytes, notices: list[Notice]) -> Sheet:
    arrow, parquet = _library("pyarrow", "Parquet"), _library("pyarrow.parquet", "Parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise too_large("cells", MAX_CELLS)
        if sum(group.total_byte_size for group in groups) > MAX_BYTES:
            raise too_large("bytes once unpacked", MAX_BYTES)
        # A value that every row repeats is stored once, so one row may be as large as all of a column.
        largest: Counter[str] = Counter()
        for chunk in (group.column(i) for group in groups for i in range(group.num_columns)):
            if chunk.physical_type.endswith("BYTE_ARRAY"):
                name = chunk.path_in_schema
                largest[name] = max(largest[name], chunk.total_uncompressed_size)
        columns = {
            field.name: _parquet_column(arrow, file, field, MAX_BYTES // (1 + largest[field.name]) + 1)
            for field in file.schema_arrow
        }
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        raise InputError(
            "file", f"the file is not readable Parquet ({error}); save it again, or as CSV"
        ) from None
    if unread := [repr(name[:40]) for name, values in columns.items() if values is None]:
        message = f"Not read, as they hold lists or very long values: {', '.join(unread[:12])}."
        notices.append(Notice("file_columns_unused", message))
    lines = zip(*([name, *values] for name, values in columns.items() if values is not None), strict=True)
    rows = [
        [typed_cell(value, "", line, column) for column, value in enumerate(values, 1)]
        for line, values in enumerate(lines, 1)
    ]
    return Sheet([row for row in rows if any(cell.text for cell in row)])


def _library(name: str, format_name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            "file",
            f"the file is {format_name}; run pip install 'lsv[files]' to read it, or save it as xlsx or CSV",
        ) from None


def _xls_value(xlrd: Any, book: Any, cell: Any) -> tuple[Any, str]:
    """The value and its number format."""
    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, book.datemode), ""
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value], ""
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str
    return str(cell.value), ""


def _parquet_column(arrow: Any, file: Any, field: Any, rows_at_once: int) -> list[Any] | None:
    """None for one that can hold no quotes."""
    if arrow.types.is_nested(field.type):
        return None
    values: list[Any] = []
    room = MEAN_VALUE_BYTES * max(file.metadata.num_rows, 1000)
    for batch in file.iter_batches(min(rows_at_once, 2**16), columns=[field.name], use_threads=False):
        column = batch[field.name]
        column = column.dictionary_decode() if arrow.types.is_dictionary(column.type) else column
        if (room := room - column.nbytes) < 0:
            return None
        if arrow.types.is_timestamp(column.type):
            column = column.cast(arrow.timestamp("s", column.type.tz), safe=False)
        elif arrow.types.is_duration(column.type):
            column = column.cast(arrow.duration("s"), safe=False)
        values += column.to_pylist()
    return values
