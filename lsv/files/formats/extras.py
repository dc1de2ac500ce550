"""The formats that need the `files` extra: .xls workbooks and Parquet."""

import importlib
import io
from typing import Any

from lsv.diagnostics import InputError
from lsv.files.formats.sheet import MAX_BYTES, MAX_CELLS, Sheet, too_large
from lsv.files.formats.workbook import typed_cell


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


def read_parquet(data: bytes) -> Sheet:
    arrow, parquet = _library("pyarrow", "Parquet"), _library("pyarrow.parquet", "Parquet")
    try:
        metadata = parquet.read_metadata(io.BytesIO(data))
        if metadata.num_rows * metadata.num_columns > MAX_CELLS:
            raise too_large("cells", MAX_CELLS)
        if sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)) > MAX_BYTES:
            raise too_large("bytes once unpacked", MAX_BYTES)
        names = [
            field.name for field in metadata.schema.to_arrow_schema() if not arrow.types.is_nested(field.type)
        ]
        # As dictionaries, a long text that every row repeats is held once.
        table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=names).read(names, use_threads=False)
        columns = [[name, *_parquet_values(arrow, table[name])] for name in names]
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        raise InputError(
            "file", f"the file is not readable Parquet ({error}); save it again, or as CSV"
        ) from None
    rows = [
        [typed_cell(value, "", line, column) for column, value in enumerate(values, 1)]
        for line, values in enumerate(zip(*columns, strict=True), 1)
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


def _parquet_values(arrow: Any, column: Any) -> list[Any]:
    values: list[Any] = []
    for chunk in column.chunks:
        if arrow.types.is_dictionary(chunk.type):
            texts = [str(value)[:200] for value in chunk.dictionary.to_pylist()]
            values += [None if index is None else texts[index] for index in chunk.indices.to_pylist()]
        elif arrow.types.is_timestamp(chunk.type):
            values += chunk.cast(arrow.timestamp("s", chunk.type.tz), safe=False).to_pylist()
        else:
            values += chunk.to_pylist()
    return values
