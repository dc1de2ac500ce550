"""Strikes, from strikes, moneyness or deltas."""

import math
import re
from collections.abc import Sequence
from statistics import median

from lsv.diagnostics import InputError
from lsv.documents.surfaces import FURTHEST_STRIKES
from lsv.files.cells.column_roles import STRIKE_ROLES, squash
from lsv.files.cells.content_roles import side_of
from lsv.files.cells.context import FileContext, is_amount
from lsv.files.cells.numbers import has_percent_sign, tidy
from lsv.files.cells.table import Column, Table
from lsv.files.cells.titles import titled_number
from lsv.files.formats.sheet import Cell
from lsv.files.market.curves import FORWARDS_MADE, FileCurves
from lsv.files.market.deltas import look_like_deltas, strikes_at_deltas

UNNAMED = "ladder"
"""The role of a matrix's strikes where nothing says what kind they are."""
_OF_FORWARD = re.compile(
    r"(?:of|to|%) (?:the )?(?:forward|fwd)|(?:forward|fwd) moneyness|k/f\b", re.IGNORECASE
)
_DESCRIPTIONS = {
    "moneyness": "strike / spot",
    "forward_moneyness": "strike / forward",
    "log_moneyness": "log(strike / forward)",
}


def strike_column(reading: FileContext, table: Table) -> Column:
    """The column that the user named or whose kind they gave, else the most direct."""
    roles = (*STRIKE_ROLES, UNNAMED)
    stated = [str(column.role) for column in table.having(*roles) if column.stated]
    axis = reading.options.strike_axis or ""
    for role in (*stated, "delta" if axis.endswith("delta") else axis, *roles):
        if column := table.get(role):
            return column
    raise table.lacks("strike")


def with_sound_terms(reading: FileContext, table: Table) -> Table:
    """The table without the rows whose strike or side cannot be read."""
    if sides := table.get("side"):
        table = table.without_faults(
            reading, sides, lambda c: None if side_of(c) else "is neither call nor put"
        )
    column = strike_column(reading, table)
    signed = column.role != "strike" or reading.options.strike_axis not in (None, "strike", "moneyness")
    signed = signed or sum(cell.text.startswith("-") for cell in column.distinct) > len(column.distinct) / 4

    def fault(cell: Cell) -> str | None:
        return None if is_amount(cell) and (signed or reading.number(cell) > 1e-12) else "is not a strike"

    return table.without_faults(reading, column, fault)


def read_strikes(
    reading: FileContext, table: Table, underlying: FileCurves, vols: Sequence[float] | None = None
) -> list[float]:
    """Each row's strike, or NaN for a delta that no strike has. A table of prices has no `vols`."""
    column = strike_column(reading, table)
    values = [reading.number(cell) for cell in column.cells]
    if not reading.options.strike_axis and _are_thousandths(column, values, underlying.spot):
        finding = f"Strikes were read as thousandths: {column.cells[0].text} is {values[0] / 1000:g}"
        reading.inferred(finding, "strike_axis")
        return [value / 1000 for value in values]
    listed = vols is None and column.role == "strike" and not any(map(has_percent_sign, column.cells))
    axis = reading.options.strike_axis or (
        "strike" if listed else _axis(reading, table, column, values, underlying)
    )
    if axis.endswith("delta"):
        if vols is None:
            raise InputError("file", "prices by delta are not read; add a column of strikes")
        strikes = strikes_at_deltas(reading, table, column, underlying, vols)
        _check_forwards(reading, underlying)
        return strikes
    if axis != "log_moneyness" and min(values) <= 0:
        lowest = column.cells[values.index(min(values))]
        raise InputError(
            "strike_axis",
            f"{lowest} is not a positive {axis}; correct it, or set `strike_axis` to log_moneyness",
        )
    if axis == "strike":
        _check_units(values, underlying.spot)
        return values
    if axis != "moneyness":
        _check_forwards(reading, underlying)
    strikes = [
        tidy(ratio * (underlying.spot if axis == "moneyness" else underlying.forward(expiry)))
        for ratio, expiry in zip(_ratios(column, values, axis), table.expiries, strict=True)
    ]
    if not reading.options.strike_axis:
        finding = f"Strikes were read as {_DESCRIPTIONS[axis]}: {column.cells[0].text} is {strikes[0]:g}"
        doubtful = axis == "moneyness" and underlying.quotes_forwards and not _says_spot(column)
        (reading.assumed if doubtful else reading.inferred)(finding, "strike_axis")
    return strikes


