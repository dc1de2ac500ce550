"""Knock-outs under Heston, against a PDE that calibrates its own leverage."""

from dataclasses import replace

import numpy as np
import pytest

import lsv
from benchmarks.exotic_greeks import MODEL, SPOT, TRADES, judge, own_figures, skew, true_figures, true_prices
from benchmarks.pricers.euler import implied_vol
from benchmarks.pricers.heston_knock_outs import KnockOut
from benchmarks.pricers.quantlib_barriers import converged_price
from tests.cases import quick

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def outline():
    return lsv.calibrate(skew(), MODEL, None, quick(particles=100, repricing_paths=0))


def test_the_judge_s_own_calibration_reprices_the_quotes(outline):
    quotes = outline.repricing.quotes
    last = quotes.expiry == 1.0
    options = [KnockOut("put" if strike < SPOT else "call", strike) for strike in quotes.strike[last]]
    prices = true_prices(replace(judge(outline), trades=options), skew())
    vols = [implied_vol(price, SPOT, each.strike, 1.0) for price, each in zip(prices, options, strict=True)]
    assert len(vols) > 4 and vols == pytest.approx(outline.repricing.surface_vol[last], abs=0.5e-4)


def test_the_judge_s_knock_outs_are_quantlib_s_under_pure_heston(outline):
    pure = replace(outline, leverage=replace(outline.leverage, values=np.ones_like(outline.leverage.values)))
    expected = [converged_price(pure, trade, (400, 800, 160)) for _, trade in list(TRADES.values())[:2]]
    assert judge(pure).prices(SPOT, pure.leverage)[:2] == pytest.approx(expected, rel=2e-3)


def test_prices_and_greeks_are_the_judge_s():
    result = lsv.calibrate(skew(), MODEL)
    misses = np.abs(own_figures(result) / true_figures(judge(result)) - 1)
    assert (misses < [0.005, 0.05, 0.2, 0.08]).all()
