"""The spot, rates and forwards: from the options, else side columns, else titles."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import median_low
from typing import Any

import numpy as np

from lsv.diagnostics import InputError
from lsv.files.cells.context import FileContext, is_amount
from lsv.files.cells.numbers import has_percent_sign, is_blank, tidy
from lsv.files.cells.table import Column, FileExpiry, Table
from lsv.files.cells.titles import titled_number
from lsv.files.cells.units import as_decimal, rate_unit
from lsv.files.formats.sheet import Cell
from lsv.market.curves import Curve

Points = dict[FileExpiry, float]
FORWARDS_MADE = "file_forwards_made"

_SAME = 5e-3  # Quotes taken moments apart may differ by this share.
_UNDERLYING_RANK = 2  # That of "underlying price", which may be a future's.
_OVERRIDES = {"spot": "spot", "rate": "rate", "discount": "rate"}  # By the first word of a role.


@dataclass(frozen=True)
class FileCurves:
    """`rate` and `dividend_yield` are flat, or zero rates by expiry. What the file lacks is None or empty."""

    spot: float
    rate: float | Points | None
    dividend_yield: float | Points | None
    discount_factors: Points
    forwards: Points

    @property
    def quotes_forwards(self) -> bool:
        return any(not math.isclose(forward, self.spot) for forward in self.forwards.values())

    @property
    def has_rate(self) -> bool:
        return self.rate is not None or bool(self.discount_factors)

    def discount(self, expiry: FileExpiry) -> float:
        return (
            _between(self.discount_factors, expiry) if self.discount_factors else _factor(self.rate, expiry)
        )

    def forward(self, expiry: FileExpiry) -> float:
        if expiry in self.forwards:
            return self.forwards[expiry]
        if self.forwards:
            return self.spot * _between(
                {at: value / self.spot for at, value in self.forwards.items()}, expiry
            )
        return self.spot * _factor(self.dividend_yield, expiry) / self.discount(expiry)

    def as_json(self) -> dict[str, Any]:
        market = {
            "spot": self.spot,
            "rate": _curve(self.discount_factors, "discount_factors") or _curve(self.rate, "zero_rates"),
            "dividend_yield": _curve(self.dividend_yield, "zero_rates"),
            "forwards": _curve(self.forwards, "values"),
        }
        return {name: value for name, value in market.items() if value is not None}


def read_underlying(reading: FileContext, table: Table, fx: bool = False) -> FileCurves:
    options = reading.options
    table = _with_futures(reading, table)
    spot = read_spot(reading, table)

    def points(role: str) -> Points:
        column = table.get(role)
        return (
            _by_expiry(reading, _positive(reading, column), table, partial(_level, reading)) if column else {}
        )

    forwards = {}
    if options.dividend_yield is None:
        forwards = points("forward") or _from_forward_points(reading, table, spot, fx)
    discount_factors = points("discount_factor") if options.rate is None else {}
    wanted = {
        "rate": options.rate is None and not discount_factors,
        "dividend_yield": options.dividend_yield is None and not forwards,
    }
    for column in table.having("dividend_yield") if table.having("bid") and not fx else ():
        # Vendors who model cash dividends leave the yield at 0.
        if not column.stated and not any(cell.text.strip("0.,%") for cell in column.distinct):
            table = table.swap(column, replace(column, role=None))
    rates = _rates(reading, table, [role for role in wanted if wanted[role]], fx)
    if not forwards and wanted["dividend_yield"] and len(set(table.expiries)) == 1:
        forwards = _titled_forward(reading, table)
    if forwards and wanted["rate"] and not rates.get("rate") and settles_in_coin(reading, table):
        reading.inferred("A price in coins converts at the spot, so the rate is the forwards' basis", "rate")
        discount_factors = {expiry: spot / forward for expiry, forward in forwards.items()}
    return FileCurves(
        spot=spot,
        rate=rates.get("rate", options.rate),
        dividend_yield=None if forwards else rates.get("dividend_yield", options.dividend_yield),
        discount_factors=discount_factors,
        forwards=forwards,
    )


def settles_in_coin(reading: FileContext, table: Table) -> bool:
    is_linear = any(coin in root for root in set(table.texts("root")) for coin in ("USDC", "USDT"))
    return reading.options.price_unit == "underlying" or (
        "crypto" in table.texts("listing") and not is_linear
    )


def read_spot(reading: FileContext, table: Table) -> float:
    for column in table.having("spot")[:1]:
        counts = Counter(reading.number(cell) for cell in column.cells if is_amount(cell))
        levels = [level for level in counts.elements() if counts[level] > 2 and level > 0]
        if 2 * len(levels) > len(table) and max(levels) > (1 + _SAME) * min(levels):
            raise InputError(
                "where",
                f"{column.header} has both {min(levels):g} and {max(levels):g}. If the rows are of several "
                f"days, set `where` to one, as {column.reference}={column.distinct[0].text}; if these are "
                f"forwards, set `columns` to forward={column.reference}",
            )
    if reading.options.spot is not None:
        return reading.options.spot
    for roles in (["spot"], ["spot_bid", "spot_ask"]):
        columns = [_positive(reading, column) for column in map(table.get, roles) if column]
        if len(columns) == len(roles) and not any(column.is_empty for column in columns):
            levels = [_one_value(reading, c, c.cells, partial(_level, reading)) for c in columns]
            return tidy(sum(levels) / 2) if len(levels) == 2 else levels[0]
    cell = titled_number(table.notes, "spot")
    if cell and not has_percent_sign(cell) and (spot := reading.number(cell)) > 0:
        reading.inferred(f"The spot, {spot:.10g}, is from line {cell.line}", "spot")
        return spot
    raise InputError("spot", "the file does not give the spot; set `spot`, or add a column of that name")


def _with_futures(reading: FileContext, table: Table) -> Table:
    """The table with its underlying's price as the forward, if that is one for each expiry."""
    for column in table.having("spot"):
        if column.rank < _UNDERLYING_RANK or table.having("forward"):
            continue
        prices = defaultdict(list)
        for expiry, cell in zip(table.expiries, column.cells, strict=True):
            if is_amount(cell) and reading.number(cell) > 0:
                prices[expiry].append(reading.number(cell))
        levels = [median_low(values) for values in prices.values()]
        # Crypto exchanges always give the future here, however near it is to the index.
        if "crypto" in table.texts("listing") or (levels and max(levels) > (1 + _SAME) * min(levels)):
            if reading.options.dividend_yield is None:
                reading.inferred(f"{column.header.text!r} was read as each expiry's forward", "columns")
            return table.swap(column, replace(column, role="forward"))
    return table


