"""That the reported errors, their noise and the status are true."""

import numpy as np
import pytest

import lsv
from benchmarks.pricers.quantlib_pde import pde_vols
from lsv.calibration.verdict import judge
from lsv.simulation.repricing import simulate_prices
from lsv.simulation.vol_errors import Repricing
from tests.cases import MODELS, codes, message, quick, skewed_market

WILD = lsv.RoughBergomi(nu=3.5, hurst=0.2, rho=-0.8)


def test_standard_errors_match_the_spread_across_seeds():
    """Local vol's leverage does not depend on the seed, so all the spread is the repricing's."""
    results = [
        lsv.calibrate(
            skewed_market(), lsv.LocalVol(), None, quick(particles=100, repricing_paths=8191, seed=seed)
        )
        for seed in range(40)
    ]
    vols, claimed = np.array([[r.repricing.model_vol, r.repricing.std_error_bp] for r in results]).swapaxes(
        0, 1
    )
    ratios = 1e4 * vols.std(axis=0, ddof=1) / claimed.mean(axis=0)
    assert 0.85 < ratios.mean() < 1.15 and ratios.min() > 0.6 and ratios.max() < 1.5
    bias = 1e4 * np.abs(vols.mean(axis=0) - results[0].repricing.surface_vol)
    assert (bias < 4.5 * claimed.mean(axis=0) / np.sqrt(len(results))).all()
    # Plain Monte Carlo would have about 30 bp at the money.
    assert claimed[:, 10].mean() < 4


def test_a_coarse_leverage_is_checked_finely_and_quantlib_sees_the_same_error():
    numerics = quick(steps_per_year=12, time_grid="uniform", repricing_paths=131_072, tolerance_bp=1)
    result = lsv.calibrate(skewed_market((1.0,)), MODELS["heston"], None, numerics)
    assert result.status == "inaccurate" and result.run.steps == 12 and result.run.refinements == 0
    assert "steps_per_year" in message(result, "inaccurate")
    assert np.abs(pde_vols(result, range(7)) - result.repricing.model_vol).max() < 15e-4


def test_refinement_improves_and_reports_from_paths_that_no_round_used(monkeypatch):
    samples = []

    def spy(backend, diffusion, leverage, book, sample, reporter):
        samples.append((sample.stream, leverage))
        return simulate_prices(backend, diffusion, leverage, book, sample, reporter)

    size = {"particles": 65_536, "repricing_paths": 65_536, "steps_per_year": 50}
    first = lsv.calibrate(skewed_market((0.5,)), WILD, None, quick(**size))
    monkeypatch.setattr("lsv.simulation.repricing.simulate_prices", spy)
    refined = lsv.calibrate(skewed_market((0.5,)), WILD, None, quick(max_refinements=2, **size))
    assert first.status == "inaccurate" and refined.run.refinements >= 1
    assert refined.repricing.summary.core_rms_bp < first.repricing.summary.core_rms_bp / 2
    streams = [stream for stream, _ in samples]
    assert len(set(streams)) == len(streams) == refined.run.refinements + 3 and 0 not in streams
    assert np.array_equal(samples[-1][1], refined.leverage.values)


def test_a_first_pass_within_tolerance_is_not_refined():
    result = lsv.calibrate(skewed_market(), MODELS["heston"], None, quick(max_refinements=3, tolerance_bp=30))
    assert (result.status, result.run.refinements, set(result.run.seconds)) == (
        "converged",
        0,
        {"surface", "calibration", "repricing"},
    )


def test_without_repricing_the_result_is_unchecked():
    result = lsv.calibrate(skewed_market(), MODELS["heston"], None, quick(repricing_paths=0))
    assert result.status == "unchecked" and np.isnan(result.repricing.model_vol).all()
    assert result.repricing.summary.surface_rms_bp < 1


def test_quotes_that_cannot_be_priced_keep_their_rows_and_are_explained():
    quotes = lsv.Quotes([1.0, 0.25, 0.25, 2.0, -0.1], [100, 100, 170, 100, 100], 0.2)
    result = lsv.calibrate(lsv.Market(100, quotes), lsv.LocalVol(), None, quick(horizon=1.0))
    assert np.isfinite(result.repricing.model_vol).tolist() == [True, True, False, False, False]
    assert codes(result) == {"unpriced_quotes", "beyond_horizon", "expired_quotes"}
    assert result.status == "converged" and result.leverage.horizon == 1.0


@pytest.mark.parametrize(
    ("settings", "status"), [({"horizon": 0.1}, "unchecked"), ({"repricing_paths": 1}, "inaccurate")]
)
def test_a_check_that_saw_nothing_is_never_called_converged(settings, status):
    result = lsv.calibrate(skewed_market(), MODELS["heston"], None, quick(particles=100, **settings))
    assert result.status == status and codes(result)


def test_a_core_quote_that_the_model_cannot_price_is_not_passed_over():
    quotes = lsv.Quotes(1.0, [100, 150], 0.2)
    found = Repricing(quotes, quotes.vol, np.array([0.2, np.nan]), np.ones(2), np.array([True, True]))
    status, notices = judge(found, lsv.Numerics(horizon=1, repricing_paths=262_144))
    assert status == "inaccurate" and "strike 150" in notices[0].message


def test_progress_rises_and_raising_from_it_cancels():
    seen = []
    numerics = quick(max_refinements=1, tolerance_bp=0.1)
    lsv.calibrate(skewed_market(), MODELS["heston"], None, numerics, lambda *report: seen.append(report))
    done = [share for _, share in seen]
    assert done == sorted(done) and done[0] == 0 and 0.8 < done[-1] < 1

    def cancel(stage, share):
        if share > 0.1:
            raise KeyboardInterrupt(stage)

    with pytest.raises(KeyboardInterrupt, match="calibration"):
        lsv.calibrate(skewed_market(), MODELS["heston"], None, numerics, cancel)
