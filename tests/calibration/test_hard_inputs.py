"""Inputs that trouble other calibrators."""

import numpy as np
import pytest

import lsv
from benchmarks.pricers.quantlib_pde import pde_vols
from lsv.simulation.grid import for_straight_lines
from lsv.surface.fit import fit_surface
from tests.cases import MODELS, codes, quick, skewed_market
from tests.market.synthetic import mixture_vols

HESTON = MODELS["heston"]
ENOUGH = quick(particles=262_144, repricing_paths=131_072)


def test_the_grid_has_the_promised_shape():
    result = lsv.calibrate(skewed_market((0.25, 0.6, 1.0)), HESTON, None, quick(repricing_paths=0))
    grid = result.leverage
    assert grid.times[0] == 0 and grid.horizon == 1.0 and {0.25, 0.6} <= set(grid.times)
    assert (np.diff(grid.times) > 0).all() and (np.diff(grid.strikes) > 0).all()
    assert grid.values.shape == grid.strikes.shape == (result.run.steps, 127)
    assert None not in result.numerics.model_dump(exclude={"pricing_std_error"}).values()


def test_a_flat_surface_gives_a_flat_local_vol():
    market = lsv.Market(100, lsv.Quotes([[0.5], [2.0]], [80, 100, 120], 0.3), 0.05, 0.02)
    assert lsv.calibrate(market, lsv.LocalVol(), None, quick()).leverage.values == pytest.approx(
        0.3, rel=1e-5
    )


def test_day_one_has_a_leverage_when_the_first_quote_is_at_three_months():
    result = lsv.calibrate(skewed_market(), HESTON, None, quick(repricing_paths=0))
    at_the_money = result.local_vol(0.0, 100.0) / np.sqrt(HESTON.v0)
    assert result.leverage([0.0, 1 / 365], 100.0) == pytest.approx(at_the_money, rel=0.02)


def test_the_displayed_local_vol_covers_the_wings_at_short_times():
    market = skewed_market((0.02, 0.1, 5.0))
    result = lsv.calibrate(market, lsv.LocalVol(), None, quick(particles=100, repricing_paths=0))
    start, end = result.leverage.times[
        np.searchsorted(result.leverage.times, result.local_vol.times[5]) + np.arange(2)
    ]
    assert 0.02 < start < 0.1
    assert result.local_vol(start, 88.0) == pytest.approx(
        fit_surface(market).local_vol((start + end) / 2, np.log(0.88)), rel=1e-3
    )


@pytest.mark.parametrize(
    ("market", "limit_bp"),
    [
        (skewed_market(rate=-0.01, dividend_yield=0.01), 5),
        (skewed_market(spot=0.007), 5),
        (skewed_market(spot=80_000), 5),
        (skewed_market(vol=0.02, rate=0.08, eta=0.3), 0.5),
        (skewed_market((0.1, 0.25), vol=2.5, eta=0.3), 60),
        (skewed_market((1 / 8760, 3 / 8760, 0.01)), 5),
        (lsv.Market(100, lsv.Quotes(1.0, 100, 0.2)), 5),
        (lsv.Market(100, lsv.Quotes([0.5, 0.5 + 1e-12, 0.5 + 1e-7, 1], 100, 0.2)), 5),
        (lsv.Market(100, lsv.Quotes([[0.02], [0.025], [0.1]], [97, 100, 103], [[0.2], [0.5], [0.3]])), 6),
        (lsv.Market(100, lsv.Quotes([[0.5], [0.6], [1]], [90, 100, 110], [[0.3], [0.26], [0.28]])), 6),
    ],
    ids=[
        "negative_rate",
        "tiny_spot",
        "huge_spot",
        "vol_2",
        "vol_250",
        "hours",
        "one_quote",
        "same_time",
        "earnings",
        "calendar",
    ],
)
def test_awkward_markets_reprice(market, limit_bp):
    assert lsv.calibrate(market, HESTON, None, ENOUGH).repricing.summary.model_rms_bp < limit_bp


def test_straight_lines_between_the_nodes_follow_a_convex_row_on_average():
    row = np.exp(0.3 * np.arange(12.0))
    exact = np.diff(row)[1:-1] / 0.3
    for values, limits in ((row, (7e-3, 8e-3)), (for_straight_lines(row), (-2e-4, 2e-4))):
        errors = (values[1:-2] + values[2:-1]) / 2 / exact - 1
        assert (limits[0] < errors).all() and (errors < limits[1]).all()


@pytest.mark.slow
def test_an_earnings_w_is_repriced_without_refinement():
    """At this tolerance, on most seeds, the order of the step's bias must be measured too."""
    expiry, total_vol = 1 / 365, 0.3 / 365**0.5
    k = np.linspace(-0.12, 0.12, 25)
    vols = mixture_vols(expiry, k, np.full(2, 0.5), np.array([-0.1, 0.1]), np.full(2, total_vol))
    numerics = lsv.Numerics(tolerance_bp=6.0, particles=32_768)
    result = lsv.calibrate(lsv.Market(1.0, lsv.Quotes(expiry, np.exp(k), vols)), HESTON, None, numerics)
    assert result.status == "converged" and not result.run.refinements
    found = result.repricing
    assert np.nanmax(np.abs(found.error_bp) - 3 * found.std_error_bp) < 12


@pytest.mark.slow
def test_thirty_years():
    numerics = quick(particles=65_536, repricing_paths=65_536, steps_per_year=25)
    assert (
        lsv.calibrate(skewed_market((1, 10, 30), rate=0.03), MODELS["bergomi_1f"], None, numerics).status
        == "converged"
    )


@pytest.mark.parametrize("mixing", [0.0, 0.3, 0.64])
def test_every_mixing_reprices_the_vanillas(mixing):
    model = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.9, rho=-0.7, mixing=mixing)
    assert lsv.calibrate(skewed_market(), model, None, ENOUGH).repricing.summary.rms_bp < 5


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"kappa": 0.5, "theta": 0.04, "xi": 1.1, "rho": 0.1}, {"xi": 2.0}])
def test_a_wild_heston_is_finite_and_honest(change):
    result = lsv.calibrate(skewed_market(), HESTON.model_copy(update=change), None, quick(particles=65_536))
    found = result.repricing
    assert np.isfinite(result.leverage.values).all() and np.isfinite(found.model_vol).all()
    true_miss = 1e4 * np.sqrt(np.mean((pde_vols(result, range(0, 14, 2)) - found.surface_vol[::2]) ** 2))
    assert (result.status == "inaccurate") == (true_miss > 10)


def test_a_variance_that_vanishes_is_reported():
    result = lsv.calibrate(
        skewed_market(), HESTON.model_copy(update={"xi": 50.0}), None, quick(particles=4096)
    )
    assert result.status == "inaccurate" and "leverage_capped" in codes(result)


def test_a_horizon_of_no_time_is_refused():
    with pytest.raises(lsv.InputError, match="under a minute"):
        lsv.calibrate(lsv.Market(100, lsv.Quotes(1e-10, 100, 0.2)), HESTON)
