"""The columns under a header row, apart from titles, units and footers."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

from lsv.diagnostics import InputError
from lsv.files.cells.column_roles import ROLES, role_of, squash, unit_of
from lsv.files.cells.context import FileContext, headers
from lsv.files.cells.dates import as_month, as_tenor, has_date
from lsv.files.cells.numbers import is_blank, is_number
from lsv.files.cells.option_names import parse_contract
from lsv.files.formats.sheet import MAX_CELLS, Cell, Row, cell_at, too_large

_OTHER_UNITS = re.compile(r"\b(?:bps?|basis points|pips|hours|minutes|seconds)\b", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:(?:grand ?|sub)?totals?|sum|average|avg|mean|median|count):?", re.IGNORECASE)
NO_LABEL = Cell("", 0, 0)


class FileExpiry(NamedTuple):
    """`spelling` is what the request says: years, a tenor or an ISO date."""

    years: float
    spelling: float | str


@dataclass(frozen=True, eq=False)
class Column:
    """`remark` is what else is said of the column: a row of units, say. A `stated` role is the user's."""

    header: Cell
    cells: Sequence[Cell]
    role: str | None = None
    remark: str = ""
    stated: bool = False

    @property
    def unit(self) -> str | None:
        return unit_of(f"{self.header.text} {self.remark}")

    @property
    def rank(self) -> int:
        """Among the columns of its role: lower is better."""
        return -1 if self.stated else role_of(self.header.text)[1]

    @property
    def is_empty(self) -> bool:
        return all(map(is_blank, self.cells))

    @property
    def distinct(self) -> list[Cell]:
        """The first cell with each text, blanks aside."""
        first: dict[str, Cell] = {}
        for cell in self.cells:
            first.setdefault(cell.text, cell)
        return [cell for cell in first.values() if not is_blank(cell)]

    @property
    def reference(self) -> str:
        """How the options `columns` and `where` can name it."""
        return (
            self.header.text
            if re.fullmatch(r"[^\W\d][\w ]{0,30}", self.header.text)
            else f"#{self.header.column}"
        )

    def mostly(self, test: Callable[[Cell], object]) -> bool:
        """Whether most of a sample of its filled cells pass."""
        filled = [cell for cell in self.cells if not is_blank(cell)]
        sample = filled[:: len(filled) // 50 + 1]
        return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


@dataclass(frozen=True)
class Table:
    """`notes` are the rows around and between the data; `used` collects the headers that were asked for.

    Once they are read, `expiries` has an entry for each row.
    """

    columns: list[Column]
    notes: list[Row]
    used: set[Cell] = field(default_factory=set)
    expiries: Sequence[FileExpiry] = ()

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def having(self, *roles: str | None) -> list[Column]:
        return [column for column in self.columns if column.role in roles and not column.is_empty]

    def get(self, role: str) -> Column | None:
        """The column that plays the role, if any does."""
        columns = sorted(self.having(role), key=lambda column: column.rank)
        if not columns:
            return None
        first = columns[0]
        for other in columns[1:]:
            if other.rank == first.rank and _texts(other.cells) != _texts(first.cells):
                raise self.ambiguity(first, other)
        return self.use(first)

    def ambiguity(self, first: Column, other: Column) -> InputError:
        if first.header.column == other.header.column:  # Rows of a matrix, which have no numbers to go by.
            return InputError(
                "file", f"both {first.header} and {other.header} could be the {first.role}; remove one"
            )
        alike = squash(first.header.text) == squash(other.header.text)
        names = [f"#{column.header.column}" if alike else column.reference for column in (first, other)]
        return InputError(
            "columns",
            f"both {first.header} and {other.header} could be the {first.role}; "
            f"set `columns` to {first.role}={names[0]} or {first.role}={names[1]}",
        )

    def texts(self, role: str) -> list[str]:
        """Those of the role's column, or blanks."""
        column = self.get(role)
        return _texts(column.cells) if column else [""] * len(self)

    def use(self, column: Column) -> Column:
        unit = _OTHER_UNITS.search(f"{column.header.text} {column.remark}")
        if unit and column.role != "forward_points":
            raise InputError(
                "columns",
                f"{column.header} is in {unit[0]}, which is not read; convert it, "
                f"or set `columns` to ignore={column.reference}",
            )
        self.used.add(column.header)
        return column

    def lacks(self, role: str) -> InputError:
        problem = f"there is no {role} column with values among {headers(c.header for c in self.columns)}"
        own = "`expiry` to the options' expiry, as 2026-03-20, or " * (role == "expiry")
        return InputError("expiry" if own else "columns", f"{problem}; set {own}`columns` to {role}=HEADER")

    def unused(self) -> list[Column]:
        return [column for column in self.columns if column.header not in self.used and not column.is_empty]

    def keep(self, wanted: Sequence[bool]) -> "Table":
        """The table with only the wanted rows."""
        if all(wanted):
            return self
        columns = [replace(column, cells=list(compress(column.cells, wanted))) for column in self.columns]
        return replace(self, columns=columns, expiries=list(compress(self.expiries, wanted)))

    def without_faults(
        self, reading: FileContext, column: Column, fault: Callable[[Cell], str | None]
    ) -> "Table":
        """The table without the rows whose cell has a fault, such as "is not a strike"."""
        found = {text: fault(cell) for text, cell in {cell.text: cell for cell in column.cells}.items()}
        reading.drop([f"{cell} {found[cell.text]}" for cell in column.cells if found[cell.text]], len(self))
        return self.keep([not found[cell.text] for cell in column.cells])

    def plus(self, *columns: Column) -> "Table":
        return replace(self, columns=[*self.columns, *columns])

    def swap(self, old: Column, new: Column) -> "Table":
        return replace(self, columns=[new if column is old else column for column in self.columns])


def is_value(text: str) -> bool:
    """Whether the text is a number, a tenor or a date, rather than words."""
    return is_number(text) or bool(as_tenor(text) or as_month(text)) or (len(text) <= 40 and has_date(text))


def keys_of(header: Cell) -> tuple[str, str]:
    """The names by which an option may know the header: its number, and its text."""
    return f"#{header.column}", squash(header.text)


def key_of(name: str) -> str:
    return name if re.fullmatch(r"#\d+", name) else squash(name)


def stated_roles(columns: str | None) -> dict[str, str]:
    """The `columns` option, as the role of each header's key."""
    roles = {}
    for pair in columns.split(",") if columns else ():
        role, _, header = (part.strip() for part in pair.partition("="))
        if role not in ROLES or not key_of(header):
            raise InputError("columns", f"{pair!r} is not ROLE=HEADER with a role among {', '.join(ROLES)}")
        roles[key_of(header)] = role
    return roles


def header_roles(header: Row, stated: dict[str, str]) -> list[str | None]:
    """Each header's role. A role that the user gave to one column is taken from the others."""
    guesses = [role_of(cell.text)[0] for cell in header]
    return [
        _stated_role(cell, stated) or (None if guess in stated.values() else guess)
        for cell, guess in zip(header, guesses, strict=True)
    ]


def table_at(
    reading: FileContext, above: list[Row], header: Row, below: list[Row], stated: dict[str, str]
) -> Table:
    notes, body, overlong, strays = list(above), list[Row](), [], []
    units = below[0] if below and not any(is_value(cell.text) for cell in below[0]) else header
    header_texts, own_roles, foreign = _texts(header), header_roles(header, {}), 0
    for row in below:
        # Whatever its corner says, a row that repeats the header opens another block.
        has_label = row[0].text and not is_value(row[0].text)
        if _texts(row) == header_texts or (has_label and _texts(row[1:]) == header_texts[1:]):
            notes.append(row)
            foreign = 0
        elif _is_note(row):
            notes.append(row)
            roles = header_roles(row, {})
            if body and all(
                {"expiry", "strike"} & {*own} and len({*own} - {None}) > 1 for own in (roles, own_roles)
            ):
                foreign = (
                    row[0].line if any(a != b for a, b in zip(roles, own_roles, strict=False) if b) else 0
                )
        elif foreign:
            strays.append(f"line {row[0].line} is under other headers, on line {foreign}")
        elif extra := next((cell for cell in row[len(header) :] if cell.text), None):
            overlong.append(
                f"{extra} lies beyond the header's {len(header)} columns, as if a comma split a number"
            )
        else:
            body.append(row)
    reading.drop(strays)
    reading.drop(overlong, len(body) + len(overlong))
    if not body:
        raise InputError("file", f"there are no quotes under the header on line {header[0].line}")
    if len(header) * len(body) > MAX_CELLS:
        raise too_large("cells, counting the blanks", MAX_CELLS)
    columns = [
        Column(
            cell,
            [cell_at(row, index) for row in body],
            role,
            cell_at(units, index).text,
            stated=bool(_stated_role(cell, stated)),
        )
        for index, (cell, role) in enumerate(zip(header, header_roles(header, stated), strict=True))
    ]
    return Table(columns, notes)


def _stated_role(header: Cell, stated: dict[str, str]) -> str | None:
    return next(filter(None, map(stated.get, keys_of(header))), None) if stated else None


def _is_note(row: Row) -> bool:
    """Whether the row is a total, a heading, or words with at most one value."""
    # Some exports fill a heading's flags with "false".
    texts = [cell.text for cell in row if not is_blank(cell) and cell.text.lower() != "false"]
    if not texts or _SUMMARY.fullmatch(texts[0]) or _SUMMARY.fullmatch(texts[-1]):
        return True
    if len(set(texts)) == 1 and not is_number(texts[0]):
        return True
    values = (text for text in texts if is_value(text) or parse_contract(text))
    first, second = next(values, None), next(values, None)
    return second is None and first != texts[0]


def _texts(cells: Iterable[Cell]) -> list[str]:
    return [cell.text for cell in cells]
