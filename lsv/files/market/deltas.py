"""Strikes from deltas."""

import math
import re
from collections.abc import Sequence

from lsv.diagnostics import InputError
from lsv.files.cells.content_roles import side_of
from lsv.files.cells.context import FileContext
from lsv.files.cells.numbers import has_percent_sign
from lsv.files.cells.table import Column, Table
from lsv.files.market.curves import FileCurves
from lsv.quoting.fx import delta_log_moneyness


def look_like_deltas(values: Sequence[float]) -> bool:
    """Whether the ladder is one such as 10, 25, 50, 75, 90: wide, and symmetric about a half."""
    whole = 100 if max(values) > 1 else 1
    ladder = {round(100 * value / whole, 6) for value in values}
    return (
        len(ladder) > 2 and 0 <= min(ladder) <= 25 and ladder == {round(100 - value, 6) for value in ladder}
    )


def strikes_at_deltas(
    reading: FileContext, table: Table, column: Column, underlying: FileCurves, vols: Sequence[float]
) -> list[float]:
    """The strike at which each row's own vol gives its delta; NaN where there is none."""
    options = reading.options
    values = [reading.number(cell) for cell in column.cells]
    in_percent = max(map(abs, values)) > 1 or any(map(has_percent_sign, column.cells))
    strikes = []
    for expiry, value, sign, vol in zip(
        table.expiries, values, _signs(reading, table, column, values), vols, strict=True
    ):
        forward, delta = underlying.forward(expiry), abs(value) / (100 if in_percent else 1)
        if options.delta == "spot":
            delta *= underlying.spot / (forward * underlying.discount(expiry))
        total_vol = vol * math.sqrt(max(expiry.years, 0.0))
        exists = delta > 0 and 0 < total_vol < 10
        k = (
            delta_log_moneyness(sign * delta, total_vol, bool(options.premium_adjusted))
            if exists
            else math.nan
        )
        strikes.append(forward * math.exp(k))
    if options.delta is None:
        adjusted = "net of the premium" if options.premium_adjusted else "not `premium_adjusted`"
        reading.assumed(f"Deltas were taken as Black's forward deltas, {adjusted}", "delta")
    return strikes


def _signs(reading: FileContext, table: Table, column: Column, values: Sequence[float]) -> list[int]:
    """1 for a call's delta and −1 for a put's. A negative delta is always a put's."""
    named = set(re.findall("call|put", (reading.options.strike_axis or column.header.text).lower()))
    if len(named) == 1:
        sides: list[str | None] = [named.pop()] * len(values)
    elif min(values) < 0:
        sides = ["call"] * len(values)
    elif own := table.get("side"):
        sides = list(map(side_of, own.cells))
    else:
        raise InputError(
            "strike_axis",
            f"{column.cells[0]} seems to be a delta, and a bare delta does not say call or put; set "
            "`strike_axis` to call_delta or put_delta, or to strike if these are no deltas",
        )
    return [-1 if value < 0 or side == "put" else 1 for value, side in zip(values, sides, strict=True)]
