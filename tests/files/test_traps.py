"""Invented files in which rows could vanish, days merge or a convention be missed.

Most have a spot of 500 on 2026-02-10, a rate of 3%, and seven strikes at each of three expiries.
"""

from pathlib import Path

import numpy as np
import pytest

import lsv
from lsv.market.black import otm_price
from tests.files.tables import LONG, QUOTES, quotes, read, refusal, warnings, workbook
from tests.files.test_vendors import DAY, OPTIONS, chain, surface

TRAPS = Path(__file__).with_name("traps")
GIVEN = {"spot": 500, "as_of": "2026-02-10"}
CARRY = GIVEN | {"rate": 0.03, "dividend_yield": 0}
SHEETS = "IDX 17Apr26,IDX 18Sep26,IDX 19Mar27"
NUMBERED = {"expiry": "2026-04-17", "columns": "strike=#1,price=#2", "side": "call"}


def market_of(name, **options):
    return lsv.read_market(TRAPS / name, **options)


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("first_block_lost.csv", {"spot": 500}, 21),
        ("date_from_expiry.xlsx", GIVEN, 21),
        ("sheet_per_expiry.xlsx", GIVEN, 21),
        ("sheets_beside_other.xlsx", GIVEN | {"sheet": SHEETS}, 21),
        ("side_codes.csv", CARRY, 21),
        ("side_codes.csv", CARRY | {"columns": "side=Option_type"}, 21),
        ("side_codes.csv", CARRY | {"side": "call"}, 21),
        ("chinese_chain.csv", GIVEN, 21),
        ("unlabelled_blocks.xlsx", {}, 15),
        ("no_header.csv", CARRY | NUMBERED, 7),
        ("vendor_codes.csv", CARRY | {"symbol": "ABC"}, 21),
    ],
)
def test_all_the_quotes_and_22_percent_at_the_forward(name, options, count):
    market = market_of(name, **options)
    found = market.surface
    assert len(found) == count
    for expiry in np.unique(found.expiry):
        assert market.forward(expiry) == pytest.approx(500 * np.exp(0.03 * expiry), abs=0.02)
        assert market.discount(expiry) == pytest.approx(np.exp(-0.03 * expiry), abs=2e-4)
        own = found.expiry == expiry
        vol = np.interp(market.forward(expiry), found.strike[own], found.vol[own])
        assert vol == pytest.approx(0.22, abs=6e-4)


@pytest.mark.parametrize(
    ("name", "options", "field", "words"),
    [
        ("date_from_expiry.xlsx", {"spot": 500}, "as_of", "does not say when"),
        ("snapshots_merged.csv", {"spot": 500}, "as_of", "2026-02-10, 2026-02-19"),
        ("snapshots_merged.csv", {"spot": 500, "columns": "ignore=expiry"}, "where", "spot=500"),
        ("sheets_beside_other.xlsx", GIVEN, "sheet", SHEETS),
        ("vendor_codes.csv", GIVEN, "symbol", ": ABC, XYZ; set `symbol` to one, as ABC"),
        ("svi_table.csv", GIVEN, "file", 'type "svi"'),
    ],
)
def test_what_is_open_is_asked_for(name, options, field, words):
    error = refusal((TRAPS / name).read_bytes(), **options)
    assert error.field == field and words in error.message


def test_a_stale_call_is_dropped_by_name():
    market = market_of("one_stale_call.csv", **CARRY)
    assert any("calls 250" in notice.message and notice.level == "warning" for notice in market.notices)
    assert len(market.surface) == 30 and market.surface.strike.min() == 350


@pytest.mark.parametrize(("day", "spot", "vol"), [("2026-02-10", 500, 0.22), ("2026-02-19", 520, 0.3406)])
def test_one_of_two_snapshots_is_chosen_by_its_date(day, spot, vol):
    market = market_of("snapshots_merged.csv", as_of=day)
    assert (len(market.surface), market.spot) == (14, spot)
    assert market.surface.vol[market.surface.strike == 500].tolist() == [vol, vol]


def test_an_underlying_for_each_expiry_is_its_forward():
    market = market_of("underlying_by_expiry.csv", spot=500)
    assert market.forward(np.unique(market.surface.expiry)) == pytest.approx([508.2, 527.87, 552.1])


@pytest.mark.parametrize("layout", [None, "chain"])
def test_coins_convert_at_the_index(layout):
    """The file's mark for the last 90,000 call is 0.22362065 coins, at an index of 90,000."""
    market = market_of("deribit_basis.csv", layout=layout)
    expiry, forward = market.surface.expiry.max(), 96374.68
    assert market.discount(expiry) == pytest.approx(90_000 / forward)
    assert market.surface.vol == pytest.approx(0.5, abs=3e-3)
    put = forward * otm_price(np.log(90_000 / forward), 0.5 * expiry**0.5)
    assert market.discount(expiry) * (put + forward - 90_000) == pytest.approx(0.22362065 * 90_000, rel=1e-5)


