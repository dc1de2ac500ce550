"""Each row's expiry."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from itertools import accumulate

import numpy as np

from lsv.diagnostics import InputError
from lsv.files.cells.column_roles import PRICE_ROLES, squash
from lsv.files.cells.context import FileContext, listing
from lsv.files.cells.dates import (
    as_month,
    as_tenor,
    date_from_number,
    date_readings,
    day_in_month,
    day_of,
    has_date,
)
from lsv.files.cells.numbers import has_percent_sign, is_number
from lsv.files.cells.option_names import SETTLED_AT_THE_OPEN
from lsv.files.cells.table import NO_LABEL, Column, FileExpiry, Table
from lsv.files.formats.sheet import Cell
from lsv.files.market.quote_date import quote_day, quote_time, trading_day
from lsv.market.calendars import business_days
from lsv.market.times import DayCounter

_TIME_UNITS = ("years", "months", "weeks", "days")
_DATES, _MONTHS = "dates", "contract months"
_HOURS_MATTER_WITHIN = 14  # days
_TRADING_HOURS = 6.5  # in New York

Spellings = dict[str, float | str | date]


def with_date_as_expiry(reading: FileContext, table: Table) -> Table:
    """With nothing else to give the expiry, that is what "Date" means."""
    dates = [c for c in table.having("as_of") if squash(c.header.text) == "date" and not c.stated]
    if table.having("expiry") or reading.options.expiry or not dates:
        return table
    swapped = table.swap(dates[0], replace(dates[0], role="expiry"))
    # The one date of a chain is that of its quotes, unless something else gives that.
    single = table.having(*PRICE_ROLES) and len(dates[0].distinct) == 1 and dates[0].mostly(reading.is_moment)
    return table if single and not quote_day(reading, swapped) else swapped


def with_expiries(reading: FileContext, table: Table, priced: bool = False) -> Table:
    """The table with its `expiries` read, and without the rows that have none."""
    column, wanted = _expiry_column(reading, table), _stated_expiry(reading)
    if wanted and (column is None or len(column.distinct) == 1):
        column, wanted = replace(wanted, cells=[*wanted.cells] * len(table)), None
    if column is None:
        raise table.lacks("expiry")
    column = _filled_down(reading, column)
    spellings = _spellings(reading, column)
    stated = _spellings(reading, wanted) if wanted else {}
    dated = [cell for cell in column.distinct if isinstance(spellings.get(cell.text), date)]
    if moments := [value for value in (spellings | stated).values() if isinstance(value, date)]:
        reading.as_of = _start(reading, table, moments, dated[0] if dated else NO_LABEL, priced)
    expiries = {text: _expiry(reading, spelling) for text, spelling in spellings.items()}

    def fault(cell: Cell) -> str | None:
        if cell.text not in expiries:
            return "is not an expiry (a date, a month, a tenor such as 3M, or a number)"
        return None if expiries[cell.text] else "is an instant, or over a century, away"

    for text, expiry in expiries.items():
        if expiry and expiry.years < -0.1 and as_month(text) and not re.search(r"\d{4}", text):
            raise InputError(
                "file",
                f"as a month, the expiry {text!r} is long past, and as a day it has no year; "
                "write the expiries as 2026-03-20",
            )
    found = [expiries.get(cell.text) or FileExpiry(0.0, 0.0) for cell in column.cells]
    table = replace(table, expiries=found).without_faults(reading, column, fault)
    _report_doubts(reading, table, column, priced)
    for spelling in stated.values():
        table = _one_expiry(table, _expiry(reading, spelling))
    if (last := max(table.expiries, key=lambda expiry: expiry.years)).years <= 0:
        if not dated:
            raise InputError("file", f"every option has expired: the last expiry is {last.spelling}")
        raise InputError(
            "as_of",
            f"every option has expired: the last expiry is {last.spelling}, and the quotes are of "
            f"{reading.as_of}; set `as_of` to their date",
        )
    return table


def settled_at_the_open(reading: FileContext, table: Table) -> Table:
    """Whole days run from close to close. Options that settle at the open lack the last day's trading."""
    flags, roots, expiries = table.texts("am_settlement"), table.texts("root"), list(table.expiries)
    for row, (flag, root, expiry) in enumerate(zip(flags, roots, table.expiries, strict=True)):
        day = re.fullmatch(r"\d{4}-\d\d-(\d\d)", str(expiry.spelling))
        is_monthly = day and root.upper() in SETTLED_AT_THE_OPEN and 14 <= int(day[1]) <= 22
        if day and expiry.years > 0 and (flag.lower() in ("1", "true", "y", "yes") if flag else is_monthly):
            days = round(round(365 * expiry.years) - _TRADING_HOURS / 24, 4)
            expiries[row] = FileExpiry(days / 365, f"{days:.4f}D")
    if early := sorted({str(a.spelling) for a, b in zip(table.expiries, expiries, strict=True) if a != b}):
        message = f"Options that settle at the open were given {_TRADING_HOURS} hours less: {listing(early)}."
        reading.note("file_inferred", message)
    return replace(table, expiries=expiries)


