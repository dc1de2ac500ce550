"""xlsx workbooks, and the limits on them."""

import io
import struct
import tracemalloc
import zipfile
from datetime import datetime

import pytest

from tests.files.tables import QUOTES, quotes, refusal, warnings, workbook

ROWS = [["expiry", "strike", "vol"], *QUOTES]
SHEET = "xl/worksheets/sheet1.xml"


def with_part(name, edit):
    """A workbook of `ROWS` in which one part of the archive was edited, and comes last."""
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(vols=ROWS))) as old,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for other in old.namelist():
            if other != name:
                new.writestr(other, old.read(other))
        new.writestr(name, edit(old.read(name)))
    return stream.getvalue()


def test_date_cells_and_percent_formats():
    rows = [
        ["As of", datetime(2026, 1, 1)],
        [],
        [None, 0.9, 1, 1.1],
        [datetime(2027, 1, 1), 0.024, 0.021, 1.9],
    ]
    formats = dict.fromkeys(["B3", "C3", "D3", "B4", "C4"], "0.0%") | {"D4": '0.0"%"'}
    assert quotes(workbook(formats, vols=rows)) == [(1, 1800, 0.024), (1, 2000, 0.021), (1, 2200, 0.019)]


def test_a_number_cell_has_no_locale():
    rows = [["tenor", "strike", "vol"], ["1Y", 1.125, "20,5"]]
    assert quotes(workbook(vols=rows), spot=1.1) == [(1, 1.125, 0.205)]


def test_the_sheet_of_quotes_is_found_among_others():
    book = workbook(notes=[["Read me"]], vols=ROWS, empty=[])
    assert quotes(book) == QUOTES
    assert "from the sheet 'vols'" in warnings(book)


def test_two_sheets_of_quotes_need_a_choice():
    book = workbook(bid=ROWS[:2], ask=ROWS)
    assert refusal(book).field == "sheet"
    assert "'bid', 'ask'" in refusal(book, sheet="mid").message
    assert quotes(book, sheet="ASK") == QUOTES


def test_a_wrong_stated_size_loses_no_rows():
    assert quotes(with_part(SHEET, lambda xml: xml.replace(b'ref="A1:C7"', b'ref="A1:B2"'))) == QUOTES


def test_a_formula_without_a_value_is_reported():
    assert "such as C8" in warnings(workbook(vols=[*ROWS, [1, 2400, "=C7"]]))


BOMBS = {
    "bytes once unpacked": lambda xml: xml + b" " * 60_000_000,
    "XML elements": lambda xml: xml.replace(b"</row>", b"<c/>" * 1_100_000 + b"</row>", 1),
    "not a readable": lambda xml: (
        b'<!DOCTYPE worksheet [<!ENTITY a "aaaa">]>' + xml[xml.index(b"<worksheet") :]
    ),
}


def refusal_and_peak_bytes(content):
    tracemalloc.start()
    try:
        return refusal(content), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("words", BOMBS)
def test_a_bomb_is_refused_before_it_takes_memory(words):
    error, peak = refusal_and_peak_bytes(with_part(SHEET, BOMBS[words]))
    assert words in error.message
    assert peak < 20e6


def test_a_far_row_does_not_cost_its_distance():
    far = with_part(SHEET, lambda xml: xml.replace(b'<row r="7"', b'<row r="2000000000"'))
    assert "1,000,000 cells" in refusal(far).message


def test_an_archive_that_understates_its_size_is_not_inflated():
    archive = bytearray(with_part("xl/styles.xml", BOMBS["bytes once unpacked"]))
    struct.pack_into("<I", archive, archive.rindex(b"PK\x01\x02") + 24, 1000)
    error, peak = refusal_and_peak_bytes(bytes(archive))
    assert "not a readable xlsx" in error.message
    assert peak < 20e6


def test_a_workbook_cut_short_is_refused():
    assert "not a readable xlsx" in refusal(workbook(vols=ROWS)[:900]).message