@pytest.mark.parametrize("columns", [None, "ignore=am_settlement"])
def test_options_that_settle_at_the_open(columns):
    found = market_of("am_settlement.csv", spot=5000, columns=columns).surface
    assert found.vol == pytest.approx(0.2, abs=2e-4) and len(np.unique(found.expiry)) == 3


def test_a_block_under_a_header_that_is_not_understood_is_a_warning():
    above = "Fixing,Level,Marked\n" + "".join(f"2026-06-30,{k},0.3\n" for k in (1800, 2000, 2200))
    found = read(above + LONG)
    (lost,) = (notice for notice in found.notices if "above the header" in notice.message)
    assert lost.level == "warning" and "line 2" in lost.message and "as_of" not in found.market


@pytest.mark.parametrize("other", ["expiry,forward,rate\n0.5,2010,0.03\n", "strike,expiry,vol\n2,1900,0.3\n"])
def test_rows_under_other_headers_are_named_and_not_misread(other):
    header, *rows = LONG.splitlines(keepends=True)
    text = "".join([header, *rows[:3], other, header, *rows[3:]])
    assert quotes(text) == QUOTES and "line 6 is under other headers, on line 5" in warnings(text)


def test_one_block_with_a_table_beside_it():
    rows = [",,,,tenor,rate", *(f"{line},,{n + 0.5},3" for n, line in enumerate(LONG.splitlines()))]
    assert quotes("\n".join(rows)) == QUOTES and "column 5, column 6" in warnings("\n".join(rows))


def dated(day, expiry):
    return [[f"As of {day}"], ["expiry", "strike", "vol"], *([expiry, k, 20] for k in (1800, 2000, 2200))]


@pytest.mark.parametrize(
    "content",
    [
        workbook(a1=dated("2026-01-02", "3M"), a2=dated("2026-01-09", "1Y")),
        "\n".join(",".join(map(str, row)) for row in dated("2026-01-02", "3M") + dated("2026-01-09", "1Y")),
    ],
    ids=["sheets", "blocks"],
)
def test_parts_of_different_days_are_not_merged(content):
    assert "2026-01-02, 2026-01-09" in refusal(content).message
    assert {quote[0] for quote in quotes(content, as_of="2026-01-09")} == {1}


def test_sheets_of_matrices_join_and_names_of_letters_get_a_warning():
    sheets = {
        name: [["tenor", 1800, 2000], [tenor, 21, 20]] for name, tenor in (("Near", "3M"), ("Far", "1Y"))
    }
    found = read(workbook(**sheets))
    assert len(found.market["surface"]["quotes"]) == 4
    assert [notice.level for notice in found.notices if "joined" in notice.message] == ["warning"]


@pytest.mark.parametrize(
    ("header", "call", "put"), [("PutCall", 0, 1), ("cp", 1, 2), ("Art", "Kauf", "Verkauf")]
)
def test_prices_tell_any_two_sides_apart(header, call, put):
    rows = f"2026-03-20,{{k}},{put},{{p}},{{P}}\n2026-03-20,{{k}},{call},{{c}},{{C}}"
    assert surface(chain(f"expiry,strike,{header},bid,ask", rows))["options"] == OPTIONS


def test_a_chain_on_the_vix_is_a_warning():
    text = chain("symbol,expiry,strike,type,price", "^VIX,2026-03-18,{k},C,{c}")
    assert any("own future" in each.message and each.level == "warning" for each in read(text, **DAY).notices)


@pytest.mark.parametrize(
    ("name", "style"),
    [
        ("OEX", "american"),
        ("$OEX", "american"),
        ("OEX US 3/20/26 C{k} Index", "american"),
        ("XEO", "european"),
    ],
)
def test_the_oex_is_american(name, style):
    assert (
        surface(chain("symbol,expiry,strike,type,price", name + ",2026-03-20,{k},C,{c}"))["exercise"] == style
    )


@pytest.mark.parametrize(
    ("month", "options", "day"),
    [
        ("Jun-2026", {}, "2026-06-18"),  # Juneteenth
        ("Jun-2026", {"calendar": "TARGET"}, "2026-06-19"),
        ("Apr-2030", {"calendar": "TARGET"}, "2030-04-18"),  # Good Friday
        ("Jun-2026", {"expiry_day": "19"}, "2026-06-19"),
    ],
)
def test_a_third_friday_can_be_a_holiday(month, options, day):
    text = f"expiry,strike,vol\n{month},2000,20"
    assert surface(text, **options)["quotes"][0]["expiry"] == day
    assert ("is closed" in warnings(text, **DAY | options)) == day.endswith("18")
