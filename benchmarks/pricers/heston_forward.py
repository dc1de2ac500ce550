"""Every quote's vol under Heston with a leverage, free of noise: one solve of the forward equation.

It is the transpose of a backward pricer, so probability and the forward are conserved: central differences in
x = log(S / forward) and V, and the modified Craig–Sneyd scheme (in 't Hout and Foulon, 2010). Two meshes are
extrapolated. It reads only the reply, and shares no code with the product.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv

import lsv
from benchmarks.pricers.euler import implied_vol
from lsv.arrays import Floats

THETA = 1 / 3
Mesh = tuple[
    int, int, int
]  # nodes either side of the forward, nodes in V, and steps in a row of the leverage


def forward_vols(result: lsv.Calibration, mesh: Mesh = (120, 40, 1)) -> Floats:
    """From `mesh` and twice it."""
    coarse, fine = (mesh_vols(result, mesh, factor) for factor in (1, 2))
    return (4 * fine - coarse) / 3


def mesh_vols(result: lsv.Calibration, mesh: Mesh, factor: int = 1) -> Floats:
    model, grid, curves, quotes = result.model, result.leverage, result.curves, result.repricing.quotes
    assert (
        isinstance(model, lsv.Heston)
        and not (result.short_rate or result.foreign_rate)
        and not curves.dividends
    )
    total_vols, xi = quotes.vol * np.sqrt(quotes.expiry), float(model.mixing) * model.xi
    core = 0.7 * total_vols.min()
    x = core * np.sinh(np.linspace(-1, 1, 2 * factor * mesh[0] + 1) * np.arcsinh(7 * total_vols.max() / core))
    v = variance_nodes(model, xi, grid.horizon, factor * mesh[1])
    density = Density(x, v, model, xi)

    edges, vols = np.append(grid.times, grid.horizon), np.full(len(quotes), np.nan)
    log_forwards = np.log(np.append(curves.spot, curves.forwards))
    for row, (strikes, values) in enumerate(zip(grid.strikes, grid.values, strict=True)):
        leverage = CubicSpline(strikes, values)
        # The first steps are short, as the density starts as a point.
        count, power = (factor * mesh[2], 1) if row else (16 * factor * mesh[2], 3)
        shares = np.linspace(0, 1, count + 1) ** power
        for middle, share in zip((shares[1:] + shares[:-1]) / 2, np.diff(shares), strict=True):
            spots = np.exp(x + np.interp(middle, [0, 1], log_forwards[row : row + 2]))
            density.advance(
                leverage(spots.clip(strikes[0], strikes[-1])), share * (edges[row + 1] - edges[row])
            )
        forward = np.exp(log_forwards[row + 1])
        for due in np.flatnonzero(np.abs(quotes.expiry - edges[row + 1]) < 1e-8):
            price = forward * density.option(np.log(quotes.strike[due] / forward))
            vols[due] = implied_vol(price, forward, quotes.strike[due], quotes.expiry[due])
    return vols


def variance_nodes(model: lsv.Heston, xi: float, horizon: float, count: int) -> Floats:
    level, span = max(model.v0, model.theta), min(horizon, 1 / (model.kappa + 1e-9))
    highest = 2 * level + 5 * xi * np.sqrt(level * span) + 5 * xi**2 * span
    return level / 20 * np.sinh(np.linspace(0, np.arcsinh(20 * highest / level), count + 1))


class Density:
    """The probabilities of the nodes, V × x. It starts at x = 0, and the end nodes in x absorb.

    A stencil weighs the node below, its own, and that above.
    """

    def __init__(self, x: Floats, v: Floats, model: lsv.Heston, xi: float) -> None:
        self.x, self.v, self.spots = x, v[:, None], np.exp(x)
        first, second = _differences(self.spots)
        self.x_first, self.x_second = (self.spots * first)[:, None], (self.spots**2 * second / 2)[:, None]
        first, second = _differences(v)
        self.v_first = (model.rho * xi * v * first)[:, None]
        first[1:, 0], first[:2, -1] = np.array([-1, 1]) / v[1], np.array([-1, 1]) / (v[-1] - v[-2])
        self.along_v = (model.kappa * (model.theta - v) * first + xi**2 * v * second / 2)[:, None]
        self.masses = np.zeros((len(v), len(x)))
        near = np.argmin(np.abs(v - model.v0)).clip(1) + np.arange(-1, 2)
        self.masses[near, np.argmin(np.abs(x))] = np.linalg.solve(np.vander(v[near] - model.v0).T, [0, 0, 1])

    def advance(self, leverage: Floats, dt: float) -> None:
        along_x, x_first = self.x_second * (leverage**2 * self.v), self.x_first * leverage

        solve_x = _solver(THETA * dt * along_x, self.masses.shape)
        solve_v = _solver(THETA * dt * self.along_v, self.masses.T.shape)

        def explicit(p: Floats, of_mixed: float, of_rest: float) -> Floats:
            mixed = _spread(x_first, _spread(self.v_first, p.T).T)
            return dt * (of_mixed * mixed + of_rest * (_spread(along_x, p) + _spread(self.along_v, p.T).T))

        # The backward step is 1 + P⁻¹ (1 + B P⁻¹) A, with P the implicit factors and B = θ mixed + (½ − θ) A.
        first = solve_x(solve_v(self.masses.T).T)
        second = solve_x(solve_v(explicit(first, 0.5, 0.5 - THETA).T).T)
        self.masses = self.masses + explicit(first + second, 1.0, 1.0)

    def option(self, log_strike: float) -> float:
        """Out of the money, on a forward of 1. Prices are exact at the nodes, and cubic between."""
        side = 1.0 if log_strike >= 0 else -1.0
        near = np.searchsorted(self.x, log_strike) + np.arange(-3, 3)
        prices = np.maximum(side * (self.spots - self.spots[near, None]), 0.0) @ self.masses.sum(axis=0)
        return float(CubicSpline(self.x[near], prices)(log_strike))


def _differences(nodes: Floats) -> tuple[Floats, Floats]:
    """The stencils of the first and second derivatives, which are 0 at both ends."""
    down, up = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    first = np.array([-up / down, up / down - down / up, down / up]) / (down + up)
    second = 2 * np.array([1 / down, -1 / down - 1 / up, 1 / up]) / (down + up)
    return np.pad(first, [(0, 0), (1, 1)]), np.pad(second, [(0, 0), (1, 1)])


def _spread(stencil: Floats, masses: Floats) -> Floats:
    """The stencil's transpose, along the last axis."""
    moved = stencil[1] * masses
    moved[:, :-1] += stencil[0, :, 1:] * masses[:, 1:]
    moved[:, 1:] += stencil[2, :, :-1] * masses[:, :-1]
    return moved


def _solver(stencil: Floats, shape: tuple[int, ...]) -> Callable[[Floats], Floats]:
    """Of 1 less that transpose. The lines are the blocks of one tridiagonal matrix."""
    down, own, up = (np.broadcast_to(-band, shape).ravel() for band in stencil)
    return lambda masses: dgtsv(up[:-1], 1 + own, down[1:], masses.ravel())[3].reshape(shape)
