import numpy as np
import pytest

from lsv.market import black
from lsv.surface.pde import Mesh
from lsv.surface.riccati import Riccati, Stage


def black_error(spacing, deviation):
    mesh, k = Mesh(deviation, spacing, 12 * deviation), deviation * np.linspace(-3, 3, 25)
    prices = mesh.readout(k)(mesh.advance(mesh.start(), np.full_like(mesh.x, deviation**2)).end)
    return np.abs(black.implied_total_vol(k, prices) / deviation - 1).max()


@pytest.mark.parametrize("deviation", [0.001, 0.2, 3.0])
def test_the_scheme_is_fourth_order_in_strike(deviation):
    coarse, fine = black_error(0.05, deviation), black_error(0.025, deviation)
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)
    assert fine < 2e-6


def test_one_long_step_equals_many_short_ones():
    mesh = Mesh(0.2, 0.05, 3.0)
    variance, u = (0.2 - 0.1 * np.tanh(3 * mesh.x)) ** 2, mesh.start()
    for _ in range(20):
        u = mesh.advance(u, variance / 20).end
    assert mesh.advance(mesh.start(), variance).end == pytest.approx(u, abs=1e-10)


def test_derivatives_match_finite_differences_and_the_adjoint():
    mesh = Mesh(0.2, 0.05, 3.0)
    variance, bump, h = (0.2 - 0.1 * np.tanh(3 * mesh.x)) ** 2, np.exp(-20 * (mesh.x - 0.1) ** 2), 1e-4
    u = mesh.advance(mesh.start(), variance).end
    step = mesh.advance(u, variance)
    by_u, by_vol = step.differentiate(bump[None], bump[None], digits=12)
    up, down = (mesh.advance(u + s * bump, variance).end for s in (h, -h))
    assert by_u == pytest.approx((up - down) / (2 * h), abs=1e-7)
    up, down = (mesh.advance(u, variance * np.exp(2 * s * bump)).end for s in (h, -h))
    assert by_vol == pytest.approx((up - down) / (2 * h), abs=1e-7)
    weights = np.random.default_rng(0).normal(size=len(u))
    assert np.array(step.pull_back(weights)) @ bump == pytest.approx([weights @ by_u, weights @ by_vol])


def test_the_chain_solver_matches_a_dense_solve():
    rng, stages, gradients = np.random.default_rng(0), [], []
    columns, state = np.eye(9), np.zeros((0, 9))
    hessian, gradient = np.zeros((9, 9)), np.zeros(9)
    for i in range(3):
        z = np.vstack([state, columns[3 * i : 3 * i + 3]])
        root = rng.normal(size=(8, len(z)))
        stages.append(Stage(root.T @ root, rng.normal(size=(4, len(z))), 3, discount=0.3))
        gradients.append(rng.normal(size=len(z)))
        hessian += 0.3**i * z.T @ stages[-1].hessian @ z
        gradient += 0.3**i * gradients[-1] @ z
        state = stages[-1].transition @ z
    found = np.concatenate([z[-3:] for z in Riccati(stages).minimise(gradients)])
    assert found == pytest.approx(np.linalg.solve(hessian, -gradient))
