"""Results as CSV tables. A basket's tables start with an `asset` column, which is empty for the index."""

import math
import unicodedata
from collections.abc import Iterator

from lsv.calibration.results import BasketResult, Result
from lsv.diagnostics import InputError
from lsv.display.tables import table_of

GRID_COLUMNS = "time,until,strike"
ERROR_COLUMNS = "expiry,strike,market_vol,bid_vol,ask_vol,surface_vol,model_vol,error_bp,std_error_bp,core"
FORMULA_STARTS = ("=", "+", "-", "@")


def leverage_csv(result: Result) -> str:
    """A line for each node, which holds from `time` until `until`."""
    return _csv(result, "leverage", f"{GRID_COLUMNS},leverage")


def local_correlation_csv(result: BasketResult) -> str:
    """Like `leverage_csv`; the strikes are levels of the index."""
    if not result.local_correlation:
        raise InputError("result", "has no index smile, and so no local correlation: its `correlation` holds")
    header = f"{GRID_COLUMNS},local_correlation"
    return "\n".join([header, *_lines(result, "local_correlation", header), ""])


def errors_csv(result: Result) -> str:
    """A line for each quote, in the request's order. A cell is empty where there is no value."""
    return _csv(result, "quotes", ERROR_COLUMNS, with_index=bool(result.names and result.repricing))


def _csv(result: Result, table: str, header: str, with_index: bool = False) -> str:
    heads = [f"{text_cell(name)}," for name in result.names] or [""]
    parts = [*[('"",', result)] * with_index, *zip(heads, result.members, strict=True)]
    lines = (head + line for head, part in parts for line in _lines(part, table, header))
    return "\n".join(["asset," * bool(result.names) + header, *lines, ""])


def _lines(result: Result, table: str, header: str) -> Iterator[str]:
    columns = table_of(result, table)
    for row in zip(*(columns[name].tolist() for name in header.split(",")), strict=True):
        yield ",".join(str(cell).lower() if math.isfinite(cell) else "" for cell in row)


def text_cell(text: str) -> str:
    """Always quoted, since some spreadsheets split at semicolons. An apostrophe disarms a formula."""
    if unicodedata.normalize("NFKC", text).lstrip().startswith(FORMULA_STARTS):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"'
