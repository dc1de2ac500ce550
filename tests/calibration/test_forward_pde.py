"""True errors under Heston, by a forward PDE that has no noise."""

from dataclasses import replace

import numpy as np
import pytest

import lsv
import schemas
from benchmarks.pricers.heston_forward import forward_vols
from benchmarks.pricers.pure_models import heston_market
from benchmarks.speed import flat_case
from schemas.examples import load_example
from tests.cases import quick, rms_and_worst, skewed_market


@pytest.mark.parametrize(("kappa", "xi"), [(1.0, 0.4), (2.0, 1.0)])
def test_the_judge_gives_analytic_heston(kappa, xi):
    model = lsv.Heston(v0=0.05, kappa=kappa, theta=0.04, xi=xi, rho=-0.7)
    market = heston_market(model, np.array([30, 91, 365]))
    result = lsv.calibrate(market, model, numerics=quick(particles=100, repricing_paths=0))
    pure = replace(result, leverage=replace(result.leverage, values=np.ones_like(result.leverage.values)))
    assert rms_and_worst(forward_vols(pure), market.surface.vol)[0] < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("body", [flat_case(), load_example("heston_feller")], ids=["flat", "heston_feller"])
def test_default_numerics_are_right_to_about_a_basis_point(body):
    """From seed to seed the Feller case gives 1.06 ± 0.11."""
    result = schemas.parse_request(body | {"numerics": {"repricing_paths": 0}}).calibrate()
    assert rms_and_worst(forward_vols(result, (80, 30, 2)), result.repricing.surface_vol)[0] < 1.5


@pytest.mark.slow
@pytest.mark.parametrize(("particles", "paths"), [(131_072, 8192), (8192, 65_536)])
def test_the_likely_error_is_near_the_true_one_whichever_sample_is_the_noisier(particles, paths):
    model, errors = lsv.Heston(v0=0.04, kappa=3.0, theta=0.05, xi=1.0, rho=-0.6), []
    for seed in range(6):
        numerics = quick(particles=particles, repricing_paths=paths, seed=seed)
        result = lsv.calibrate(skewed_market((0.1, 0.25, 0.5)), model, None, numerics)
        found = result.repricing
        true = rms_and_worst(forward_vols(result, (60, 20, 1))[found.core], found.surface_vol[found.core])[0]
        errors.append([true, found.summary.likely_rms_bp, found.summary.core_rms_bp])
    true, likely, reported = np.sqrt(np.mean(np.square(errors), axis=0))
    assert 0.6 * true < likely < 1.8 * true
    assert paths > particles or reported > 3 * true
