"""A refinement's correction: one factor for each quote, kept with the result."""

from dataclasses import replace

import numpy as np
import pytest

import lsv
from lsv.calibration.defect_correction import DefectCorrection, Round
from lsv.calibration.particle_method import solve_leverage
from lsv.calibration.plan import fit_markets, make_plan
from lsv.calibration.target_surface import next_correction, target_surface
from lsv.devices.backends import choose_backend
from lsv.models import Rates
from lsv.reporter import Reporter
from lsv.simulation.repricing import to_vols
from lsv.surface.fit import fit_surface
from tests.basket.cases import constant, flat_assets, index_quotes
from tests.cases import quick, skewed_market

WILD = lsv.RoughBergomi(nu=3.5, hurst=0.2, rho=-0.8)


def with_unfitted_rows(quotes):
    """An expired quote first, and a remote one last."""
    last = quotes.last_time
    return lsv.Quotes([-0.1, *quotes.expiry, last], [100, *quotes.strike, 400], [0.2, *quotes.vol, 0.2])


def test_rounds_keep_every_row_and_the_kept_correction_gives_the_leverage_again(tmp_path):
    market = lsv.Market(100, with_unfitted_rows(skewed_market((0.5,)).surface))
    result = lsv.calibrate(market, WILD, None, quick(steps_per_year=10, max_refinements=2, tolerance_bp=2))
    assert result.run.refinements == 2
    assert np.isnan(result.repricing.model_vol).tolist() == [True, *[False] * 7, True]

    lsv.save(result, tmp_path / "result.lsv")
    correction = lsv.load(tmp_path / "result.lsv").dynamics.correction
    assert correction.shape == (9,) and 0.002 < np.abs(correction - 1).max() < 0.25
    problem = make_plan(result.inputs, fit_markets(result.inputs, Reporter(None)), [WILD]).problem(0)
    target = target_surface(market, problem.surface, correction, Rates())
    again = solve_leverage(problem, target, choose_backend("auto")[0], Reporter(None))
    assert np.array_equal(again.leverage, result.dynamics.leverage)


@pytest.mark.parametrize(
    ("misses", "noise", "refinements", "kept"),
    [
        pytest.param([9.5], 1, 0, 0, id="the tolerance is clearly met"),
        pytest.param([9.5, 4], 4, 1, 1, id="noise could hide a miss"),
        pytest.param([8], 9, 0, 0, id="much noise is no reason to refine"),
        pytest.param([30, 4], 1, 1, 1, id="the goal is met"),
        pytest.param([30, 8, 3], 1, 2, 2, id="a second round meets it"),
        pytest.param([30, 6], 4, 1, 1, id="only noise keeps a round from it"),
        pytest.param([30, 6, 7, 8], 1, 2, 1, id="the best round misses it, and is priced again"),
        pytest.param([30, 8, 20, 12, 11], 9, 3, 1, id="much noise is no excuse"),
        pytest.param([8.8, 16, 4.9], 5.8, 2, 2, id="the first repricing was only lucky"),
        pytest.param([30, 40, 31], 1, 1, 0, id="refining does not help"),
    ],
)
def test_the_rounds_that_are_run_kept_and_reported(misses, noise, refinements, kept, monkeypatch):
    """Each repricing in turn is made to miss by so many bp, against a tolerance of 10."""
    solutions, to_come = [], list(misses)

    def scripted(self, solution, stage, share):
        found = Round.unchecked(solution).repricings[0]
        vols, errors = found.surface_vol + 1e-4 * to_come.pop(0), np.full(len(found.quotes), noise)
        solutions.append(solution)
        return Round(solution, [replace(found, model_vol=vols, std_error_bp=errors)], 1000)

    monkeypatch.setattr(DefectCorrection, "_reprice", scripted)
    monkeypatch.setattr(DefectCorrection, "_with_step_bias", lambda self, found: found)
    result = lsv.calibrate(
        skewed_market((0.5,)), lsv.LocalVol(), None, quick(particles=1000, max_refinements=3)
    )
    assert not to_come and result.run.refinements == refinements
    assert result.dynamics.correction is solutions[kept].model.assets[0].correction
    reported = misses[-1] if len(misses) > refinements + 1 else misses[kept]
    assert result.repricing.summary.core_rms_bp == pytest.approx(reported)
    assert result.status == ("converged" if reported < 10 else "inaccurate")


@pytest.mark.parametrize(("noise", "share"), [(1.0, 1 - 1 / 400), (14.0, 0.51), (20.0, 0.2)])
def test_a_correction_cancels_only_what_noise_does_not_explain(noise, share):
    """Every vol is 20 bp too high, and the particles' own noise is 10 bp."""
    market = skewed_market((0.5,))
    found = to_vols(market, fit_surface(market), None)
    errors = np.full(len(found.quotes), noise)
    found = replace(found, model_vol=found.surface_vol + 20e-4, std_error_bp=errors, particle_noise_bp=10.0)
    moves = 1e4 * found.surface_vol * (1 - next_correction(market, None, found))
    assert 0.6 * 20 * share < moves.mean() < 20 * share


@pytest.mark.slow
def test_a_basket_is_refined_with_unfitted_rows_too():
    assets = flat_assets(model=WILD)[:2]
    index = index_quotes(flat_assets(), constant(0.8), [0.25])
    index = lsv.Quotes(index.expiry, index.strike / 2, index.vol)
    assets[0] = lsv.Asset("a", 0.3, lsv.Market(100, with_unfitted_rows(lsv.Quotes(0.25, 100, 0.2))), WILD)
    numerics = quick(particles=8192, horizon=0.25, steps_per_year=8, max_refinements=2, tolerance_bp=0.1)
    result = lsv.calibrate_basket(assets, constant(0.5, 2), with_unfitted_rows(index), None, numerics)
    assert result.run.refinements == 2
    assert (len(result.dynamics.correction), len(result.dynamics.assets[0].correction)) == (13, 3)


def test_the_target_of_noisy_quotes_is_met_exactly():
    strikes = np.linspace(75, 125, 41)
    k = np.log(strikes / 100)
    vols = 0.2 - 0.2 * k + 0.4 * k**2 + 0.002 * np.random.default_rng(0).standard_normal((2, 41))
    market = lsv.Market(100, lsv.Quotes([[0.25], [0.5]], strikes, vols, vols - 0.005, vols + 0.005))
    fitted, correction = fit_surface(market), np.tile(1.01 + 0.01 * np.sin(10 * k), 2)
    assert target_surface(market, fitted, None, Rates()) is fitted
    assert target_surface(market, fitted, correction, Rates()).vols == pytest.approx(
        fitted.vols * correction, abs=1e-4
    )
