"""The corrector's regression for E[V | x]."""

import numpy as np
import pytest
from scipy.optimize import minimize

import lsv
from benchmarks.pricers.heston_forward import forward_vols
from gpu_kernels.reference.corrector import regress, regression_penalty
from gpu_kernels.tables import ESTIMATION_NODES, POOLED_PARTICLES, SHAPE_STIFFNESS
from lsv.calibration.particle_method import calibration_tables
from lsv.calibration.plan import fit_markets, make_plan
from lsv.devices.backends import choose_backend
from lsv.reporter import Reporter
from lsv.simulation.samples import calibration_sample
from tests.cases import MODELS, quick, rms_and_worst, skewed_market
from tests.markets import load_table

X = np.linspace(-5, 5, ESTIMATION_NODES)
TRUTH = 0.1 * X**2 - 0.5 * X


def noisy_sums(seed):
    """Of 50,000 particles, with V exponential about its mean."""
    random = np.random.default_rng(seed)
    counts = random.poisson(3200 * np.exp(-(X**2) / 2)).astype(float)
    return counts, random.gamma(counts, np.exp(TRUTH))


def fit(counts, sums, start):
    return regress(counts, sums, regression_penalty(counts, SHAPE_STIFFNESS), start)


def test_it_finds_the_minimum_from_the_last_row_and_keeps_the_mean_variance():
    counts, sums = noisy_sums(0)

    def cost(f):
        slopes = (POOLED_PARTICLES * np.diff(f)) ** 2 / (1 + (counts[1:] + counts[:-1]) / 2)
        return (
            np.sum(sums * np.exp(-f) + counts * f)
            + (slopes.sum() + SHAPE_STIFFNESS * np.sum(np.diff(f, 3) ** 2)) / 2
        )

    last = fit(*noisy_sums(1), TRUTH.clip(max=3))
    found = fit(counts, sums, last)
    assert found == pytest.approx(minimize(cost, last, jac="3-point").x, abs=0.01)
    assert sums @ np.exp(-found) == pytest.approx(counts.sum(), rel=1e-5)


def test_it_is_nearer_the_truth_than_the_nodes_own_ratios():
    core, errors = np.abs(X) < 2.5, []
    for seed in range(20):
        counts, sums = noisy_sums(seed)
        errors.append(
            np.array([fit(counts, sums, TRUTH)[core], np.log(sums[core] / counts[core])]) - TRUTH[core]
        )
    fitted, own = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert fitted < 0.8 * own


def test_the_leverage_that_is_delivered_is_the_one_that_moved_the_particles():
    """Paths on the particles' own random numbers then end where the particles did."""
    market, numerics = skewed_market((0.25,)), quick(particles=2000, repricing_paths=0, backend="numpy")
    result = lsv.calibrate(market, MODELS["heston"], None, numerics)
    plan = make_plan(result.inputs, fit_markets(result.inputs, Reporter(None)), [MODELS["heston"]])
    problem, backend = plan.problem(0), choose_backend("numpy")[0]
    (diffusion, target), sample = (
        calibration_tables(problem, problem.surface),
        calibration_sample(plan.numerics, 0),
    )
    particles, paths = (
        backend.calibrator(diffusion, sample, target),
        backend.pricer(diffusion, sample, result.dynamics.leverage),
    )
    for step in np.flatnonzero(diffusion.steps["row"] < diffusion.steps["row"][-1]):
        particles.predict(step)
        if not diffusion.steps["diffuses_only"][step]:
            particles.correct(step)
        paths.advance(step)
    assert np.array_equal(paths.particles.x, particles.particles.x) and paths.particles.x.std() > 0.05


@pytest.mark.slow
def test_a_steep_smile_s_wings_are_not_smoothed_away():
    """Over three seeds the error is 3.3 bp. A stiffness of the shape ten times as great gives over 9."""
    model = lsv.Heston(v0=0.0325, kappa=4.74, theta=0.045, xi=1.58, rho=-0.717)
    result = lsv.calibrate(
        load_table("spx_tenors_2025"), model, None, lsv.Numerics(horizon=0.25, repricing_paths=0)
    )
    found = result.repricing
    due = found.core & (found.quotes.expiry <= 0.25)
    assert rms_and_worst(forward_vols(result, (160, 30, 1))[due], found.surface_vol[due])[0] < 5
