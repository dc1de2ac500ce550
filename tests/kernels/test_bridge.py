"""Quasi-random draws."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import lsv
from gpu_kernels.protocol import Sample
from gpu_kernels.reference.bridge import Bridge, normal_quantile, sobol_normals
from gpu_kernels.reference.random import draw_unpaired
from gpu_kernels.sobol import directions
from lsv.simulation.bridge import bridge_steps
from tests.cases import MODELS, quick, skewed_market

SMALL = {"particles": 8192, "repricing_paths": 8192, "steps_per_year": 20}


def test_the_points_are_scipys():
    words = np.array([[int(f"{word:032b}"[::-1], 2) for word in row] for row in directions()])
    engine = qmc.Sobol(len(words), scramble=False)
    for bit in range(13):  # SciPy counts in Gray's code, where point 2^(bit + 1) − 1 is that bit's direction
        assert np.array_equal(engine.random(2**bit + (bit == 0))[-1], words[:, bit] / 2**32)


def test_the_quantile_is_scipys():
    u = np.geomspace(2.0**-24, 0.5, 5000)
    assert normal_quantile(2 * u - 1) == pytest.approx(ndtri(u), abs=4e-5)


def test_each_scramble_is_a_net_of_its_own():
    first, second = ndtr(sobol_normals(Sample(1, 5, 2, 64), 128, 0, 2)).reshape(2, 2, 64).swapaxes(0, 1)
    for points in (first, second):
        assert (np.histogram2d(*points, bins=8, range=[(0, 1)] * 2)[0] == 1).all()
    assert np.abs(first - second).mean() > 0.1


def test_bridged_normals_are_independent_and_standard():
    times, sample = np.array([0, 0.1, 0.15, 0.4, 0.5, 0.8, 1.0]), Sample(2**16, 3, 0, 16)
    bridge = Bridge(sample, np.array([-0.6, 0.2, 0.1, 0.59**0.5]), 4, paired=False)
    steps = bridge_steps(times, times[[0, 2, 3, 6]])
    normals = np.vstack([bridge.steer(step, draw_unpaired(sample, i)) for i, step in enumerate(steps)])
    assert normals @ normals.T / sample.particles == pytest.approx(np.eye(24), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heston", "rough_bergomi"])
def test_sobol_points_cut_the_noise_and_its_standard_errors_stay_honest(name):
    spreads = {}
    for draws in ("plain", "sobol"):
        runs = [
            lsv.calibrate(skewed_market((0.25,)), MODELS[name], None, quick(seed=seed, draws=draws, **SMALL))
            for seed in range(24)
        ]
        spreads[draws] = np.std([run.repricing.model_vol for run in runs], axis=0).mean()
    assert spreads["sobol"] < 0.8 * spreads["plain"]
    trade = lsv.Asian(fixings=[0.1, 0.25], strike=100, option="call")
    prices = [runs[0].price([trade], paths=4096, seed=seed).trades[0] for seed in range(100)]
    errors = np.array([each.std_error for each in prices])
    assert np.std([each.price for each in prices]) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.3)


def test_the_leverage_is_smooth_in_the_number_of_particles():
    def leverage(particles):
        numerics = quick(particles=particles, repricing_paths=0)
        return lsv.calibrate(skewed_market((0.25,)), MODELS["heston"], None, numerics).leverage(
            0.2, [90, 100, 108]
        )

    fewer, base, more, far = map(leverage, (8172, 8192, 8212, 16_384))
    assert np.abs(fewer + more - 2 * base).max() < 0.005 * np.abs(far - base).max()
