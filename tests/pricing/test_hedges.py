"""The static hedges in quoted calls, which take the model's own error out of bumped Greeks."""

import numpy as np
import pytest

import lsv
from benchmarks.greeks import without_hedges
from benchmarks.pricers.black import call_greeks
from tests.basket.cases import constant, flat_assets, index_quotes
from tests.cases import MODELS, calibrate_request, message, skewed_market
from tests.market.synthetic import mixture_vols
from tests.pricing.test_greeks import assert_black, calls

NAMES = ["delta", "gamma", "vega"]


def test_a_pegged_currency_has_black_s_greeks_and_the_model_s_miss_is_reported():
    """Its smile triples within 1.3 standard deviations, which these steps cannot follow."""
    result = calibrate_request("pegged_fx_tolerance", repricing_paths=0, particles=2**13, steps_per_year=50)
    quotes = result.repricing.quotes
    pricing = result.price(calls(quotes, range(10)), NAMES, paths=2**14)
    assert_black(pricing.trades, result.dynamics.market, quotes, range(10))
    assert "misses the delta" in message(pricing, "inaccurate_greeks")


def test_so_has_a_smile_to_which_a_bump_gives_an_arbitrage():
    """Between the two outcomes of an earnings date the density is all but 0."""
    expiry, k = 1 / 365, np.linspace(-0.16, 0.16, 31)
    vols = mixture_vols(expiry, k, np.full(2, 0.5), np.array([-0.1, 0.1]), np.full(2, 0.3 * expiry**0.5))
    market, rows = lsv.Market(1.0, lsv.Quotes(expiry, np.exp(k), vols)), range(6, 25)
    result = lsv.calibrate(market, lsv.LocalVol(), numerics=lsv.Numerics(particles=100, repricing_paths=0))
    found = result.price(calls(market.surface, rows), NAMES, paths=2**11).trades
    assert_black(found, market, market.surface, rows)


def test_the_hedge_serves_an_option_between_the_quotes():
    """Vols that do not change with the strike, so Black's Greeks hold at any. Two steps make a poor model."""
    market = lsv.Market(100, lsv.Quotes(0.5, [80, 90, 100, 110, 120], 0.2), 0.03)
    numerics = lsv.Numerics(particles=2**12, repricing_paths=0, steps_per_year=4, time_grid="uniform")
    result = lsv.calibrate(market, MODELS["heston"], numerics=numerics)
    put = lsv.European(expiry=0.5, strike=96, option="put")
    hedged = result.price([put], ["vega"], paths=2**15, greeks_by="bump").trades[0].greeks["vega"]
    with without_hedges():
        bare = result.price([put], ["vega"], paths=2**15, greeks_by="bump").trades[0].greeks["vega"]
    black = call_greeks(market, 0.5, 96, 0.2)["vega"]
    assert abs(hedged.value - black) < abs(bare.value - black) / 5


def test_a_put_is_hedged_by_parity_under_a_short_rate():
    market = skewed_market((0.1, 0.5), rate=0.03)
    rates, numerics = lsv.HullWhite(kappa=0.1, sigma=0.02), lsv.Numerics(particles=2**12, repricing_paths=0)
    (call,) = calls(market.surface, [9])
    result = lsv.calibrate(market, MODELS["heston"], rates, numerics)
    found = result.price(
        [call, call.model_copy(update={"option": "put"})], NAMES, paths=2**13, greeks_by="bump"
    ).trades
    assert_black(found[:1], market, market.surface, [9])
    differences = [found[0].greeks[name].value - found[1].greeks[name].value for name in NAMES]
    assert differences == pytest.approx([1, 0, 0], abs=1e-3)


def test_in_a_basket_each_trade_takes_its_own_underlying_s_quotes():
    assets = flat_assets()
    index, own = index_quotes(assets, constant(0.6), [0.25]), assets[1].market
    numerics = lsv.Numerics(particles=2**10, repricing_paths=0, steps_per_year=5)
    result = lsv.calibrate_basket(assets, constant(0.5), index, numerics=numerics)
    row = int(np.argmin(np.abs(own.surface.expiry - 0.25) + np.abs(own.surface.strike - own.spot)))
    trades = [*calls(index, [5], underlying="index"), *calls(own.surface, [row], underlying="asset 1")]
    found = result.price(trades, NAMES, paths=2**11).trades
    assert_black(found[:1], lsv.Market(100.0, index), index, [5])
    assert_black(found[1:], own, own.surface, [row])
