"""The state shared by the steps that read one file."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import cached_property

from lsv.diagnostics import InputError, Notice
from lsv.files.cells.dates import date_from_number, read_date, shown_order
from lsv.files.cells.numbers import Numbers, is_blank, is_number, readings
from lsv.files.formats.sheet import Cell, Sheet
from lsv.files.options import FileOptions

_LARGEST = 1e15


class FileContext:
    """The cells, what the user said of them, and what is to be said back."""

    def __init__(self, sheet: Sheet, options: FileOptions) -> None:
        self.sheet = sheet
        self.options = options
        self.notices: list[Notice] = []
        self.as_of: date | None = None
        self.date_order: str | None = options.date_order
        self.number = Numbers(sheet, options.decimal_mark).read

    def note(self, code: str, message: str) -> None:
        if (notice := Notice(code, message)) not in self.notices:
            self.notices.append(notice)

    def inferred(self, finding: str, option: str) -> None:
        """For what the file shows."""
        self.note("file_inferred", f"{finding}. Set `{option}` if that is wrong.")

    def assumed(self, finding: str, option: str) -> None:
        """For what is only usual, and so needs a look."""
        self.note("file_assumed", f"{finding}. Set `{option}` if that is wrong.")

    def drop(self, faults: Sequence[str], among: int | None = None) -> None:
        """Reports what is left out as faulty. Where that is most of `among`, the file was misunderstood."""
        if among is not None and 2 * len(faults) > among:
            raise InputError("file", f"{faults[0]}, as on most rows; correct them")
        if distinct := list(dict.fromkeys(faults)):
            more = f"; and {len(distinct) - 3} more" if len(distinct) > 3 else ""
            self.note("file_faults_dropped", f"Left out: {'; '.join(distinct[:3])}{more}.")

    def numeric(self, cells: Sequence[Cell]) -> list[Cell]:
        """The cells, with a blank for each that is no number."""
        filled = [cell for cell in cells if not is_blank(cell)]
        faulty = dict.fromkeys(cell for cell in filled if not is_amount(cell))
        self.drop([f"{cell} is not a number" for cell in faulty], len(filled))
        return [cell._replace(text="") if cell in faulty else cell for cell in cells]

    def is_moment(self, cell: Cell) -> bool:
        if is_number(cell.text):
            return any(map(date_from_number, readings(cell.text).values()))
        try:
            read_date(cell, None)
        except InputError as error:
            return error.field == "date_order"
        return True

    def moment(self, cell: Cell) -> date:
        """The cell's date or datetime."""
        if is_number(cell.text) and (day := date_from_number(self.number(cell))):
            return day
        return read_date(cell, self.date_order or self._shown_order)

    @cached_property
    def _shown_order(self) -> str | None:
        texts = {cell.text for row in self.sheet.rows for cell in row}
        return shown_order(text for text in texts if max(map(text.count, "/-.")) > 1)


def is_amount(cell: Cell) -> bool:
    return any(abs(value) < _LARGEST for value in readings(cell.text).values())


def listing(items: Sequence[object], limit: int = 5) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(map(str, items[:limit]))
    return f"{shown} and {len(items) - limit} more" if len(items) > limit else shown


def headers(cells: Iterable[Cell]) -> str:
    return listing([repr(cell.text[:30]) for cell in cells if cell.line and cell.text], 20)
