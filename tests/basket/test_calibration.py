import numpy as np
import pytest

import lsv
import schemas
from benchmarks.pricers.euler import implied_vol
from schemas.examples import load_example
from tests.basket.cases import (
    EXPIRIES,
    SPOTS,
    VOLS,
    WEIGHTS,
    constant,
    core_local_correlation,
    flat_assets,
    index_quotes,
)
from tests.cases import assert_reprices, codes, message, quick

ENOUGH = quick(particles=131_072, repricing_paths=65_536)


@pytest.mark.slow
@pytest.mark.parametrize(("base", "true"), [(0.2, 0.6), (0.7, 0.35)])
def test_a_constant_correlation_comes_back(base, true):
    assets = flat_assets(0.03, (0.1, 0.0, 0.06, -0.04))
    quotes = index_quotes(assets, constant(true), np.arange(1, 9) / 8)
    result = lsv.calibrate_basket(
        assets, constant(base), quotes, None, quick(particles=131_072, repricing_paths=262_144)
    )
    a = core_local_correlation(result)
    assert np.abs(base + a * np.where(a > 0, 1 - base, base) - true).max() < 0.01
    assert result.status == "converged" and result.repricing.summary.rms_bp < 2


@pytest.mark.slow
def test_the_example_reprices_the_index_and_every_name():
    result = schemas.parse_request(load_example("basket")).calibrate()
    assert result.status == "converged" and "correlation_clipped" not in codes(result)
    for each in (result, *result.assets.values()):
        assert_reprices(each, 5)
    falling = result.local_correlation(0.5, [80, 100, 115])
    assert falling[0] - 0.2 > falling[1] > falling[2] + 0.1


@pytest.mark.slow
def test_a_plain_simulation_of_the_local_correlation_reprices_a_steep_index():
    """Brute force for the weights: Euler steps, and a matrix for each path straight from the definition."""
    assets, base = flat_assets(), constant(0.5)
    strikes = 100 * np.exp(0.2 * np.array([-1.5, -0.7, 0.0, 0.7, 1.3]))
    quotes = lsv.Quotes(1.0, strikes, 0.215 - 0.05 * np.log(strikes / 100))
    result = lsv.calibrate_basket(assets, base, quotes, None, ENOUGH)
    assert np.ptp(core_local_correlation(result)) > 0.6

    random, steps, paths = np.random.default_rng(3), 250, 100_000
    spots, hedges = np.tile(SPOTS, (paths, 1)), np.zeros((paths, 5))
    for step in range(steps):
        index, grid = spots @ WEIGHTS, result.local_correlation
        row = np.searchsorted(grid.times, (step + 0.5) / steps) - 1
        a = np.interp(index, grid.strikes[row], grid.values[row])[:, None]
        normals = random.standard_normal((paths, 8), np.float32)
        toward = np.where(a > 0, normals[:, 4:5], normals[:, 4:])
        drivers = (
            np.sqrt(1 - np.abs(a)) * (normals[:, :4] @ np.linalg.cholesky(base).T)
            + np.sqrt(np.abs(a)) * toward
        )
        spots *= np.exp(VOLS * drivers / steps**0.5 - VOLS**2 / steps / 2)
        distance = np.log(index[:, None] / strikes) / (0.215 * np.sqrt(1 - step / steps))
        hedges += ((strikes >= 100) - 1 / (1 + np.exp(np.clip(1.7 * distance, -30, 30)))) * (
            spots @ WEIGHTS - index
        )[:, None]
    payoffs = np.maximum(np.where(strikes >= 100, 1, -1) * ((spots @ WEIGHTS)[:, None] - strikes), 0) - hedges
    vols = [
        implied_vol(price, 100.0, strike, 1.0)
        for price, strike in zip(payoffs.mean(axis=0), strikes, strict=True)
    ]
    assert np.abs(vols - quotes.vol).max() < 5e-4


@pytest.mark.slow
def test_the_local_correlation_of_rough_assets_does_not_depend_on_the_step():
    """Were V's movement within a step left out of the spots' covariance, these would differ by 0.026."""
    model, rho = lsv.RoughBergomi(nu=1.5, hurst=0.07, rho=-0.8), 0.6
    assets = [lsv.Asset(name, 0.5, lsv.Market(100, lsv.Quotes(0.02, 100, 0.2)), model) for name in "ab"]
    blends = []
    for steps in (25, 200):
        numerics = quick(particles=2**25 // (100 + steps), repricing_paths=65_536, steps_per_year=steps)
        result = lsv.calibrate_basket(assets, constant(rho, 2), lsv.Quotes(0.02, 100, 0.172), None, numerics)
        assert result.repricing.summary.rms_bp < 6
        blends.append(result.local_correlation(np.linspace(0.002, 0.02, 50), 100.0).mean())
    assert blends[0] == pytest.approx(blends[1], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rho_spot", [0.4, -0.55])
def test_a_shared_short_rate(rho_spot):
    assets, rate = flat_assets(0.02), lsv.HullWhite(kappa=0.05, sigma=0.03, rho_spot=rho_spot)
    result = lsv.calibrate_basket(assets, constant(0.6), index_quotes(assets, constant(0.5)), rate, ENOUGH)
    for each in (result, *result.assets.values()):
        assert_reprices(each, 3)


def test_dividends_that_differ_between_the_assets():
    dividends = (
        (lsv.Dividend(0.3, proportional=0.04),),
        (),
        (lsv.Dividend(0.5, cash=0.5), lsv.Dividend(0.9, cash=0.5)),
        (),
    )
    quotes = lsv.Quotes(EXPIRIES[:, None], [80, 90, 100, 110, 120], 0.215)
    result = lsv.calibrate_basket(flat_assets(0.02, dividends=dividends), constant(0.5), quotes, None, ENOUGH)
    assert max(each.repricing.summary.rms_bp for each in (result, *result.assets.values())) < 3


@pytest.mark.parametrize(
    ("far_vol", "code"), [(None, "correlation_wing_bound"), (0.28, "correlation_clipped")]
)
def test_a_wing_out_of_reach_is_a_warning_only_where_it_is_quoted(far_vol, code):
    """Near a year the bound is met at the very edge of the core, where the seed decides."""
    request = load_example("basket") | {
        "numerics": {"particles": 2**15, "repricing_paths": 0, "horizon": 0.75}
    }
    surface = request["index_surface"]
    surface["moneyness"].insert(0, 0.55)
    for smile, vol in zip(surface["vols"], (None, None, far_vol), strict=True):
        smile.insert(0, vol)
    assert code in codes(schemas.parse_request(request).calibrate())


@pytest.mark.parametrize(
    ("vol", "bound", "remedy"), [(0.3, 1.0, "lower the index's"), (0.1, -1.0, "raise the index's")]
)
def test_a_smile_out_of_reach_is_clipped_and_reported(vol, bound, remedy):
    result = lsv.calibrate_basket(
        flat_assets(), constant(0.5), lsv.Quotes(1.0, 100, vol), None, quick(max_refinements=3)
    )
    assert result.status == "inaccurate" and np.abs(result.local_correlation.values).max() == 1
    assert result.local_correlation(0.5, 100.0) == pytest.approx(bound)
    assert all(part in message(result, "correlation_clipped") for part in (remedy, "too far", "strikes from"))
    assert all(asset.status == "converged" for asset in result.assets.values())
