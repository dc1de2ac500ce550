"""What the rows under a heading share: an expiry and its curves, or a side. A sheet's name heads them all."""

import re
from bisect import bisect
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import TypeVar

from lsv.files.cells.column_roles import role_of
from lsv.files.cells.context import FileContext, listing
from lsv.files.cells.dates import as_month, as_tenor, date_readings, day_of, has_date
from lsv.files.cells.table import NO_LABEL, Column, Table
from lsv.files.cells.titles import EXPIRY_LABEL, labelled_dates
from lsv.files.formats.sheet import Cell, text_of

T = TypeVar("T")

_DAYS_LEFT = re.compile(r"\((\d{1,5}) ?(?:d|days?|dte)\b([^()]*)\)", re.IGNORECASE)
_FUTURE = re.compile(r"[A-Z][A-Z ]{1,3}[FGHJKMNQUVXZ]\d\d?")
_LABELLED = re.compile(r"(?:^|[;,]) ?([^\W\d][\w ]{0,20}?)[ :=]+(-?\d*\.?\d+%?)(?=$|;|, )")


def under(table: Table, headings: Mapping[int, T]) -> list[T | None]:
    """For each row, the heading that is last above it. `headings` are by line."""
    lines = sorted(headings)
    places = (bisect(lines, cell.line) for cell in table.columns[-1].cells)
    return [headings[lines[place - 1]] if place else None for place in places]


def with_headed_date(reading: FileContext, table: Table) -> Table:
    """Blocks or sheets that each say when they were quoted may be of several days."""
    found = {cell.line: cell for cell in labelled_dates(table.notes)}
    if not found or table.having("as_of") or None in (cells := under(table, found)):
        return table
    if len({frozenset(date_readings(c.text).values()) for c in labelled_dates(reading.sheet.rows)}) < 2:
        return table
    label = next(iter(found.values()))._replace(text="as of")
    return replace(
        table, columns=[Column(label, list(filter(None, cells)), "as_of", stated=True), *table.columns]
    )


def with_headed_side(reading: FileContext, table: Table, sheet_name: str) -> Table:
    if table.having("side"):
        return table
    headings = {}
    for line, text in _lines(table, sheet_name).items():
        if len(named := set(re.findall(r"(?<![a-z])(call|put)s?(?![a-z])", text.lower()))) == 1:
            headings[line] = named.pop()
    sides = under(table, {0: reading.options.side} if reading.options.side else headings)
    if None in sides:
        return table
    cells = [cell._replace(text=str(side)) for cell, side in zip(table.columns[-1].cells, sides, strict=True)]
    return table.plus(Column(NO_LABEL, cells, "side"))


def with_headed_expiry(reading: FileContext, table: Table, sheet_name: str, header_line: int) -> Table:
    """The table with what heads its blocks, as "Expiry: 20 March 2026" or "20-Mar-26 (77d); IFwd 101"."""
    lines = _lines(table, sheet_name)
    found = {line: Cell(text, line, 1) for line, whole in lines.items() if (text := _expiry_in(whole))}
    has_blocks = any(header_line < line < table.columns[-1].cells[-1].line for line in found)
    # A bare date among the titles dates the quotes, unless it heads the first of several blocks.
    titles = [line for line in found if 0 < line < header_line and not _says_expiry(lines[line])]
    for line in titles[:-1] if has_blocks else titles:
        del found[line]
    rows = under(table, found)
    terms = {line: _terms(reading, found[line], lines[line]) for line in {row.line for row in rows if row}}
    for column in table.having("expiry"):
        if not has_blocks:
            return table
        if column.mostly(lambda cell: as_month(cell.text)) and not column.stated:  # "Mar 20" lacks its year.
            table = table.swap(column, replace(column, role="ignore"))
    if terms and not table.having("expiry") and reading.options.expiry is None:
        source = f"the headings on line {listing(sorted(terms))}" if max(terms) else "the names of the sheets"
        reading.note("file_inferred", f"Expiries are from {source}.")

    columns = []
    blanks = [cell._replace(text="") for cell in table.columns[-1].cells]
    for role in ("expiry", "as_of", "forward", "rate"):
        if any(role in given for given in terms.values()) and not table.having(role):
            cells = [
                terms[row.line].get(role, blank) if row else blank
                for row, blank in zip(rows, blanks, strict=True)
            ]
            columns.append(Column(NO_LABEL._replace(text=role), cells, role))
    spent = {line for line in terms if line > header_line or not EXPIRY_LABEL.search(lines[line])}
    notes = [row for row in table.notes if row[0].line not in spent]
    return replace(table, columns=[*columns, *table.columns], notes=notes)


def _lines(table: Table, sheet_name: str) -> dict[int, str]:
    return {0: sheet_name.replace("_", " ")} | {row[0].line: text_of(row)[:300] for row in table.notes}


def _says_expiry(text: str) -> bool:
    return bool(EXPIRY_LABEL.search(text) or _DAYS_LEFT.search(text))


def _expiry_in(text: str) -> str | None:
    """The part of the text that holds an expiry: after its label, or else before it."""
    if (counted := _DAYS_LEFT.search(text)) and has_date(counted[2]):  # Mar-26 (42d 2/13/26), for a future.
        return counted[2].strip()
    for part in reversed(EXPIRY_LABEL.split(text, maxsplit=1)):
        part = re.split(r"(?i)\bas (?:of|on|at)\b|\bdate\b|[;(]", part)[0].strip(", ")
        if has_date(part):
            return part
        for word in (part, *part.split(), " ".join(part.split()[-2:])):
            if not word.isdigit() and (as_tenor(word) or as_month(word)):
                return word
    return None


def _terms(reading: FileContext, expiry: Cell, heading: str) -> dict[str, Cell]:
    terms = {"expiry": expiry}
    for label, value in _LABELLED.findall(heading):
        if (role := "forward" if _FUTURE.fullmatch(label) else role_of(label)[0]) in ("forward", "rate"):
            in_percent = role == "rate" and "CSize" in heading  # Bloomberg's option monitor.
            terms[role] = expiry._replace(text=value.rstrip("%") + "%" if in_percent else value, typed=True)
    if (days := _DAYS_LEFT.search(heading)) and has_date(expiry.text) and not reading.options.as_of:
        terms["as_of"] = expiry._replace(text=str(day_of(reading.moment(expiry)) - timedelta(int(days[1]))))
    return terms
