"""Whether vols and rates are decimals or percentages."""

from collections.abc import Sequence
from statistics import median_low

from lsv.diagnostics import InputError
from lsv.files.cells.context import FileContext, listing
from lsv.files.cells.numbers import has_percent_sign, is_blank, tidy
from lsv.files.cells.table import Column
from lsv.files.formats.sheet import Cell
from lsv.market.checks import HIGHEST_VOL

# A typical vol between these is a wild decimal or a quiet percentage: 2.5 may be 250% or 2.5%.
_DECIMAL_VOLS_BELOW, _PERCENT_VOLS_FROM = 1.5, 4.0
# A vol this many times above or below the median is nearer to the other unit than to its own.
_STRAY_FACTOR = 25
_LOWEST_VOL = 1e-4  # Vendors write 1e-5 where they found no vol.
_HIGHEST_TYPICAL_VOL = 4.0
_DECIMAL_RATES_BELOW, _PERCENT_RATES_FROM = 0.1, 0.6


def as_decimal(reading: FileContext, cell: Cell, unit: str) -> float:
    value = reading.number(cell)
    return tidy(value / 100) if unit == "percent" or has_percent_sign(cell) else value


def vol_unit(reading: FileContext, columns: Sequence[Column]) -> str:
    """The unit of the vols that have no percent sign."""
    if reading.options.vol_unit:
        return reading.options.vol_unit
    filled = [cell for column in columns for cell in column.cells if not is_blank(cell)]
    bare = [cell for cell in filled if not has_percent_sign(cell) and reading.number(cell) > _LOWEST_VOL]
    if not bare:
        return "percent"
    middle = sorted(bare, key=reading.number)[len(bare) // 2]
    value = reading.number(middle)
    stated = next((column.unit for column in columns if column.unit in ("decimal", "percent")), None)
    plausible = {"decimal": value < _PERCENT_VOLS_FROM, "percent": value >= _DECIMAL_VOLS_BELOW}
    if stated and plausible[stated]:
        return stated
    if stated or all(plausible.values()):
        raise InputError(
            "vol_unit",
            f"the typical vol, {middle}, could be {value:g}% or {100 * value:g}%; "
            "set `vol_unit` to percent or decimal",
        )
    unit = "decimal" if plausible["decimal"] else "percent"
    shown = as_decimal(reading, middle, unit)
    reading.inferred(f"Vols were read as {unit}: {value:g} is {shown:.2%}", "vol_unit")
    return unit


def read_vols(reading: FileContext, cells: Sequence[Cell], unit: str) -> list[float | None]:
    """Decimal vols, and None for a hole: a blank, a mark such as n/a or 0, or what cannot be a vol."""
    vols = [None if is_blank(cell) else as_decimal(reading, cell, unit) for cell in cells]
    marked = [
        cell for cell, vol in zip(cells, vols, strict=True) if cell.text and abs(vol or 0) < _LOWEST_VOL
    ]
    if marked:
        reading.note("file_values_skipped", f"Read as no quote: {listing(marked, 3)}.")
    present = {row: vol for row, vol in enumerate(vols) if vol and abs(vol) >= _LOWEST_VOL}
    typical = median_low([vol for vol in present.values() if vol > 0] or [0.0])
    if typical > _HIGHEST_TYPICAL_VOL and unit == "decimal":
        raise InputError("vol_unit", f"the typical vol would be {typical:.0%}; set `vol_unit` to percent")
    low, high = typical / _STRAY_FACTOR, min(typical * _STRAY_FACTOR, HIGHEST_VOL)
    strays = {row: vol for row, vol in present.items() if not low < vol < high}
    reading.drop(
        [
            f"{cells[row]} would be a vol of {vol:.2%} where {typical:.2%} is typical"
            for row, vol in strays.items()
        ]
    )
    return [None if row in strays else present.get(row) for row in range(len(cells))]


def rate_unit(reading: FileContext, cells: Sequence[Cell]) -> str:
    """The unit of the rates that have no percent sign."""
    if reading.options.rate_unit:
        return reading.options.rate_unit
    bare = [
        cell for cell in cells if not is_blank(cell) and not has_percent_sign(cell) and reading.number(cell)
    ]
    if not bare:
        return "decimal"
    largest = max(bare, key=lambda cell: abs(reading.number(cell)))
    value = reading.number(largest)
    if _DECIMAL_RATES_BELOW <= abs(value) < _PERCENT_RATES_FROM:
        raise InputError(
            "rate_unit",
            f"the rate {largest} could be {value:g}% or {100 * value:g}%; set `rate_unit` to "
            "percent or decimal",
        )
    unit = "decimal" if abs(value) < _DECIMAL_RATES_BELOW else "percent"
    shown = as_decimal(reading, largest, unit)
    reading.inferred(
        f"Rates were read as {unit}, continuously compounded: {value:g} is {shown:.2%}", "rate_unit"
    )
    return unit
