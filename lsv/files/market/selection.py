"""The rows of one surface: one underlying, one day, and one quote an option."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from os.path import commonprefix
from statistics import median

from lsv.diagnostics import InputError
from lsv.files.cells.column_roles import PRICE_ROLES, STRIKE_ROLES
from lsv.files.cells.content_roles import side_of
from lsv.files.cells.context import FileContext, is_amount, listing
from lsv.files.cells.dates import day_of, instant
from lsv.files.cells.numbers import is_blank, is_number
from lsv.files.cells.option_names import VOLATILITY_INDICES, underlying_of
from lsv.files.cells.table import Column, FileExpiry, Table, key_of, keys_of
from lsv.files.market.expiries import settled_at_the_open, with_expiries
from lsv.files.market.quote_date import TIMESTAMP_RANK, as_of_column, stated_as_of, with_days_counted_back
from lsv.files.market.strikes import strike_column, with_sound_terms

_SNAPSHOT = timedelta(minutes=15)  # Quotes this close in time belong together.
_VENUES = {"": 0, "E": 1}  # The best across exchanges, else Cboe's own, else any.


def wanted_rows(reading: FileContext, table: Table) -> Table:
    """Those that `where` and `symbol` ask for."""
    for pair in reading.options.where.split(",") if reading.options.where else ():
        name, _, value = (part.strip() for part in pair.partition("="))
        columns = [column for column in table.columns if key_of(name) in keys_of(column.header)]
        if not columns:
            raise InputError("where", f"there is no header {name!r}; set `where` as HEADER=VALUE")
        table = _rows_with(table, columns, value, "where")
    if symbol := reading.options.symbol:
        named = table.having("root") + table.having("symbol")
        table = _rows_with(table, named, symbol, "symbol", others=table.having(None))
    return table


def _rows_with(
    table: Table, columns: list[Column], value: str, option: str, others: Sequence[Column] = ()
) -> Table:
    for column in (*columns, *others):
        if any(matches := [cell.text.upper() == value.upper() for cell in column.cells]):
            table.used.add(column.header)
            return table.keep(matches)
    coded = [column for column in columns if option == "symbol" and _names_options(table, column)]
    for column in coded:
        if any(matches := [cell.text.upper().startswith(value.upper()) for cell in column.cells]):
            return table.keep(matches)
    found = listing(
        sorted({cell.text for column in columns if column not in coded for cell in column.distinct})
    )
    remedy = f"set `{option}` to one of {found}" if found else f"leave `{option}` out"
    raise InputError(option, f"no row has {value!r}; {remedy}")


def one_day(reading: FileContext, table: Table) -> Table:
    """The rows of one date, from a file that may hold a history."""
    table = with_days_counted_back(reading, table)
    if not (column := as_of_column(table)):
        return table
    stated = stated_as_of(reading)
    if len(column.distinct) == 1 and (stated or reading.is_moment(column.distinct[0])):
        return table
    table = table.without_faults(
        reading, column, lambda cell: None if is_blank(cell) or reading.is_moment(cell) else "is not a date"
    )
    column = as_of_column(table) or column
    moments = {cell.text: reading.moment(cell) for cell in column.distinct}
    instants = sorted(map(instant, moments.values()))
    dates = sorted(set(map(day_of, moments.values())))
    if len(dates) == 1 or instants[-1] - instants[0] < _SNAPSHOT:
        return table
    terms = [other.cells for other in table.having("expiry", "side", *STRIKE_ROLES)]
    options = {tuple(cell.text for cell in cells) for cells in zip(*terms, strict=True)}
    if column.rank >= TIMESTAMP_RANK and len(options) > 0.9 * len(table):  # No history, so times of trades.
        return one_day(reading, table.swap(column, replace(column, role="ignore")))
    if stated is None or day_of(stated) not in dates:
        doubt = f", or `columns` to ignore={column.reference} if it does not date the quotes"
        problem = f"{column.header} shows several dates, {listing(dates)}"
        raise InputError("as_of", f"{problem}; set `as_of` to one of them{doubt * (not column.stated)}")
    # A date may be written on the first of its rows alone.
    keep, day = [], None
    for cell in column.cells:
        day = day_of(moments[cell.text]) if cell.text in moments else day
        keep.append(day == day_of(stated))
    reading.note(
        "file_values_skipped", f"{keep.count(False)} rows of dates other than {day_of(stated)} were left out."
    )
    return table.keep(keep)


def check_one_underlying(reading: FileContext, table: Table) -> None:
    for column in table.having("symbol") + table.having("root"):
        names = sorted({cell.text.upper() for cell in column.distinct})
        are_futures = (
            column.role == "symbol" and column.rank > 0 and all(re.search(r"\D.*\d", n) for n in names)
        )
        if _names_options(table, column) or (are_futures and _determines(table, column, "expiry")):
            continue
        if VOLATILITY_INDICES & set(map(underlying_of, names)) and not reading.options.expiry:
            reading.note(
                "file_conflict",
                f"Each expiry on {names[0]} has its own future. Those are not forwards of one spot, "
                "so a model across them means nothing. Set `expiry` to one, and `spot` to its future.",
            )
        table.used.add(column.header)
        if len(set(map(underlying_of, names))) > 1:
            doubt = f", or `columns` to ignore={column.reference} if they are not" if column.rank > 0 else ""
            raise InputError(
                "symbol",
                f"{column.header} holds several underlyings, {listing(names)}; set `symbol` to one{doubt}",
            )


def _names_options(table: Table, column: Column) -> bool:
    """Whether the column holds a vendor's code for each option."""
    codes = column.distinct
    are_codes = column.role == "symbol" and len(codes) > 2 and all(re.search(r"\d", c.text) for c in codes)
    return are_codes and _determines(table, column, *STRIKE_ROLES)


