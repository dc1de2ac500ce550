"""The smoothing of the leverage from row to row."""

import numpy as np
import pytest

import lsv
from lsv.calibration import row_smoothing
from tests.cases import MODELS, skewed_market


def test_the_smoother_solves_its_least_squares():
    random = np.random.default_rng(0)
    values, weights, penalties = (
        random.normal(size=(12, 2)),
        random.uniform(1, 2, 12),
        random.uniform(0, 9, 10),
    )
    bends = np.diff(np.eye(12), 2, axis=0)
    normal = np.diag(weights) + bends.T @ np.diag(penalties) @ bends
    expected = np.linalg.solve(normal, weights[:, None] * values)
    assert row_smoothing._whittaker(values, weights, penalties) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["heston", "rough_bergomi"])
def test_it_brings_the_leverage_nearer_to_that_of_many_particles(name, monkeypatch):
    t = np.linspace(0.2, 0.99, 80)[:, None]
    strikes = 100 * np.exp(0.2 * np.sqrt(t) * np.linspace(-1.5, 1.0, 11))

    def leverage(particles):
        numerics = lsv.Numerics(particles=particles, repricing_paths=0)
        return lsv.calibrate(skewed_market((0.5, 1.0)), MODELS[name], numerics=numerics).leverage(t, strikes)

    smooth = leverage(2**13)
    monkeypatch.setattr(row_smoothing, "STIFFNESS", 0.0)
    rough, exact = leverage(2**13), leverage(2**18)
    assert np.std(smooth / exact) < 0.8 * np.std(rough / exact)
