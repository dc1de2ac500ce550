"""Invented quotes in vendors' layouts. The prices are Black's, to the cent, at the vols that are expected."""

from pathlib import Path

import numpy as np
import pytest

import lsv
from lsv.documents.market import MarketSchema
from schemas.files import FileOptions, read_market, read_request
from tests.files.tables import refusal

CASES = Path(__file__).with_name("cases")
B = {"spot": 100, "as_of": "2026-01-02"}
BTC = {"spot": 60000, "as_of": "2026-01-02"}
ZERO = {"rate": 0, "dividend_yield": 0}
FX = {"delta": "spot", "premium_adjusted": False, "atm": "delta_neutral", "strangle": "smile"}
FX |= {"spot": 1.1, "rate": 0.04, "dividend_yield": 0.02}
MARCH, MARCH_OPEN = 77 / 365, (77 - 6.5 / 24) / 365

# File, options; then the number of quotes, the first expiry, and a strike with its vol at that expiry.
RIGHT = [
    ("barchart_side_by_side.csv", B | {"expiry": "2026-03-20"}, 5, MARCH, 100, 0.2),
    ("bloomberg_fx_call_put_mid_spread.csv", FX, 15, 1 / 12, 1.1021, 0.07),
    ("bloomberg_omon.csv", B, 10, MARCH, 100, 0.2),
    ("bloomberg_omon.csv", {"spot": 100}, 10, MARCH, 100, 0.2),
    ("cboe_datashop.csv", {"spot": 5000}, 10, MARCH_OPEN, 5000, 0.2),
    ("cboe_datashop.csv", {"spot": 5000, "columns": "bid=bid_eod,ask=ask_eod"}, 10, MARCH_OPEN, 5000, 0.2),
    ("cboe_old_exchange_rows.csv", {}, 6, MARCH, 100, 0.2),
    ("cboe_weekend_download.csv", {}, 10, 3 / 365, 100, 0.2),
    ("delta_block_under_curves.csv", {"strike_axis": "call_delta"}, 15, 31 / 365, 64.334, 0.35),
    ("delta_grid.csv", ZERO | {"spot": 64, "strike_axis": "call_delta"}, 15, 1 / 12, 64.327, 0.35),
    ("deribit_instrument_names.csv", BTC, 10, MARCH, 60000, 0.5),
    ("deribit_instrument_names.csv", {"spot": 60000}, 10, MARCH, 60000, 0.5),
    ("deribit_mark_outside_spread.csv", BTC, 10, MARCH, 60000, 0.5),
    ("deribit_mark_outside_spread.csv", {}, 10, MARCH, 60000, 0.5),
    ("implfwd_ignored.csv", {}, 15, 90 / 365, 100, 0.2),
    ("month_expiries.csv", B, 10, MARCH, 100, 0.2),
    ("nse_side_by_side.csv", B, 5, MARCH, 100, 0.2),
    ("nse_side_by_side.csv", B | {"columns": "vol=IV"}, 5, MARCH, 100, 0.2),
    ("one_expiry_no_column.csv", B | {"expiry": "2026-03-20"}, 5, MARCH, 100, 0.2),
    ("optionmetrics_prices.csv", {"spot": 5000}, 10, MARCH_OPEN, 5000, 0.2),
    ("optionmetrics_surface.csv", {"spot": 100}, 6, 91 / 365, 100.5, 0.2),
    ("ore_marketdata.txt", {}, 10, MARCH, 100, 0.2),
    ("price_matrix_read_as_vols.csv", ZERO | {"spot": 100}, 15, 0.5, 100, 0.2),
    ("settlement_wing_dropped.csv", {"spot": 8000}, 10, 3, 8000, 0.1544),
    ("sheet_per_expiry.xlsx", B, 10, MARCH, 100, 0.2),
    ("sheet_per_expiry.xlsx", B | {"sheet": "XYZ 20Mar26 expiry"}, 5, MARCH, 100, 0.2),
    ("symbol_date_overrides_expiry.csv", {"spot": 100}, 5, 7 / 365, 100, 0.2),
    ("two_underlyings_merged.csv", {"spot": 100, "symbol": "AAA"}, 10, 91 / 365, 100, 0.2),
    ("two_underlyings_merged.csv", {"spot": 100, "where": "us_code=BBB"}, 10, 91 / 365, 100, 0.4),
    ("unix_expiry_loses_hours.csv", BTC | {"as_of": "2026-01-02T23:00:00Z"}, 10, 9 / 8760, 60000, 0.5),
    ("vendor_iv_placeholder.csv", {"spot": 100}, 9, 0.25, 100, 0.2),
    ("vendor_iv_placeholder.csv", {"spot": 100, "vol_unit": "decimal"}, 9, 0.25, 100, 0.2),
    ("vols_and_strikes_blocks.csv", {}, 6, 0.5, 100, 0.2),
]


