"""The corrector's regression for E[V | x]."""

import numpy as np
import pytest
from scipy.optimize import minimize

import lsv
from benchmarks.pricers.heston_forward import forward_vols
from gpu_kernels.reference.corrector import regress, regression_penalty
from gpu_kernels.tables import ESTIMATION_NODES, POOLED_PARTICLES, SHAPE_STIFFNESS
from tests.cases import rms_and_worst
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


@pytest.mark.slow
def test_a_steep_smile_s_wings_are_not_smoothed_away():
    """Next to the wall in its calls' local vol, E[V | x] bends within a node or two."""
    model = lsv.Heston(v0=0.0325, kappa=4.74, theta=0.045, xi=1.58, rho=-0.717)
    result = lsv.calibrate(
        load_table("spx_tenors_2025"), model, None, lsv.Numerics(horizon=0.25, repricing_paths=0)
    )
    found = result.repricing
    due = found.core & (found.quotes.expiry <= 0.25)
    assert rms_and_worst(forward_vols(result, (160, 30, 1))[due], found.surface_vol[due])[0] < 5