def _determines(table: Table, column: Column, *roles: str) -> bool:
    """Whether each text of the column goes with one value of the first column of those roles."""
    texts = [cell.text for cell in column.cells]
    return any(
        len(set(zip(texts, (cell.text for cell in other.cells), strict=True))) == len(set(texts))
        for other in table.having(*roles)[:1]
    )


def one_surface(reading: FileContext, table: Table, quote_role: str) -> Table:
    """With expiries, and without other roots, exchanges and times. Other repeats are reported or refused."""
    table = with_expiries(reading, with_sound_terms(reading, table), priced=quote_role in PRICE_ROLES)
    strike_role = str(strike_column(reading, table).role)
    table = _one_root_an_expiry(reading, table, quote_role)
    if table.having("venue"):
        ranks = [_VENUES.get(venue, len(_VENUES)) for venue in table.texts("venue")]
        groups = _options(table, strike_role)
        best = {min(rows, key=ranks.__getitem__) for rows in groups}
        if len(best) < len(table):
            reading.note(
                "file_values_skipped",
                f"{len(table) - len(best)} quotes of single exchanges were left out, where the option has "
                "a row for all exchanges, or an earlier one.",
            )
        table = table.keep([row in best for row in range(len(table))])
    table = _one_snapshot(reading, table, strike_role)
    _check_repeats(reading, table, _options(table, strike_role), table.get(quote_role))
    return settled_at_the_open(reading, table)


def _options(table: Table, strike_role: str) -> list[list[int]]:
    """The rows of each option."""
    sides = list(map(side_of, column.cells)) if (column := table.get("side")) else [None] * len(table)
    rows: dict[Hashable, list[int]] = defaultdict(list)
    for row, key in enumerate(zip(table.expiries, table.texts(strike_role), sides, strict=True)):
        rows[key].append(row)
    return list(rows.values())


