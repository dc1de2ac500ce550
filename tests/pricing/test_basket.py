"""Trades on a basket's assets, its index, and its worst and best performers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import lsv
import schemas
from tests.basket.cases import SPOTS, VOLS, WEIGHTS, constant, flat_assets, index_quotes
from tests.cases import MODELS, codes, quick
from tests.pricing.cases import assert_log_contract, assert_prices, assert_same_prices, values

LEVEL, RHO = WEIGHTS @ SPOTS, 0.5


def calibrate(model=None, **numerics):
    assets = flat_assets(model=model)
    return lsv.calibrate_basket(
        assets, constant(RHO), index_quotes(assets, constant(RHO)), None, quick(**numerics)
    )


@pytest.fixture(scope="module")
def result():
    """Lognormal assets at a constant correlation."""
    return lsv.calibrate_basket(
        flat_assets(), constant(RHO), numerics=quick(repricing_paths=0, particles=4096)
    )


def test_digitals_on_the_worst_and_the_best(result):
    def probability(level, sign):
        return multivariate_normal(cov=constant(RHO), seed=1).cdf(sign * (np.log(level) / VOLS + VOLS / 2))

    trades = [
        lsv.Digital(underlying="worst_of", expiry=1, strike=0.8, option="call"),
        lsv.Digital(underlying="best_of", expiry=1, strike=1.2, option="put"),
        lsv.Autocall(underlying="worst_of", observations=[1], call_level=0.8, coupon=1),
        lsv.Digital(underlying="asset 1", expiry=1, strike=50, option="call"),
    ]
    worst = probability(0.8, -1)
    assert_prices(result, trades, [worst, probability(1.2, 1), 1 + worst, ndtr(-0.15)])


@pytest.mark.slow
def test_continuous_barriers_against_a_plain_simulation(result):
    """That is watched on 64 and on 256 steps, and extrapolated in √dt."""
    random, count, steps, t = np.random.default_rng(0), 2**18, 256, 0.25
    loads = (VOLS[:, None] * np.linalg.cholesky(constant(RHO)) * (t / steps) ** 0.5).astype(np.float32)
    x, alive = np.zeros((4, count), np.float32), np.ones((2, 5, count), bool)
    for step in range(1, steps + 1):
        x += loads @ random.standard_normal((4, count), np.float32) - (VOLS**2 * t / steps / 2)[:, None]
        worst, best, index = np.exp(x.min(axis=0)), np.exp(x.max(axis=0)), WEIGHTS * SPOTS @ np.exp(x) / LEVEL
        inside = [worst > 0.8, worst < 1.1, best < 1.25, abs(index - 1) < 0.15, x[1] > np.log(0.85)]
        alive[: 1 if step % 4 else 2] &= inside
    fine, coarse = alive.mean(axis=2)
    barriers = [
        ("worst_of", {"lower": 0.8}),
        ("worst_of", {"upper": 1.1}),
        ("best_of", {"upper": 1.25}),
        ("index", {"lower": 0.85 * LEVEL, "upper": 1.15 * LEVEL}),
        ("asset 1", {"lower": 0.85 * SPOTS[1]}),
    ]
    trades = [lsv.Touch(underlying=name, expiry=t, pays_on="no_touch", **levels) for name, levels in barriers]
    assert_prices(result, trades, 2 * fine - coarse, bias=3e-3, paths=2**18)


@pytest.mark.parametrize("name", ["heston", "rough_bergomi"])
def test_the_index_s_variance_is_its_log_contract(name):
    result = calibrate(MODELS[name], repricing_paths=0, horizon=0.5)
    assert_log_contract(result, 0.5, LEVEL, 2**16, underlying="index")


def test_paths_have_the_assets_law_on_every_back_end(result):
    (block,) = result.simulate([0, 0.5], 20_000, 3)
    assert block.spot.shape == block.variance.shape == (20_000, 2, 4) and block.discount.shape == (20_000, 2)
    assert_allclose(block.spot[0, 0], SPOTS)
    assert_allclose(np.cov(np.log(block.spot[:, 1].T)), constant(RHO) * np.outer(VOLS, VOLS) / 2, rtol=0.05)
    assert_allclose(next(result.simulate([0, 0.5], 99, 3, backend="numpy")).spot, block.spot[:99], rtol=1e-4)


def test_a_reply_prices_and_a_late_trade_extends_the_basket():
    result = calibrate(MODELS["heston"], repricing_paths=0, horizon=0.25, particles=8192)
    trades = [lsv.European(underlying="worst_of", expiry=0.25, strike=1, option="put")]
    reply = schemas.decode_reply(schemas.encode_reply(result))
    assert_same_prices(reply, trades, values(result, trades, 2**15)[0], paths=2**15)
    late = result.price(
        [lsv.European(underlying="asset 0", expiry=0.5, strike=100, option="call")], paths=2**15
    )
    assert "horizon_extended" in codes(late)
    assert late.trades[0].price == pytest.approx(100 * (2 * ndtr(0.1 * 0.5**0.5) - 1), rel=0.02)


@pytest.mark.parametrize(("name", "words"), [(None, "is required"), ("worst", "did you mean `worst_of`")])
def test_the_underlying_must_be_known(result, name, words):
    with pytest.raises(lsv.InputError, match=rf"trades\[0\].underlying: .*{words}"):
        result.price([lsv.European(underlying=name, expiry=1, strike=1, option="put")])
