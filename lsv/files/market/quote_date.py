"""When the quotes were taken: from the option, else a column, else a title."""

from contextlib import suppress
from datetime import date, datetime, timedelta

from lsv.diagnostics import InputError
from lsv.files.cells.context import FileContext, is_amount
from lsv.files.cells.dates import day_of, instant, read_date
from lsv.files.cells.table import Column, Table
from lsv.files.cells.titles import titled_date
from lsv.files.formats.sheet import Cell
from lsv.market.times import parse_moment

TIMESTAMP_RANK = 2
"""From this rank on, a header names a time stamp, which may be that of a trade or of a listing."""
_FRIDAY = 4


def stated_as_of(reading: FileContext) -> date | None:
    text = reading.options.as_of
    if text is None:
        return None
    try:
        return parse_moment(text) or read_date(Cell(text, 0, 0), reading.options.date_order)
    except InputError:
        raise InputError("as_of", f"{text!r} is not one clear date; set `as_of` as 2025-10-06") from None


def as_of_column(table: Table) -> Column | None:
    columns = sorted(table.having("as_of"), key=lambda column: column.rank)
    return table.use(columns[0]) if columns and columns[0].rank >= TIMESTAMP_RANK else table.get("as_of")


def with_days_counted_back(reading: FileContext, table: Table) -> Table:
    """With a column of the quotes' dates, if one expiry date has several times left."""
    dated = [column for column in table.having("expiry") if column.mostly(reading.is_moment)]
    counted = [column for column in table.having("expiry") if column not in dated]
    if table.having("as_of") or not dated or not counted:
        return table
    pairs = list(zip(dated[0].cells, counted[0].cells, strict=True))
    scale = 1 if counted[0].unit == "days" or counted[0].mostly(lambda cell: cell.text.isdigit()) else 365

    def counted_back(end: Cell, left: Cell) -> str:
        is_known = reading.is_moment(end) and is_amount(left) and abs(scale * reading.number(left)) < 36_500
        return (
            str(day_of(reading.moment(end)) - timedelta(round(scale * reading.number(left))))
            if is_known
            else ""
        )

    days = {
        texts: counted_back(*pair) for texts, pair in {(a.text, b.text): (a, b) for a, b in pairs}.items()
    }
    cells = [left._replace(text=days[end.text, left.text]) for end, left in pairs]
    # Two roots of one date may settle a day apart.
    rows = {
        (root, end.text, day.text)
        for root, (end, _), day in zip(table.texts("root"), pairs, cells, strict=True)
        if day.text
    }
    if len(rows) == len({row[:2] for row in rows}):
        return table
    return table.plus(Column(counted[0].header, cells, "as_of", stated=True))


def quote_day(reading: FileContext, table: Table) -> date | None:
    if stated := stated_as_of(reading):
        return day_of(stated)
    if (column := as_of_column(table)) and (latest := _latest(reading, column)):
        if column.rank >= TIMESTAMP_RANK or not column.header.line:
            source = repr(column.header.text) if column.header.line else "the days left to each expiry"
            reading.inferred(f"The date of the quotes, {day_of(latest)}, is from {source}", "as_of")
        return day_of(latest)
    if title := titled_date(table.notes):
        day = day_of(reading.moment(title))
        reading.inferred(f"The date of the quotes, {day}, is from line {title.line}", "as_of")
        return day
    return None


def quote_time(reading: FileContext, table: Table, day: date) -> datetime | None:
    """The time on that day, from the option or else the file. One with a zone is preferred."""
    if isinstance(stated := stated_as_of(reading), datetime):
        return stated
    moments = []
    with suppress(InputError):  # The day is known, so an unclear date elsewhere need not stop the file.
        moments += [_latest(reading, table.use(column)) for column in table.having("as_of")]
        moments += [reading.moment(title)] if (title := titled_date(table.notes)) else []
    times = [moment for moment in moments if isinstance(moment, datetime) and moment.date() == day]
    return min(times, key=lambda moment: moment.tzinfo is None, default=None)


def trading_day(reading: FileContext, table: Table, day: date, priced: bool) -> date:
    """Prices that were saved on a weekend are Friday's. Vols hardly depend on the day, and keep theirs."""
    if day.weekday() <= _FRIDAY or "crypto" in table.texts("listing"):
        return day
    friday, finding = (
        day - timedelta(day.weekday() - _FRIDAY),
        f"The date of the quotes, {day}, is a {day:%A}",
    )
    if priced and not reading.options.as_of:
        reading.assumed(
            f"{finding}, a weekend, so the prices were taken as those of Friday {friday}", "as_of"
        )
        return friday
    reading.note("file_assumed", f"{finding}, a weekend. If they are Friday's, set `as_of` to {friday}.")
    return day


def _latest(reading: FileContext, column: Column) -> date | None:
    return max(map(reading.moment, filter(reading.is_moment, column.distinct)), key=instant, default=None)
