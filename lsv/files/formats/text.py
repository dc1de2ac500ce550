"""Delimited text, in any encoding, as a sheet."""

import codecs
import csv
import io
import re

from lsv.diagnostics import InputError, Notice
from lsv.files.formats.ore import read_ore
from lsv.files.formats.sheet import MAX_CELLS, Cell, Row, Sheet, clean, too_large

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMAT = re.compile(r'\s*(?:<\?xml|<!doctype|<html|<table|%PDF|\[?\s?\{\s*")', re.IGNORECASE)
_SAMPLE = 100_000


def read_text(data: bytes, encoding: str | None, notices: list[Notice]) -> Sheet:
    text = _decode(data, encoding, notices).lstrip("\ufeff")
    if _OTHER_FORMAT.match(text):
        raise InputError("file", f"the file begins {text.lstrip()[:20]!r}, so is no table; give CSV or xlsx")
    delimiter = _delimiter(text[:_SAMPLE])
    line_ends = max(text.count("\n"), text.count("\r"))
    if line_ends + (text.count(delimiter) if delimiter else len(text.split(maxsplit=MAX_CELLS))) > MAX_CELLS:
        raise too_large("cells", MAX_CELLS)
    if sheet := read_ore(text, notices):
        return sheet
    rows = _split(text, delimiter) if delimiter else _split_at_spaces(text)
    return Sheet([row for row in rows if any(cell.text for cell in row)], comma_separated=delimiter == ",")


def _decode(data: bytes, encoding: str | None, notices: list[Notice]) -> str:
    if encoding := encoding or _wide_encoding(data):
        try:
            return data.decode(encoding)
        except (LookupError, ValueError) as error:
            raise InputError(
                "encoding", f"the file cannot be read as {encoding!r} ({error}); set `encoding`, as cp1252"
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Digits and separators are the same in all code pages, so a wrong one cannot change a number.
        message = "The file is not UTF-8; other bytes were read as cp1252. Set `encoding` if that is wrong."
        notices.append(Notice("file_encoding", message))
        text = data.decode(errors="surrogateescape")
        return text.translate({0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)})


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 3:
            return encoding
    return None


def _delimiter(sample: str) -> str | None:
    """The separator on most of the text. The comma comes last, as it is also a decimal mark."""
    if declared := re.match(r'"?sep=([^\r\n])"?[\r\n]', sample, re.IGNORECASE):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in sample.splitlines()]
    # Long titles and disclaimers must not outvote a small table, so lines vote with their digits.
    votes = [sum(map(str.isdigit, line)) + 1 if line else 0 for line in lines]
    for delimiter in ";\t|,":
        if 2 * sum(vote for line, vote in zip(lines, votes, strict=True) if delimiter in line) > sum(votes):
            return delimiter
    return None


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    try:
        for fields in reader:
            if any(field.count("\n") > 1 and field.count(delimiter) > 3 for field in fields):
                raise csv.Error("a quoted field runs over the rows below")
            rows.append(_row(fields, line))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            "file", f"line {line} is not valid CSV ({error}); check its quotation marks"
        ) from None
    return rows


def _split_at_spaces(text: str) -> list[Row]:
    rows = [_row(line.split(), number) for number, line in enumerate(text.splitlines(), 1)]
    numeric = [row for row in rows if 2 * sum(cell.text[-1:].isdigit() for cell in row) > len(row) > 1]
    for row in numeric:
        # With nothing to mark a hole, a short row would shift its values into the wrong columns.
        if len(row) != len(numeric[0]):
            raise InputError(
                "file",
                f"line {row[0].line} has {len(row)} fields and line {numeric[0][0].line} has "
                f"{len(numeric[0])}; separate the fields with commas, semicolons or tabs",
            )
    return rows


def _row(fields: list[str], line: int) -> Row:
    return [Cell(clean(field), line, column) for column, field in enumerate(fields, 1)]
