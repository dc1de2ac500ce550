"""One small market, and helpers to read files that spell it."""

import io
import re
from typing import get_args

import openpyxl
import pytest

from lsv.diagnostics import InputError
from lsv.files.reader import read_document
from lsv.market.times import DayCounter, parse_moment
from schemas.files import FileOptions, read_market

SPOT = 2000
# Expiry in years, strike, vol.
QUOTES = [
    (0.25, 1800, 0.255),
    (0.25, 2000, 0.2),
    (0.25, 2200, 0.175),
    (1, 1800, 0.24),
    (1, 2000, 0.21),
    (1, 2200, 0.19),
]
LONG = "expiry,strike,vol\n" + "".join(f"{t},{k},{vol}\n" for t, k, vol in QUOTES)
MATRIX = "expiry,1800,2000,2200\n0.25,0.255,0.2,0.175\n1,0.24,0.21,0.19\n"


def read(content, reader=read_document, **options):
    """By default unchecked, so that a table may be too small to be a market."""
    data = content.encode() if isinstance(content, str) else content
    return reader(data, FileOptions(**{"spot": SPOT} | options))


def quotes(content, **options):
    market = read(content, **options).market
    day_counter = DayCounter(parse_moment(market.get("as_of", "")))
    return [(day_counter.years(q["expiry"], ""), q["strike"], q["vol"]) for q in market["surface"]["quotes"]]


def warnings(content, **options):
    return "\n".join(notice.message for notice in read(content, **options).notices)


def refusal(content, **options):
    """The error, once its remedies are seen to work. Every refusal in these tests comes through here."""
    with pytest.raises(InputError) as caught:
        read(content, read_market, **options)
    check_remedies(content, options, caught.value)
    return caught.value


def check_remedies(content, options, error):
    """Each option that the error names must make it go away: with every value that it names, if it does."""
    named = [name for name in re.findall(r"`(\w+)`", error.message) if name in FileOptions.model_fields]
    if error.field in FileOptions.model_fields:
        assert error.field in named, f"the message does not name {error.field}: {error.message}"

    def clears(name, value):
        try:
            read(content, read_market, **options | {name: value})
        except InputError as again:
            return again.message != error.message
        return True

    for name in dict.fromkeys(named):
        offer = error.message.partition(f"`{name}`")[2].partition("`")[0]
        choices = [c for kind in get_args(FileOptions.model_fields[name].annotation) for c in get_args(kind)]
        offered = [choice for choice in choices if re.search(rf"\b{choice}\b", offer)]
        offered += re.findall(r" (\w+=(?!HEADER|Fixing)#?\w+)", offer) if name in ("columns", "where") else []
        for value in offered:
            assert clears(name, value), f"{name}={value} does not mend: {error.message}"
        if not offered:
            values = choices or _candidates(name, error.message)
            assert any(clears(name, value) for value in values), f"no {name} mends: {error.message}"


def _candidates(name, message):
    """What a reader of the message might try, where it cannot know the value."""
    numbers = [float(text) for text in re.findall(r"\d+(?:\.\d+)?", message) if float(text) > 0]
    if name in ("spot", "pip"):
        return [*numbers, SPOT, 1e-4]
    if name in ("rate", "dividend_yield"):
        return [0.01]
    if name == "premium_adjusted":
        return [True]
    if name == "columns":
        roles = re.findall(r"(\w+)=HEADER", message)
        return [f"{role}=#{n}" for role in roles for n in (1, 2, 3)] or ["expiry=#1,strike=#2,vol=#3"]
    dates = re.findall(r"\d{4}-\d\d-\d\d", message)
    return [*dates, *re.findall(r"'([^']+)'", message), *re.findall(r"\w+", message)[::-1]]


def workbook(formats=None, **sheets):
    """The bytes of a workbook with these rows on each sheet. `formats` maps cells to number formats."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
