"""The accuracy targets, with default numerics, by pricers that share no code with the product."""

import numpy as np
import pytest

import lsv
from benchmarks.pricers.euler import euler_vols
from benchmarks.pricers.quantlib_pde import pde_vols
from tests.cases import MODELS, assert_reprices, calibrate_example, codes, rms_and_worst, skewed_market


@pytest.mark.slow
def test_sx5e_reprices_and_quantlib_confirms_it():
    result = calibrate_example("sx5e_heston")
    found = result.repricing
    assert result.status == "converged" and result.run.refinements == 0
    fit, model = 1e4 * np.abs([found.surface_vol - found.quotes.vol, found.model_vol - found.surface_vol])
    assert found.summary.mean_abs_bp <= 5 and fit.mean() <= 2 and fit.max() <= 25
    assert (model <= 4 * found.std_error_bp + 5).all()
    rows = np.arange(0, 155, 7)
    assert rms_and_worst(pde_vols(result, rows), found.model_vol[rows])[0] <= 4


@pytest.mark.slow
def test_heston_with_carry_and_mixing_on_another_market_by_quantlibs_pde():
    market = skewed_market((0.1, 0.5, 2.0), spot=1.1, rate=0.06, dividend_yield=0.01, vol=0.12, rho=0.3)
    result = lsv.calibrate(market, lsv.Heston(v0=0.02, kappa=1.2, theta=0.015, xi=0.6, rho=0.2, mixing=0.64))
    rms, worst = rms_and_worst(pde_vols(result, range(0, 21, 2)), market.surface.vol[::2])
    assert rms <= 3 and worst <= 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rms_limit", "worst_limit"),
    [("paper_bergomi_2f", 3, 8), ("paper_rough_nu200", 3, 8), ("paper_rough_nu380", 10, 25)],
)
def test_the_papers_hybrids(name, rms_limit, worst_limit):
    result = calibrate_example(name)
    assert result.status == "converged"
    assert_reprices(result, rms_limit, worst_limit)
    assert (
        (result.run.refinements > 0)
        == ("fine_steps_needed" in codes(result))
        == (name == "paper_rough_nu380")
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bergomi_2f", "rough_bergomi"])
def test_an_euler_pricer_agrees_within_its_noise(name):
    rate = lsv.HullWhite(kappa=0.1, sigma=0.015, rho_spot=0.3)
    model = MODELS[name].model_copy(update={"xi0": None})
    result = lsv.calibrate(skewed_market(rate=0.03, vol=0.25), model, rate, lsv.Numerics(steps_per_year=50))
    judged = euler_vols(result, substeps=6, paths=65_536)
    assert np.all(np.abs(judged.vols - result.repricing.quotes.vol) < 4.5 * judged.errors + 3e-4)
    assert judged.errors.max() < 8e-4


def test_a_vol_of_vol_of_800_percent_is_finite_and_called_inaccurate():
    result = calibrate_example(
        "paper_rough_nu800", particles=16_384, repricing_paths=16_384, max_refinements=1
    )
    assert result.status == "inaccurate" and "inaccurate" in codes(result)
    assert np.isfinite(result.leverage.values).all() and np.isfinite(result.repricing.model_vol).all()
    assert result.repricing.std_error_bp.max() < 150, "a few huge steps must not swamp the hedge"