def _titled_forward(reading: FileContext, table: Table) -> Points:
    cell = titled_number(table.notes, "forward")
    if not cell or has_percent_sign(cell) or (forward := reading.number(cell)) <= 0:
        return {}
    reading.inferred(f"The forward, {forward:.10g}, is from line {cell.line}", "dividend_yield")
    return {table.expiries[0]: forward}


def _from_forward_points(reading: FileContext, table: Table, spot: float, fx: bool) -> Points:
    if not (column := table.get("forward_points")):
        return {}
    # A pip is 0.0001 for the majors and 0.01 for the yen. Between and beyond them, it varies by currency.
    usual = 1e-4 if 0.2 < spot < 10 else 1e-2 if 70 < spot < 250 else None
    if not (pip := reading.options.pip or (usual if fx else None)):
        raise InputError("pip", f"{column.header} needs the size of a point; set `pip`, as 0.0001, 0.01 or 1")
    points = _by_expiry(reading, replace(column, cells=reading.numeric(column.cells)), table, reading.number)
    forwards = {expiry: tidy(spot + pip * value) for expiry, value in points.items()}
    if forwards and min(forwards.values()) <= 0:
        raise InputError(
            "pip", f"with points of {pip:g}, {column.header} makes a forward negative; set `pip`"
        )
    if forwards and not reading.options.pip:
        last = list(forwards)[-1]
        reading.assumed(
            f"A forward point was taken as {pip:g}: the {last.spelling} forward is {forwards[last]:g}", "pip"
        )
    return forwards