def _report_doubts(reading: FileContext, table: Table, used: Column, priced: bool) -> None:
    """Of times that the file's expiry dates contradict, and of prices that expire when nothing trades."""
    for other in table.having("expiry") if not used.stated and not used.mostly(reading.is_moment) else ():
        pairs = zip(table.expiries, other.cells, strict=True)
        days = {expiry.years: date_readings(cell.text).values() for expiry, cell in pairs}
        first, last = min(days), max(days)
        counted, spans = 365 * (last - first), [(b - a).days for a in days[first] for b in days[last]]
        if spans and all(abs(span - counted) > 4 + 0.1 * counted for span in spans):
            reading.note(
                "file_conflict",
                f"The expiries span {counted:.0f} days by {used.header.text!r}, which was used, and "
                f"{spans[0]} by their dates. To use those, set `as_of`, and `columns` to "
                f"expiry={other.reference}.",
            )
    ends = sorted({str(expiry.spelling)[:10] for expiry in table.expiries}) if priced else []
    saturdays = [end for end in ends if any(day.weekday() == 5 for day in date_readings(end).values())]
    if saturdays and "crypto" not in table.texts("listing"):
        reading.note(
            "file_assumed",
            f"Time was counted to expiries on a Saturday: {listing(saturdays)}. If the options settle on "
            "Friday, write that date, or short vols are too low.",
        )


def _stated_expiry(reading: FileContext) -> Column | None:
    if (text := reading.options.expiry) is None:
        return None
    if not _could_be_expiry(cell := Cell(text.strip(), 0, 0, typed=True)):
        raise InputError("expiry", f"{text!r} is not an expiry; set `expiry` as 2026-03-20 or 3M")
    return Column(NO_LABEL, [cell], "expiry")


def _one_expiry(table: Table, wanted: FileExpiry | None) -> Table:
    keep = [
        wanted is not None
        and (expiry.years == wanted.years or str(expiry.spelling)[:11] == f"{wanted.spelling}T")
        for expiry in table.expiries
    ]
    if not any(keep):
        found = listing(list(dict.fromkeys(expiry.spelling for expiry in table.expiries)))
        raise InputError("expiry", f"no row has that expiry; leave it out, or set `expiry` to one of {found}")
    return table.keep(keep)


