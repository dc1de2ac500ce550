"""The repricing's estimate of its own step bias."""

from dataclasses import replace

import numpy as np
import pytest

import lsv
from benchmarks.step_bias import extrapolate
from lsv.calibration.step_bias import about_fine_steps, observed_order, with_step_bias
from lsv.calibration.verdict import judge
from lsv.simulation.vol_errors import Repricing
from tests.basket.cases import constant, flat_assets, index_quotes
from tests.cases import MODELS, codes, quick, skewed_market

QUOTES = lsv.Quotes([[0.5], [1.0]], [90, 100, 110], 0.2)
ROUGH = lsv.RoughBergomi(nu=3.8, hurst=0.2, rho=-0.8)


def repriced(error_bp, noise_bp=0.0):
    return Repricing(QUOTES, QUOTES.vol, QUOTES.vol + error_bp / 1e4, np.full(6, noise_bp), np.full(6, True))


def test_a_first_order_bias_is_recovered_and_noise_is_not_taken_for_it():
    per_step = np.array([100.0, -50, 20, 300, 200, -100])
    fine, coarse = (repriced(3 + per_step / steps) for steps in (40, 10))
    grids = np.linspace(0, 1, 41), np.linspace(0, 1, 11)
    assert with_step_bias(fine, grids[0], coarse, grids[1]).step_bias_bp == pytest.approx(per_step / 40)
    assert with_step_bias(repriced(0, 2), grids[0], repriced(3, 2), grids[1]).summary.step_bias_bp == 0


@pytest.mark.parametrize(("order", "found"), [(0.7, 1.0), (1.0, 1.0), (1.5, 1.5), (3.0, 2.0)])
def test_three_grids_show_the_order(order, found):
    per_step, steps = np.array([100.0, -50, 20, 300, 200, -100]), (40, 20, 10)
    repricings = [repriced(3 + per_step / count**order) for count in steps]
    grids = [np.linspace(0, 1, count + 1) for count in steps]
    assert observed_order(repricings, grids) == pytest.approx(found)
    if order == found:
        bias = with_step_bias(repricings[0], grids[0], repricings[1], grids[1], found).step_bias_bp
        assert bias == pytest.approx(per_step / 40**order)


@pytest.mark.parametrize(("bias", "status"), [(5.0, "converged"), (7.0, "inaccurate")])
def test_the_bias_counts_against_the_tolerance(bias, status):
    found, notices = judge(replace(repriced(8.0), step_bias_bp=bias), quick(horizon=1))
    assert found == status and all("own time step" in notice.message for notice in notices)


def test_an_ordinary_request_gets_an_estimate_without_more_paths(monkeypatch):
    monkeypatch.delattr("lsv.calibration.defect_correction.DefectCorrection._probe")
    result = lsv.calibrate(skewed_market(), MODELS["heston"], None, quick(tolerance_bp=20))
    assert 0 <= result.repricing.summary.step_bias_bp < 10 and not codes(result)


class EulerGrowth:
    """V = exp(3 t), by Euler's step."""

    spot_correlations = (0.0,)

    def start(self, particles):
        return np.ones(particles)

    def step(self, state, t, dt, normals):
        return state * (1 + 3 * dt)

    def variance(self, state, t):
        return state


def test_the_estimate_meets_a_bias_that_is_known_in_closed_form():
    numerics = quick(particles=200, repricing_paths=65_536, steps_per_year=25, time_grid="uniform")
    result = lsv.calibrate(lsv.Market(100, lsv.Quotes(1, 100, 0.2)), EulerGrowth(), None, numerics)
    times = np.append(result.leverage.times, 1.0)
    exact = np.sqrt(result.leverage(times[:-1], 100.0) ** 2 @ np.diff(np.exp(3 * times) / 3))
    bias = 1e4 * (result.repricing.model_vol - exact)
    assert abs(bias) > 8 and result.repricing.step_bias_bp == pytest.approx(bias, rel=0.25)


def test_the_steps_that_a_pricer_needs_are_named_only_if_they_are_many():
    found = replace(repriced(0.0), step_bias_bp=2.0)
    (notice,) = about_fine_steps(found, np.linspace(0, 1, 2001), 10)
    assert "6,000 steps a year" in notice.message and notice.level == "warning"
    assert not list(about_fine_steps(found, np.linspace(0, 1, 201), 10))
    assert not list(about_fine_steps(found, np.linspace(0, 30, 2001), 10))


def test_a_basket_estimates_it_for_the_index_and_each_asset():
    assets = flat_assets(model=ROUGH)
    numerics = quick(particles=4096, repricing_paths=8192, horizon=0.25, steps_per_year=8)
    result = lsv.calibrate_basket(
        assets, constant(0.5), index_quotes(assets, constant(0.5), [0.25]), None, numerics
    )
    assert all(each.repricing.summary.step_bias_bp >= 0 for each in (result, *result.assets.values()))


def test_the_benchmark_s_extrapolation_finds_a_known_limit():
    steps, limits = np.array([500.0, 1000, 2000, 4000]), np.array([2.0, -1.0])
    order, found, _ = extrapolate(steps, limits + np.outer(steps**-0.7, [900, -4000]), np.ones((4, 2)))
    assert order == pytest.approx(0.7) and found == pytest.approx(limits)
