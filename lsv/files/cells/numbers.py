"""Numbers in any locale's spelling."""

import math
import re
from functools import cached_property, lru_cache

from lsv.diagnostics import InputError
from lsv.files.formats.sheet import Cell, Sheet

_BLANKS = {"", "-", "--", ".", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#na", "<na>", "nan", "null", "none"}
_BLANKS |= {"<empty>"}
# Exchanges mark a price as a settlement, an ask or a bid: 3.25s, 3.25A, 3.25B.
_DRESSING = re.compile(r"^[$€£¥] ?| ?[$€£¥%]$|(?:(?<=\.\d\d)|(?<=\.\d{3})|(?<=\.\d{4}))[sAB]$")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{sign}]\d*)?|[{sign}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, sign, other in (("point", ".", ","), ("comma", ",", "."))
}
_TO_PLAIN = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}


def is_blank(cell: Cell) -> bool:
    return cell.text.lower() in _BLANKS


def is_number(text: str) -> bool:
    return bool(readings(text))


def has_percent_sign(cell: Cell) -> bool:
    return cell.text.rstrip(")-").endswith("%")


def tidy(value: float) -> float:
    """Without the last-digit noise of a change of unit, so that 19% is 0.19 exactly."""
    return float(f"{value:.15g}")


@lru_cache(maxsize=2**16)
def readings(text: str) -> dict[str, float]:
    """The text's value under each decimal mark that fits it. A percent sign is not applied."""
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    text = _DRESSING.sub("", text)
    values = {
        mark: float(text.translate(_TO_PLAIN[mark]))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


class Numbers:
    """Reads a sheet's numbers. The rest of the sheet settles what 1,250 means."""

    def __init__(self, sheet: Sheet, decimal_mark: str | None) -> None:
        self._sheet = sheet
        self._stated_mark = decimal_mark

    def read(self, cell: Cell) -> float:
        """The number as written: 20 for "20%"."""
        values = readings(cell.text)
        if not values:
            raise InputError("file", f"{cell} is not a number; correct it or remove its row")
        if cell.typed:
            return values["point"]
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if self._mark is None:
            raise InputError(
                "decimal_mark",
                f"{cell} could be {values['point']:g} or {values['comma']:g}; "
                "set `decimal_mark` to point or comma",
            )
        return values[self._mark]

    @cached_property
    def _mark(self) -> str | None:
        if self._stated_mark:
            return self._stated_mark
        texts = {cell.text for row in self._sheet.rows for cell in row if not cell.typed}
        marks = {mark for values in map(readings, texts) if len(values) == 1 for mark in values}
        if not marks and self._sheet.comma_separated:
            return "point"
        return marks.pop() if len(marks) == 1 else None