def _expiry_column(reading: FileContext, table: Table) -> Column | None:
    """The best of the columns that give the expiry: years, then dates if `as_of` is known, then days."""
    columns = sorted(table.having("expiry"), key=lambda column: column.rank)
    if len(columns) < 2:
        return table.get("expiry")
    dated = [column for column in columns if column.mostly(reading.is_moment)]
    counted = [column for column in columns if column not in dated]
    in_unit = {column.unit: column for column in reversed(counted)}
    if "years" in in_unit and not (dated and _round_to(reading, table, dated[0], in_unit["years"])):
        return table.use(in_unit["years"])
    if dated and (not counted or quote_day(reading, table)):
        firsts = [reading.moment(next(filter(reading.is_moment, column.cells))) for column in dated]
        for column, first in zip(dated, firsts, strict=True):
            if day_of(first) != day_of(firsts[0]):
                raise table.ambiguity(dated[0], column)
        timed = [column for column, first in zip(dated, firsts, strict=True) if isinstance(first, datetime)]
        return table.use((timed or dated)[0])
    if "days" in in_unit:
        return table.use(in_unit["days"])
    return replace(table, columns=counted).get("expiry")


def _round_to(reading: FileContext, table: Table, dates: Column, years: Column) -> bool:
    """Whether the years are only the dates, rounded. Otherwise they are on a clock of their own."""
    pairs = {(a.text, b.text): (a, b) for a, b in zip(dates.cells, years.cells, strict=True)}.values()
    try:
        day = quote_day(reading, table)
        return day is not None and all(
            abs((day_of(reading.moment(end)) - day).days - 365 * reading.number(span)) < 0.02
            for end, span in pairs
        )
    except InputError:
        return False


def _filled_down(reading: FileContext, column: Column) -> Column:
    """Merged cells, and tables grouped by expiry, name each expiry on its first row alone."""
    filled = sum(bool(cell.text) for cell in column.cells)
    if not column.cells[0].text or 2 * filled > len(column.cells):
        return column
    reading.note("file_inferred", f"Where {column.header.text!r} is blank, it is that of the row above.")
    return replace(column, cells=list(accumulate(column.cells, _own_or_above)))


def _own_or_above(above: Cell, cell: Cell) -> Cell:
    return cell if cell.text else above


def _could_be_expiry(cell: Cell) -> bool:
    text = cell.text
    return not has_percent_sign(cell) and bool(
        is_number(text) or has_date(text) or as_tenor(text) or as_month(text)
    )


def _spellings(reading: FileContext, column: Column) -> Spellings:
    """The years, tenor or moment that each text means, if it means one."""
    cells = [cell for cell in column.distinct if _could_be_expiry(cell)]
    if not reading.options.time_unit and column.mostly(reading.is_moment):  # A count among dates is a slip.
        cells = [cell for cell in cells if not is_number(cell.text) or reading.is_moment(cell)]
    numbers = [cell for cell in cells if is_number(cell.text)]
    unit = _time_unit(reading, column, numbers) if numbers else None
    spellings: Spellings = {}
    months = {}
    for cell in cells:
        if unit in _TIME_UNITS and is_number(cell.text):
            spellings[cell.text] = _with_unit(reading.number(cell), unit)
        elif tenor := as_tenor(cell.text):
            spellings[cell.text] = tenor
        elif month := as_month(cell.text):
            months[cell.text] = month
        elif reading.is_moment(cell):
            spellings[cell.text] = reading.moment(cell)
    return spellings | _days_of_months(reading, months)


def _days_of_months(reading: FileContext, months: dict[str, date]) -> Spellings:
    rule = reading.options.expiry_day
    calendar = reading.options.calendar or ("NYSE" if rule in (None, "third_friday") else None)
    days: Spellings = {}
    for text, month in months.items():
        days[text] = usual = day_in_month(month, rule or "third_friday")
        if not rule and len(days) == 1:
            finding = f"Expiries name only a month, and were put on its third Friday: {text!r} is {usual}"
            reading.assumed(finding, "expiry_day")
        if calendar:
            open_days = business_days(calendar, np.datetime64(usual), np.datetime64(usual), "calendar")
            days[text] = np.busday_offset(usual, 0, "preceding", busdaycal=open_days).astype(date)
        if days[text] != usual:
            reading.assumed(
                f"{calendar} is closed on {usual}, so {text!r} expires on {days[text]}", "calendar"
            )
    return days


