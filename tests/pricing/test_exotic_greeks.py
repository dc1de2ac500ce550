"""Knock-outs under Heston, against a PDE that calibrates its own leverage."""

from dataclasses import replace

import numpy as np
import pytest

import lsv
from benchmarks.exotic_greeks import (
    MODEL,
    SPOT,
    TRADES,
    judge,
    own_figures,
    skew,
    true_figures,
    true_prices,
    true_vegas,
)
from benchmarks.pricers.euler import implied_vol
from benchmarks.pricers.heston_knock_outs import KnockOut
from benchmarks.pricers.quantlib_barriers import converged_price
from lsv.calibration.defaults import PRICING_PATHS
from tests.cases import quick

pytestmark = pytest.mark.slow
COUNTS_PARTICLE_NOISE = True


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


@pytest.fixture(scope="module")
def found():
    """On a quarter of the default paths, so with up to twice the default errors."""
    result = lsv.calibrate(skew(), MODEL)
    return result, *own_figures(result, paths=PRICING_PATHS // 4)


def test_prices_and_greeks_are_the_judge_s(found):
    """The put's gamma is near 0: a seventh of the call's."""
    result, own, errors = found
    true = true_figures(judge(result))
    assert (np.abs(own[:, :4] - true) < 4 * errors[:, :4] + np.abs(true) * [0.002, 0.01, 0.02, 0.01]).all()
    shares = np.abs(errors[:, :4] / true)
    assert (shares[:, [1, 3]] < 0.05).all() and (shares[[0, 2], 2] < 0.08).all()


def test_vega_by_quote_is_the_judge_s(found):
    """The last five quotes hold most of it."""
    result, own, errors = found
    true = true_vegas(result, range(23, 28))
    miss, error, size = (np.linalg.norm(each, axis=1) for each in (own[:, -5:] - true, errors[:, -5:], true))
    assert (miss < 0.06 * size + 2 * error).all() and (error < 0.04 * size).all()
