"""`simulate`, and results that have been saved or sent."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lsv
import schemas
from examples.garch_diffusion import GarchDiffusion
from lsv.pricing.simulate import BLOCK_VALUES
from tests.cases import MODELS, codes, quick, skewed_market
from tests.pricing.cases import MIXED, assert_prices, assert_same_prices, calibrated, values

RELEASE = Path(__file__).parents[1] / "release" / "0.1.0"
TIMES = np.array([0.0, 0.123, 0.5, 1.0])
DIVIDENDS = (lsv.Dividend(0.5, cash=3.0), lsv.Dividend(0.7, proportional=0.02), lsv.Dividend(2.0, cash=4.0))
RATES = lsv.HullWhite(kappa=0.1, sigma=0.03, rho_spot=0.4)


def simulated(result, times=TIMES, paths=50_001, seed=1, **settings):
    return [
        np.concatenate(part) for part in zip(*result.simulate(times, paths, seed, **settings), strict=True)
    ]


def assert_mean(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) <= 4.5 * error + 1e-6 * np.abs(expected)).all()


@pytest.mark.parametrize("name", MODELS)
def test_the_spot_and_the_variance_have_their_means(name):
    spot, variance, discount = simulated(calibrated(name))
    assert spot.shape == variance.shape == discount.shape == (50_001, 4)
    assert len(np.unique(spot[:, -1])) > 49_000
    assert_mean(spot, 100 * np.exp(0.02 * TIMES))
    assert_allclose(discount[-1], np.exp(-0.03 * TIMES), rtol=1e-6)
    expected = {"local_vol": 1.0, "heston": 0.05 - 0.01 * np.exp(-TIMES), "bergomi_2f": 0.05}
    assert_mean(variance, expected.get(name, 0.04))
    assert name == "local_vol" or np.corrcoef(np.log(spot[:, 1]), variance[:, 1])[0, 1] < -0.2


@pytest.mark.parametrize(("dividends", "rates"), [(DIVIDENDS, None), (DIVIDENDS[1:2], RATES)])
def test_paths_reprice_the_quotes_and_a_reply_prices_as_its_result_does(dividends, rates, tmp_path):
    market = replace(skewed_market(rate=0.03), dividends=dividends)
    result, quotes = lsv.calibrate(market, MODELS["heston"], rates, quick(repricing_paths=0)), market.surface
    times = [0.25, 0.5 - 1e-6, 0.5, 1.0]
    spot, _, discount = simulated(result, times)
    assert_mean(discount, market.discount(times))
    assert_mean(discount * spot, market.discount(times) * market.forward(times))
    assert_allclose(spot[:, 1] - spot[:, 2], dividends[0].cash, atol=0.5)
    puts = quotes.strike[(quotes.expiry == 1) & (quotes.strike < 95)]
    pure = market.pure_price(1.0, puts, quotes.vol[quotes.expiry == 1][: len(puts)])
    assert_mean(
        discount[:, 3:] * np.maximum(puts - spot[:, 3:], 0), pure * market.exposure(1) * market.discount(1)
    )

    lsv.save(result, tmp_path / "result.lsv")
    assert np.array_equal(simulated(lsv.load(tmp_path / "result.lsv"), times)[0], spot)
    assert_same_prices(schemas.decode_reply(schemas.encode_reply(result)), MIXED, values(result, MIXED)[0])


@pytest.mark.parametrize("name", ["single", "dividends", "basket"])
def test_a_file_of_the_first_release_simulates(name):
    result = lsv.load(RELEASE / f"{name}.lsv")
    times, forwards = result.curves.times[[0, -1]], result.curves.forwards[[0, -1]]
    spot, _, discount = simulated(result, times, 20_000)
    level = spot @ result.weights if name == "basket" else spot
    assert result.inputs.is_rebuilt
    assert_mean(discount * level, result.curves.discount_factors[[0, -1]] * forwards)


def test_an_older_reply_says_that_it_lacks_the_curves_past_its_horizon():
    document = json.loads(schemas.encode_reply(calibrated("local_vol")))
    del document["pricing_state"]
    reply = schemas.decode_reply(json.dumps(document))
    found = reply.price([lsv.European(expiry=1.5, strike=0, option="call")], paths=1000)
    assert {"curves_extrapolated", "beyond_last_quote"} <= codes(found)
    assert found.trades[0].price == pytest.approx(100 * np.exp(-0.015), rel=1e-5)


@pytest.mark.slow
def test_a_process_of_one_s_own_runs_until_it_is_saved(tmp_path):
    process = GarchDiffusion(v0=0.04, kappa=2.0, theta=0.05, xi=1.5, rho=-0.7)
    numerics = quick(particles=8192, repricing_paths=0, steps_per_year=20, horizon=0.25)
    result = lsv.calibrate(skewed_market(), process, None, numerics)
    spot, variance, _ = simulated(result, [0, 0.25], 4000)
    assert_mean(spot, 100.0)
    assert variance[0, 0] == pytest.approx(0.04) and variance[:, 1].std() > 0.005
    assert_prices(
        result, [lsv.European(expiry=0.25, strike=100, option="call")], 3.988, bias=0.05, paths=4096
    )
    lsv.save(result, tmp_path / "own.lsv")
    with pytest.raises(lsv.InputError, match="lacks its variance process"):
        lsv.load(tmp_path / "own.lsv").simulate([0.25], 10, 0)


def test_blocks_are_bounded_and_a_seed_decides_them():
    result, times = calibrated("heston"), np.linspace(0.001, 1, 1000)
    sizes = [block.spot.size for block in result.simulate(times, 5000, 1)]
    assert max(sizes) <= BLOCK_VALUES and sum(sizes) == 5000 * 1000
    first, again, other = (simulated(result, ["6M", "2026-12-01"], 100, seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.isin(first, other).any()
    assert_allclose(simulated(result, ["6M", "2026-12-01"], 100, backend="numpy")[0], first, rtol=1e-4)


@pytest.mark.parametrize(
    ("times", "paths", "field"),
    [
        ([0.5, 2], 10, "times[1]"),
        ([0.5, 0.2], 10, "times[1]"),
        ([-1], 10, "times[0]"),
        ([], 10, "times"),
        ([1], 0, "paths"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(times, paths, field):
    with pytest.raises(lsv.InputError) as caught:
        calibrated("heston").simulate(times, paths, 0)
    assert caught.value.field == field


def test_an_extension_pays_the_later_dividends_in_cash():
    market = replace(skewed_market(), dividends=DIVIDENDS)
    short = lsv.calibrate(market, lsv.LocalVol(), None, quick(particles=100, repricing_paths=0, horizon=0.25))
    longer = short.price([lsv.European(expiry=1, strike=100, option="put")], paths=100).calibration
    assert (short.curves.dividends[0].cash, longer.curves.dividends[0].cash) == (0, 3)
