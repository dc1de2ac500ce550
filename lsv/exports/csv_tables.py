"""Results as CSV tables. A basket's tables start with an `asset` column, which is empty for the index."""

import math
import unicodedata
from collections.abc import Iterable, Iterator

from lsv.calibration.results import AssetResult, BasketResult, Result
from lsv.diagnostics import InputError
from lsv.simulation.grid import Grid
from lsv.simulation.vol_errors import Repricing

GRID_COLUMNS = "time,until,strike"
ERROR_COLUMNS = "expiry,strike,market_vol,bid_vol,ask_vol,surface_vol,model_vol,error_bp,std_error_bp,core"
FORMULA_STARTS = ("=", "+", "-", "@")


def leverage_csv(result: Result) -> str:
    """A line for each node, which holds from `time` until `until`."""
    header = f"{GRID_COLUMNS},leverage"
    if isinstance(result, AssetResult):
        return _table(header, _grid_lines(result.leverage))
    return _asset_table(header, [(name, _grid_lines(part.leverage)) for name, part in result.assets.items()])


def local_correlation_csv(result: BasketResult) -> str:
    """Like `leverage_csv`; the strikes are levels of the index."""
    if not result.local_correlation:
        raise InputError("result", "has no index smile, and so no local correlation: its `correlation` holds")
    return _table(f"{GRID_COLUMNS},local_correlation", _grid_lines(result.local_correlation))


def errors_csv(result: Result) -> str:
    """A line for each quote, in the request's order. A cell is empty where there is no value."""
    lines = _error_lines(result.repricing) if result.repricing else iter(())
    if isinstance(result, AssetResult):
        return _table(ERROR_COLUMNS, lines)
    assets = [(name, _error_lines(part.repricing)) for name, part in result.assets.items()]
    return _asset_table(ERROR_COLUMNS, [("", lines), *assets])


def _grid_lines(grid: Grid) -> Iterator[str]:
    times = [*grid.times.tolist(), float(grid.horizon)]
    for row, (strikes, values) in enumerate(zip(grid.strikes.tolist(), grid.values.tolist(), strict=True)):
        span = f"{times[row]},{times[row + 1]}"
        yield from (f"{span},{strike},{value}" for strike, value in zip(strikes, values, strict=True))


def _error_lines(repricing: Repricing) -> Iterator[str]:
    quotes = repricing.quotes
    columns = (
        *(quotes.expiry, quotes.strike, quotes.vol, quotes.bid_vol, quotes.ask_vol),
        *(repricing.surface_vol, repricing.model_vol, repricing.error_bp, repricing.std_error_bp),
    )
    for core, *numbers in zip(repricing.core, *(column.tolist() for column in columns), strict=True):
        cells = [str(number) if math.isfinite(number) else "" for number in numbers]
        yield ",".join([*cells, "true" if core else "false"])


def _table(header: str, lines: Iterable[str]) -> str:
    return "\n".join([header, *lines, ""])


def _asset_table(header: str, parts: list[tuple[str, Iterator[str]]]) -> str:
    named = [(text_cell(name), lines) for name, lines in parts]
    return _table(f"asset,{header}", (f"{cell},{line}" for cell, lines in named for line in lines))


def text_cell(text: str) -> str:
    """Always quoted, since some spreadsheets split at semicolons. An apostrophe disarms a formula."""
    if unicodedata.normalize("NFKC", text).lstrip().startswith(FORMULA_STARTS):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"'