def _check_forwards(reading: FileContext, underlying: FileCurves) -> None:
    if underlying.forwards:
        return
    if not underlying.has_rate:
        raise InputError("rate", "strikes rest on forwards, which the file lacks; set `rate`")
    reading.note(FORWARDS_MADE, "Strikes rest on forwards made from the spot, the rate and the yield.")


def _ratios(column: Column, values: list[float], axis: str) -> list[float]:
    signed = [has_percent_sign(cell) for cell in column.cells]
    bare = [abs(value) for value, sign in zip(values, signed, strict=True) if not sign]
    if axis == "log_moneyness":
        bare_in_percent = column.unit == "percent" or max(bare, default=0) > 10
    else:
        bare_in_percent = bool(bare) and median(bare) > 10
    ratios = [
        value / 100 if sign or bare_in_percent else value for value, sign in zip(values, signed, strict=True)
    ]
    return [math.exp(min(ratio, 100)) for ratio in ratios] if axis == "log_moneyness" else ratios


def _are_thousandths(column: Column, values: list[float], spot: float) -> bool:
    """OptionMetrics' `strike_price` is."""
    named = squash(column.header.text) == "strikeprice"
    return named and min(values) > FURTHEST_STRIKES * spot and min(values) / 2 < 1000 * spot < max(values) * 2


def _check_units(strikes: list[float], spot: float) -> None:
    if min(strikes) > FURTHEST_STRIKES * spot or max(strikes) < spot / FURTHEST_STRIKES:
        raise InputError(
            "spot",
            f"the strikes run from {min(strikes):g} to {max(strikes):g} but the spot is {spot:g}; "
            "set `spot` in the same units",
        )


def centres_on(values: Sequence[float], level: float) -> bool:
    """Whether the values could be a ladder of strikes around the level."""
    return _spans(values, level) and level / 1.5 < median(values) < level * 1.5


def _spans(values: Sequence[float], level: float) -> bool:
    return min(values) / 1.05 <= level <= max(values) * 1.05


def _axis(
    reading: FileContext, table: Table, column: Column, values: list[float], underlying: FileCurves
) -> str:
    if column.role in ("forward_moneyness", "log_moneyness", "delta"):
        return str(column.role)
    if column.role == UNNAMED and look_like_deltas(values):
        return "delta"
    in_percent = any(map(has_percent_sign, column.cells)) or column.unit == "percent"
    if column.role != "moneyness" and not in_percent and _are_strikes(column, values, underlying.spot):
        return "strike"
    # Percentages beside a spot of the file's own are, by custom, shares of that spot.
    customary = in_percent and (table.having("spot") or titled_number(table.notes, "spot"))
    titles = (cell.text for row in reading.sheet.rows[:10] for cell in row)
    of_forward = (underlying.quotes_forwards and not customary) or any(map(_OF_FORWARD.search, titles))
    if of_forward and not _says_spot(column):
        raise InputError(
            "strike_axis",
            f"the file speaks of forwards, so {column.cells[0]} could be a share of the spot or of the "
            "forward; set `strike_axis` to moneyness or forward_moneyness",
        )
    return "moneyness"


def _says_spot(column: Column) -> bool:
    return "spot" in column.header.text.lower() or "/s" in column.header.text.lower()


def _are_strikes(column: Column, values: list[float], spot: float) -> bool:
    ladder = sorted(set(values))
    if column.role == "strike":
        if _spans(ladder, spot):
            return True
        # Desks often head a ladder of 80, 90, 100 "strike".
        if any(level in ladder and centres_on(ladder, level) for level in (1, 100)):
            if not spot / 2 < median(ladder) < spot * 2:
                return False
        elif ladder[0] / 2 < spot < ladder[-1] * 2:
            return True
    else:
        for fits in (centres_on, _spans):
            levels = {level for level in (spot, 1, 100) if fits(ladder, level)}
            if levels == {spot} or (levels and spot not in levels):
                return spot in levels
            if levels:
                break
    raise InputError(
        "strike_axis",
        f"with a spot of {spot:g}, it is not clear whether {ladder[0]:g} to {ladder[-1]:g}, such as "
        f"{column.cells[0]}, are strikes or moneyness; check the spot, or set `strike_axis` "
        "to strike or moneyness",
    )
