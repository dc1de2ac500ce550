"""A file's cells as text, each knowing where it stands."""

import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from lsv.diagnostics import InputError

MAX_CELLS = 1_000_000
MAX_COLUMNS = 2_000
MAX_BYTES = 50_000_000

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—", "-"))


class Cell(NamedTuple):
    """`line` and `column` count from 1. A `typed` cell is a workbook's number, so it has no locale.

    Text that is not from a row, such as an option's, has line 0. `sheet` is named where sheets are joined.
    """

    text: str
    line: int
    column: int
    typed: bool = False
    sheet: str = ""

    def __str__(self) -> str:
        shown = self.text if len(self.text) <= 40 else self.text[:40] + "…"
        sheet = f"sheet {self.sheet!r}, " if self.sheet else ""
        return f"{shown!r} ({sheet}line {self.line}, column {self.column})" if self.line else repr(shown)


Row = list[Cell]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank. They may differ in length. A text file is one sheet with no name."""

    rows: list[Row]
    name: str = ""
    comma_separated: bool = False


def cell_at(row: Row, index: int) -> Cell:
    return row[index] if index < len(row) else Cell("", row[0].line, index + 1)


def text_of(row: Row) -> str:
    return ", ".join(cell.text for cell in row if cell.text)


def clean(text: str) -> str:
    """The text with plain digits, dashes and spaces, and without invisible marks."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text)).translate(_DASHES)
    return " ".join(text.split())


def fold(text: str) -> str:
    """Lower case without accents, for comparing words."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def too_large(what: str, limit: int) -> InputError:
    return InputError(
        "file", f"the file holds more than {limit:,} {what}; save the quotes alone in a new file"
    )