def _rates(reading: FileContext, table: Table, roles: list[str], fx: bool) -> dict[str, float | Points]:
    columns: dict[str, Column] = {}
    titles: dict[str, Cell] = {}
    for role in roles:
        column = table.get(role) or (table.get("rf") if fx == (role == "dividend_yield") else None)
        if column:
            columns[role] = replace(column, cells=reading.numeric(column.cells), role=role)
        elif cell := titled_number(table.notes, role):
            titles[role] = cell
    # The rate and the yield share a unit, and the larger of them shows it.
    unlabelled = [cell for column in columns.values() if column.unit != "percent" for cell in column.distinct]
    unit = rate_unit(reading, [*unlabelled, *titles.values()])
    rates: dict[str, float | Points] = {}
    for role, cell in titles.items():
        rates[role] = as_decimal(reading, cell, unit)
        reading.inferred(f"The {role.replace('_', ' ')}, {rates[role]:.3%}, is from line {cell.line}", role)
    for role, column in columns.items():
        own_unit = reading.options.rate_unit or ("percent" if column.unit == "percent" else unit)
        if points := _by_expiry(reading, column, table, partial(as_decimal, reading, unit=own_unit)):
            rates[role] = points if len(set(points.values())) > 1 else next(iter(points.values()))
    return rates


def _by_expiry(reading: FileContext, column: Column, table: Table, read: Callable[[Cell], float]) -> Points:
    live = {expiry.years: expiry for expiry in table.expiries if expiry.years > 0}  # 12M is 1Y.
    cells = defaultdict(list)
    for expiry, cell in zip(table.expiries, column.cells, strict=True):
        if expiry.years > 0 and not is_blank(cell):
            cells[expiry.years].append(cell)
    if missing := sorted(set(live) - set(cells)):
        reading.note(
            "file_values_skipped",
            f"{column.header.text!r} is blank at {len(missing)} of the expiries, first "
            f"{live[missing[0]].spelling}; the curve through the others is used there.",
        )
    return {live[years]: _one_value(reading, column, cells[years], read) for years in sorted(cells)}


def _one_value(
    reading: FileContext, column: Column, cells: Sequence[Cell], read: Callable[[Cell], float]
) -> float:
    """The value that several rows repeat, nearly or but for a few."""
    values = [(read(cell), cell) for cell in cells if not is_blank(cell)]
    middle, typical = median_low(values)
    strays = [cell for value, cell in values if not math.isclose(value, middle, rel_tol=_SAME, abs_tol=1e-6)]
    if 4 * len(strays) > len(values):
        option = _OVERRIDES.get(str(column.role).split("_")[0], "dividend_yield")
        raise InputError(
            option,
            f"{column.header.text!r} has both {typical} and {strays[0]} where one value is needed; "
            f"correct it, or set `{option}`",
        )
    reading.drop([f"{cell} is not the {typical.text} of the other rows" for cell in strays])
    if len({value for value, _ in values}) > len(strays) + 1:
        reading.note(
            "file_inferred", f"{column.header.text!r} varies a little between rows; its median is used."
        )
    return middle


def _positive(reading: FileContext, column: Column) -> Column:
    """The column with blanks for its faults."""
    cells = reading.numeric(column.cells)
    faulty = dict.fromkeys(cell for cell in cells if not is_blank(cell) and reading.number(cell) <= 0)
    reading.drop([f"{cell} is not a positive {str(column.role).replace('_', ' ')}" for cell in faulty])
    return replace(column, cells=[cell._replace(text="") if cell in faulty else cell for cell in cells])


def _level(reading: FileContext, cell: Cell) -> float:
    return as_decimal(reading, cell, "decimal")


def _factor(rate: float | Points | None, expiry: FileExpiry) -> float:
    if not isinstance(rate, dict):
        return _exp(-expiry.years * (rate or 0.0))
    return _between({at: _exp(-at.years * value) for at, value in rate.items()}, expiry)


def _between(factors: Points, expiry: FileExpiry) -> float:
    """As a request's curves: log-linear from 1 at time 0, and at the last slope beyond."""
    with np.errstate(over="ignore"):
        return min(
            float(Curve([at.years for at in factors], [*factors.values()])(expiry.years)), _exp(math.inf)
        )


def _exp(exponent: float) -> float:
    """An absurd rate is refused with the market that it makes, and must not overflow before that."""
    return math.exp(min(max(exponent, -100.0), 100.0))


def _curve(points: float | Points | None, name: str) -> Any:
    if not isinstance(points, dict):
        return points
    return {"times": [expiry.spelling for expiry in points], name: list(points.values())} if points else None
