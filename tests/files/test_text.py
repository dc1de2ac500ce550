"""However a table was saved, it reads as the clean one does."""

import re
from datetime import date

import pytest

from lsv.files.cells.dates import day_of, read_date
from lsv.files.cells.numbers import readings
from lsv.files.formats.sheet import MAX_CELLS, Cell
from tests.files.tables import LONG, MATRIX, QUOTES, quotes, read, refusal, warnings


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: ("Volatilités\n" + european(text).replace("1800", "1\xa0800")).encode("cp1252"),
    "cp932": lambda text: ("日経平均の表\n" + text).encode("cp932"),
    "windows lines": lambda text: text.replace("\n", "\r\n"),
    "old mac lines": lambda text: text.replace("\n", "\r"),
    "decimal commas": european,
    "thousands points": lambda text: re.sub(r"(\d)(\d00)\b", r"\1.\2", european(text)),
    "thousands commas": lambda text: re.sub(r"(\d)(\d00)\b", r'"\1,\2"', text),
    "swiss thousands": lambda text: re.sub(r"(\d)(\d00)\b", r"\1'\2", text),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "pipes": lambda text: text.replace(",", " | "),
    "spaces": lambda text: text.replace(",", "   "),
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "capitals": str.upper,
    "titles": lambda text: "Implied vols; close of business\nDesk,Equity\n\n" + text,
    "footers": lambda text: text + ",,\nTotal,12000,1.27\nSource: our desk, all rights reserved\n",
    "blank rows": lambda text: text.replace("\n", "\n , ,\n\n"),
    "blank columns": lambda text: re.sub(r"(?m)^(\w[^,]*),(.*)$", r",\1,,\2,", text),
    "repeated header": lambda text: text.replace("\n1,", "\n" + text.split("\n")[0] + "\n1,", 1),
    "row numbers": lambda text: "".join(f"{n or ''},{line}\n" for n, line in enumerate(text.splitlines())),
    "full-width digits": lambda text: text.replace("2200", "２２００"),
}


@pytest.mark.parametrize("table", [LONG, MATRIX], ids=["long", "matrix"])
@pytest.mark.parametrize("way", SAVED_AS)
def test_an_ordinary_file_reads_as_a_clean_one(table, way):
    assert quotes(SAVED_AS[way](table)) == QUOTES


def test_skipped_lines_and_columns_are_reported():
    text = "expiry,strike,vol,trader\n1,2000,0.21,Ann\n1,2200,n/a,Ann\nTotal,4200,0.4,\n"
    said = warnings(text, time_unit="years")
    assert "'Total' (line 4" in said
    assert "'n/a' (line 3, column 3)" in said
    assert "Not used: 'trader'" in said


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("(0.5)", -0.5),
        ("0,5-", -0.5),
        ("$12.50", 12.5),
        ("1E-2", 0.01),
        ("0,250", 0.25),
    ],
)
def test_numbers(text, expected):
    assert set(readings(text).values()) == {expected}


@pytest.mark.parametrize("text", ["1.2.3", "12,34,56", "1e999", "inf", "1_000", "20 25", "", "%"])
def test_not_numbers(text):
    assert not readings(text)


@pytest.mark.parametrize(
    "text",
    [
        "2023-11-10",
        "2023/11/10",
        "10.11.2023",
        "10-Nov-23",
        "10NOV2023",
        "Fri Nov 10 2023",
        "November 10th, 2023",
        "10 novembre 2023 à 18:55",
        "10. November 2023 um 18:55",
        "10 de noviembre de 2023, 18:55",
        "10 ноября 2023 г.",
        "2023年11月10日 18:55",
        "2023년 11월 10일",
        "Market 10.11.2023",
    ],
)
def test_dates(text):
    assert day_of(read_date(Cell(text, 1, 1), None)) == date(2023, 11, 10)


@pytest.mark.parametrize(
    ("content", "field", "words"),
    [
        (b"", "file", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "file", ".xls"),
        ("<html><table>", "file", "no table"),
        ("expiry,strike,vol\n", "file", "no quotes"),
        ("expiry,strike\n0.5,2000\n", "columns", "no vol column"),
        ("a,b,c\n0.5,2000,0.2\n", "columns", "'a', 'b', 'c'"),
        (LONG.replace(".", ","), "file", "(line 2, column 4) lies beyond"),
        (LONG.replace(",0.", ",x0."), "file", "'x0.255' (line 2, column 3) is not a number, as on most rows"),
        (b"ARROW1\0\0", "file", "Feather"),
        ("20260102 FX_OPTION/RATE_LNVOL/EUR/USD/1M/ATM 0.07\n", "file", "ORE"),
        (LONG.replace("0.255", '"0.255'), "file", "line 2"),
        (MATRIX.replace(",", " ").replace(" 0.2 ", " "), "file", "line 2 has 3 fields"),
        (LONG.encode("utf-16")[:-1], "encoding", "utf-16"),
        (LONG + "," * MAX_CELLS, "file", "1,000,000 cells"),
        (LONG + "1," * 3000, "file", "2,000 columns"),
        ("expiry,strike,vol" + "," * 1500 + "\n1,2,3" * 1000, "file", "counting the blanks"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_file_is_refused_with_its_cause(content, field, words):
    error = refusal(content)
    assert error.field == field
    assert words in error.message


def test_a_stated_encoding_is_used():
    text = "Дата: 10 ноября 2023\n" + LONG
    assert read(text.encode("cp1251"), encoding="cp1251").market["as_of"] == "2023-11-10"
    assert refusal(LONG, encoding="klingon").field == "encoding"