def _one_root_an_expiry(reading: FileContext, table: Table, quote_role: str) -> Table:
    """Roots such as SPX and SPXW settle hours apart, so their prices must not be mixed."""
    roots = table.texts("root")
    counts: dict[FileExpiry, Counter[str]] = defaultdict(Counter)
    for expiry, root, quote in zip(table.expiries, roots, table.texts(quote_role), strict=True):
        if root:
            counts[expiry][root] += is_number(quote) and bool(quote.strip("0.,"))
    # A digit after the stock's root marks an adjustment for a split or a merger: it delivers something else.
    names = set(roots)
    standard = {root for root in names if not (root[-1:].isdigit() and root[:-1] in names)}
    best = {
        expiry: max(sorted(standard & set(count)), key=count.__getitem__, default=None)
        for expiry, count in counts.items()
    }
    keep = [not root or root == best[expiry] for expiry, root in zip(table.expiries, roots, strict=True)]
    dropped = [
        f"{root} on {expiry.spelling}" for expiry in counts for root in counts[expiry] if root != best[expiry]
    ]
    if dropped:
        reading.note(
            "file_values_skipped",
            f"{keep.count(False)} quotes were left out, as each expiry keeps only its unadjusted root with "
            f"the most bids: {listing(dropped)}. Set `symbol` to choose a root.",
        )
    return table.keep(keep)


def _one_snapshot(reading: FileContext, table: Table, strike_role: str) -> Table:
    """Where a day's file quotes its options again and again, the last quotes up to `as_of`."""
    groups = _options(table, strike_role)
    for column in table.having("as_of") if len(groups) < 0.75 * len(table) else ():
        if len(column.distinct) < 2 or not all(map(reading.is_moment, column.cells)):
            continue
        known = {cell.text: instant(reading.moment(cell)) for cell in column.distinct}
        times = [known[cell.text] for cell in column.cells]
        if len({(number, times[row]) for number, rows in enumerate(groups) for row in rows}) == len(groups):
            continue
        limit = instant(stated) if isinstance(stated := stated_as_of(reading), datetime) else max(times)
        end = max((time for time in times if time <= limit), default=min(times))
        keep = [False] * len(table)
        for rows in groups:
            last = max((times[row] for row in rows if end - _SNAPSHOT < times[row] <= end), default=None)
            for row in rows:
                keep[row] = times[row] == last
        reading.inferred(
            f"{column.header.text!r} has several times; each option's last quote by {end:%H:%M} was kept",
            "as_of",
        )
        return table.keep(keep)
    return table


def _check_repeats(
    reading: FileContext, table: Table, groups: list[list[int]], quotes: Column | None
) -> None:
    cells = quotes.cells if quotes else []
    conflicts, gaps = [], []
    for rows in (rows for rows in groups if len(rows) > 1):
        values = {abs(reading.number(cells[row])) for row in rows if is_amount(cells[row])} - {0.0}
        if len(values) > 1:
            conflicts.append(rows)
            gaps.append(1 - min(values) / max(values))
    if not conflicts:
        return
    example = f"as {cells[conflicts[0][0]]} and {cells[conflicts[0][-1]]}"
    if 10 * len(conflicts) > len(groups):
        for column in table.having("symbol", "contract", None):
            names = [cell.text for cell in column.distinct]
            if _names_options(table, column):  # Their codes begin with their underlying's.
                codes = [[column.cells[row].text for row in rows] for rows in conflicts]
                names = [commonprefix(list(map(pick, codes))) for pick in (min, max)]  # noqa: RUF071
            separates = all(len({column.cells[row].text for row in rows}) > 1 for rows in conflicts)
            if separates and (column.role == "symbol" or _are_labels(names, len(table))):
                option = "symbol" if column.role == "symbol" else "where"
                value = names[0] if column.role == "symbol" else f"{column.reference}={names[0]}"
                raise InputError(
                    option,
                    f"options are quoted more than once, {example}, and {column.header} tells them apart, as "
                    f"if by underlying or source: {listing(names)}; set `{option}` to one, as {value}",
                )
    if len(conflicts) > 2 and 4 * len(conflicts) > len(groups) and median(gaps) > 0.1:
        raise InputError(
            "file",
            f"{len(conflicts)} options are quoted twice, far apart, {example}, as if the file held several "
            "underlyings, days or sides; keep one, or add a column that tells them apart",
        )
    reading.note("file_conflict", f"{len(conflicts)} options are quoted twice, differently, {example}.")


def _are_labels(texts: list[str], rows: int) -> bool:
    """Whether the texts name a few groups of rows, rather than measure each row."""
    return len(texts) <= rows / 3 and not any(
        "," in text or (is_number(text) and "." in text) for text in texts
    )
