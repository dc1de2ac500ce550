"""The smoothing of the leverage across rows."""

import numpy as np
import pytest

import lsv
from lsv.calibration import row_smoothing
from tests.cases import MODELS, skewed_market


def test_the_smoother_solves_its_least_squares():
    random = np.random.default_rng(0)
    series, weights = random.normal(size=(3, 12)), random.uniform(1, 2, (3, 12))
    penalties, differences = random.uniform(0, 9, (3, 10)), np.diff(np.eye(12), 2, axis=0)
    expected = [
        np.linalg.solve(np.diag(weight) + differences.T @ np.diag(penalty) @ differences, weight * values)
        for values, weight, penalty in zip(series, weights, penalties, strict=True)
    ]
    found = row_smoothing._whittaker(series.T, weights.T, penalties.T).T
    assert found == pytest.approx(np.array(expected))


@pytest.mark.parametrize("name", ["heston", "rough_bergomi"])
def test_it_brings_the_leverage_nearer_to_that_of_many_particles(name, monkeypatch):
    t = np.linspace(0.2, 0.99, 80)[:, None]
    strikes = 100 * np.exp(0.2 * np.sqrt(t) * np.linspace(-1.5, 1.0, 11))

    def leverage(particles, seed):
        numerics = lsv.Numerics(particles=particles, repricing_paths=0, seed=seed)
        return lsv.calibrate(skewed_market((0.5, 1.0)), MODELS[name], numerics=numerics).leverage(t, strikes)

    def few():
        return [leverage(2**13, seed) for seed in range(8)]

    grids = few()
    monkeypatch.setattr(row_smoothing, "STIFFNESS", 0.0)
    monkeypatch.setattr(row_smoothing, "WING_STIFFNESS", 0.0)
    smooth, rough = np.std([grids, few()] / leverage(2**18, 8), axis=(1, 2, 3))
    assert smooth < 0.8 * rough


def test_the_leverage_up_to_an_expiry_does_not_depend_on_what_follows_it():
    """E[V | S] has a kink where the local vol jumps, which smoothing across the expiry would round off."""
    market = lsv.Market(100, lsv.Quotes([0.5, 1.0], 100, [0.1, 0.4]))
    settings = {"particles": 4096, "repricing_paths": 0, "steps_per_year": 40, "time_grid": "uniform"}
    short, long = (
        lsv.calibrate(
            market, MODELS["heston"], numerics=lsv.Numerics(horizon=horizon, draws="plain", **settings)
        ).leverage(np.linspace(0.01, 0.49, 20)[:, None], np.linspace(88, 112, 9))
        for horizon in (0.5, 1.0)
    )
    assert long == pytest.approx(short, rel=2e-4)