def _start(reading: FileContext, table: Table, expiries: list[date], example: Cell, priced: bool) -> date:
    """What dated expiries count from. Hours count only if both ends have them."""
    if (day := quote_day(reading, table)) is None:
        raise InputError(
            "as_of",
            f"expiries such as {example if example.text else expiries[0]} are dates, and the file does not "
            "say when it was quoted; set `as_of` to that date, as 2025-10-06",
        )
    timed = [expiry for expiry in expiries if isinstance(expiry, datetime)]
    if timed and (moment := quote_time(reading, table, day)):
        if (moment.tzinfo is None) != (timed[0].tzinfo is None):
            reading.assumed(f"The quotes' time, {moment}, was taken to be in the zone of {timed[0]}", "as_of")
        return moment
    if timed:
        near = any(0 <= (expiry.date() - day).days < _HOURS_MATTER_WITHIN for expiry in timed)
        reading.note(
            "file_assumed" if near else "file_inferred",
            "Expiries have a time of day and the quotes have none, so whole days were counted. "
            f"To count hours, set `as_of` as {day}T16:00:00Z.",
        )
    return trading_day(reading, table, day, priced and not timed)


def _expiry(reading: FileContext, spelling: float | str | date) -> FileExpiry | None:
    if isinstance(spelling, date):
        spelling = (spelling if isinstance(reading.as_of, datetime) else day_of(spelling)).isoformat()
    try:
        return FileExpiry(DayCounter(reading.as_of).years(spelling, "expiry"), spelling)
    except InputError:
        return None


def _time_unit(reading: FileContext, column: Column, cells: Sequence[Cell]) -> str:
    """What expiries that are bare numbers count, or that they are dates or contract months."""
    if reading.options.time_unit:
        return reading.options.time_unit
    values = sorted(map(reading.number, cells))
    longest = max(cells, key=reading.number)
    if all(map(date_from_number, values)):
        reading.inferred(
            f"Expiries were read as dates: {longest.text} is {date_from_number(values[-1])}", "time_unit"
        )
        return _DATES
    if column.unit != "days" and all(as_month(cell.text) for cell in cells):
        reading.inferred(f"Expiries such as {longest.text} were read as a year and a month", "time_unit")
        return _MONTHS
    if column.unit == "days" and re.search("business|trading|working", column.header.text, re.IGNORECASE):
        raise InputError("file", f"{column.header} does not count calendar days; give dates or years instead")
    names_months = re.search("contract|deliver", column.header.text, re.IGNORECASE)
    if column.unit in _TIME_UNITS and not names_months:
        return str(column.unit)
    unit = _evident_unit(values)
    if unit is None:
        raise InputError(
            "time_unit",
            f"expiries up to {longest} could be days, months or years; "
            "set `time_unit` to days, weeks, months or years",
        )
    reading.inferred(f"Expiries were read as {unit}: the longest is {values[-1]:g}", "time_unit")
    return unit


def _evident_unit(values: list[float]) -> str | None:
    """Nobody quotes 61 years, nor half a day beside five; but 12, 24, 120 may well be months."""
    longest = values[-1]
    if 12 in values and all(value % 3 == 0 for value in values if value >= 12):
        return None
    if longest > 60:
        calendar_years = all(1990 < value < 2100 for value in values)
        return None if calendar_years or date_from_number(longest) else "days"
    fractional = not all(value.is_integer() for value in values)
    return "years" if fractional and (longest < 11 or abs(longest - 5 * round(longest / 5)) < 0.1) else None


def _with_unit(count: float, unit: str) -> float | str:
    """Days stay days, so that the request's day count applies to them."""
    if unit == "years":
        return count
    return f"{count:.9f}".rstrip("0").rstrip(".") + unit[0].upper() if count > 0 else 0.0