def market_of(name):
    return lsv.read_market(CASES / name, **next(case[1] for case in RIGHT if case[0] == name))


def test_every_file_has_a_right_result():
    assert {path.name for path in CASES.iterdir()} == {case[0] for case in RIGHT}


@pytest.mark.parametrize(("name", "options", "count", "expiry", "strike", "vol"), RIGHT)
def test_the_right_quotes(name, options, count, expiry, strike, vol):
    quotes = lsv.read_market(CASES / name, **options).surface
    assert len(quotes) == count
    assert quotes.expiry.min() == pytest.approx(expiry)
    found = np.isclose(quotes.expiry, expiry) & np.isclose(quotes.strike, strike, rtol=1e-4)
    half_a_cent = 0.005 / (0.4 * 100 * expiry**0.5) if strike == 100 else 0  # over the vega
    assert quotes.vol[found] == pytest.approx([vol], abs=max(5e-4, half_a_cent))


@pytest.mark.parametrize(("name", "options"), [case[:2] for case in RIGHT])
def test_the_market_that_is_printed_is_the_one_that_is_calibrated(name, options):
    data, options = (CASES / name).read_bytes(), FileOptions(**options)
    printed = MarketSchema.model_validate(read_market(data, options).market)
    assert read_request(data, options, {"model": {"type": "local_vol"}}).market == printed


@pytest.mark.parametrize(
    ("name", "options", "field", "words"),
    [
        ("barchart_side_by_side.csv", B, "expiry", "no expiry column"),
        ("one_expiry_no_column.csv", B, "expiry", "no expiry column"),
        ("delta_block_under_curves.csv", {"spot": None}, "strike_axis", "call or put"),
        ("delta_grid.csv", ZERO | {"spot": 64}, "strike_axis", "call or put"),
        ("two_underlyings_merged.csv", {"spot": 100}, "symbol", "'us_code'"),
    ],
)
def test_what_the_file_leaves_open_is_asked_for(name, options, field, words):
    error = refusal((CASES / name).read_bytes(), **options)
    assert error.field == field
    assert words in error.message


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("cboe_weekend_download.csv", "is a Saturday"),
        ("symbol_date_overrides_expiry.csv", "not that in their names"),
        ("deribit_mark_outside_spread.csv", "'48.0' (line 6"),
        ("month_expiries.csv", "third Friday: 'March-2026' is 2026-03-20"),
        ("cboe_old_exchange_rows.csv", "XYZ were taken as American"),
        ("delta_grid.csv", "forward deltas"),
    ],
)
def test_what_needs_a_look_is_a_warning(name, words):
    assert any(words in notice.message and notice.level == "warning" for notice in market_of(name).notices)


@pytest.mark.parametrize(
    ("name", "forwards"),
    [
        ("implfwd_ignored.csv", [100.25, 101.01, 102.02]),
        ("deribit_instrument_names.csv", [60764.28, 61680.08]),
        ("deribit_mark_outside_spread.csv", [60764.28, 61680.08]),
    ],
)
def test_the_file_s_forwards_are_used(name, forwards):
    market = market_of(name)
    assert market.forward(np.unique(market.surface.expiry)) == pytest.approx(forwards)


@pytest.mark.parametrize(
    ("name", "vols"),
    [
        ("bloomberg_fx_call_put_mid_spread.csv", [0.082, 0.075, 0.07, 0.069, 0.071]),
        ("deribit_instrument_names.csv", [0.52, 0.51, 0.5, 0.49, 0.48]),
        ("price_matrix_read_as_vols.csv", [0.22, 0.21, 0.2, 0.19, 0.18]),
        ("delta_grid.csv", [0.39, 0.36, 0.35, 0.37, 0.41]),
    ],
)
def test_the_first_smile(name, vols):
    quotes = market_of(name).surface
    assert quotes.vol[np.lexsort((quotes.strike, quotes.expiry))][:5] == pytest.approx(vols, abs=7e-4)


def test_each_vol_of_a_block_gets_the_strike_in_its_place():
    quotes = market_of("vols_and_strikes_blocks.csv").surface
    assert quotes.strike.tolist() == [90, 100, 110, 85, 100, 115]
    assert quotes.vol.tolist() == [0.22, 0.2, 0.18, 0.23, 0.21, 0.19]
