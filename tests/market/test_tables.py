"""The fit on real tables."""

from functools import cache

import numpy as np
import pytest

from lsv.market.fit import fit_surface
from tests.market.reference import crank_nicolson_prices
from tests.markets import TABLES, load_table


@cache
def fitted(name):
    market = load_table(name)
    return market, fit_surface(market)


def errors_bp(name):
    surface = fitted(name)[1]
    return 1e4 * np.abs(surface.vols - surface.quotes.vol)


def test_sx5e_is_met_as_nearly_as_its_arbitrage_allows():
    errors, (notice,) = errors_bp("sx5e_2010-03-01"), fitted("sx5e_2010-03-01")[1].notices
    assert errors.mean() < 2
    assert errors.max() < 16
    assert notice.code == "butterfly_arbitrage"
    assert "expiry 4.778 strike 1829.15" in notice.message


@pytest.mark.parametrize("name", ["ssvi_skew", "usdjpy_2008-12", "aapl_matrix_2025-12-31"])
def test_smooth_tables_are_met_within_half_a_basis_point(name):
    assert errors_bp(name).max() < 0.5
    assert not fitted(name)[1].notices


@pytest.mark.parametrize("name", ["btc_deribit_2026-05-21", "aapl_yfinance_2025-10-06"])
def test_chains_are_fitted_within_their_spreads(name):
    surface = fitted(name)[1]
    assert np.mean((surface.vols >= surface.quotes.bid_vol) & (surface.vols <= surface.quotes.ask_vol)) > 0.97


@pytest.mark.parametrize("name", TABLES)
def test_the_reported_vols_are_those_of_the_local_vol(name):
    market, surface = fitted(name)
    quotes = surface.quotes
    deviation, x = quotes.vol * np.sqrt(quotes.expiry), market.log_moneyness(quotes.expiry, quotes.strike)
    assert np.isfinite(surface.vols).all()
    for expiry in surface.breaks[[0, 3, -2]]:
        rows = (quotes.expiry == expiry) & (np.abs(x) < 3 * deviation)
        prices = crank_nicolson_prices(surface, expiry, x[rows], deviation.min(), 20 * deviation[rows].max())
        vols = market.implied_vol(expiry, quotes.strike[rows], prices)
        assert surface.vols[rows] == pytest.approx(vols, abs=1e-5)


@pytest.mark.parametrize("name", TABLES)
def test_local_vol_is_smooth_enough_to_sample(name):
    market, surface = fitted(name)
    quotes = surface.quotes
    for expiry in surface.breaks:
        rows = quotes.expiry == expiry
        deviation = np.interp(market.forward(expiry), quotes.strike[rows], quotes.vol[rows]) * np.sqrt(expiry)
        vols = surface.local_vol(expiry, deviation * np.sinh(np.arange(-2.5, 2.5, 0.02)))
        assert (vols[:-2] + vols[2:]) / 2 == pytest.approx(vols[1:-1], rel=0.01)
        assert vols.min() > 0.3 * quotes.vol.min()
