"""Dupire's forward equation for a positive martingale X that starts at 1.

The unknown is u = e^(−x/2) × the out-of-the-money price at log strike x, which obeys
u_t = ½σ² (u_xx − u/4 + δ(x)). Numerov's scheme makes it fourth order in x. While σ does not depend on
time, a step of any length is a matrix exponential, which a few complex tridiagonal solves give to
twelve digits: there is no time-step error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hankel
from scipy.linalg.lapack import zgtsv

from lsv.arrays import Floats

Complexes = NDArray[np.complex128]

RESOLVED_DEVIATIONS = 6.5
"""Further from the forward than this, a price is lost in the solver's rounding."""

_STENCIL = np.arange(6)
_EXACT_SOLVES = 6
_FEWEST_SOLVES = 3


def remoteness(log_moneyness: Floats, total_vol: Floats) -> Floats:
    """Standard deviations from the forward; it also grows with a total vol so large that vega vanishes."""
    return np.hypot(log_moneyness / total_vol, total_vol / 2)


@dataclass(frozen=True, eq=False)
class Readout:
    """Interpolation from a mesh's nodes to prices at some log strikes."""

    nodes: NDArray[np.intp]
    weights: Floats

    def __call__(self, u: Floats) -> Floats:
        return (u[self.nodes] * self.weights).sum(axis=-1)

    def matrix(self, size: int) -> Floats:
        dense = np.zeros((len(self.nodes), size))
        dense[np.arange(len(dense))[:, None], self.nodes] = self.weights
        return dense


class Mesh:
    """Log strikes x = core × sinh(spacing × i) out to ±reach, beyond which prices are zero.

    Meshes of one core and spacing share their nodes, so the reach can grow with the expiry.
    """

    def __init__(self, core: float, spacing: float, reach: float) -> None:
        self._core, self._spacing = core, spacing
        self._centre = max(int(np.arcsinh(reach / core) / spacing) + 1, len(_STENCIL))
        edges = core * np.sinh(spacing * np.arange(-self._centre - 1, self._centre + 2))
        self.x = edges[1:-1]
        gaps = np.diff(edges)
        below, above = gaps[:-1], gaps[1:]
        # Both stencils integrate against the hat function that makes the first exact for e^(±x/2).
        link, self_link = 0.5 / np.sinh(gaps / 2), 0.5 / np.tanh(gaps / 2)
        stiffness = np.array([link[:-1], -self_link[:-1] - self_link[1:], link[1:]])
        lower = (below**2 + below * above - above**2) / (6 * below * (below + above))
        upper = (above**2 + below * above - below**2) / (6 * above * (below + above))
        area = 2 * (np.tanh(below / 4) + np.tanh(above / 4))
        mass = area * np.array([lower, 1 - lower - upper, upper])
        self.stiffness, self.mass = _by_column(stiffness), _by_column(mass)

    def start(self) -> Floats:
        """u at time 0. The bump makes up for sampling the payoff's kink, which would cost two orders."""
        u = np.zeros_like(self.x)
        u[self._centre] = self.x[self._centre + 1] / 12
        return u

    def widen(self, u: Floats) -> Floats:
        """Values on a mesh of shorter reach, along the last axis, carried over to this one."""
        wide = np.zeros((*u.shape[:-1], len(self.x)))
        margin = (len(self.x) - u.shape[-1]) // 2
        wide[..., margin : margin + u.shape[-1]] = u
        return wide

    def readout(self, log_moneyness: Floats) -> Readout:
        """Lagrange interpolation that stays on one side of the kink at the money."""
        position = np.minimum(np.arcsinh(np.abs(log_moneyness) / self._core) / self._spacing, self._centre)
        first = (position.astype(np.intp) - 2).clip(0, self._centre - _STENCIL[-1])
        weights = np.vander(position - first, len(_STENCIL)) @ _lagrange_coefficients()
        side = np.where(log_moneyness < 0, -1, 1)
        nodes = self._centre + side[:, None] * (first[:, None] + _STENCIL)
        return Readout(nodes, weights * np.exp(log_moneyness / 2)[:, None])

    def advance(self, u: Floats, variance: Floats) -> "Step":
        """The step from u, over which σ² × time is `variance` at the nodes."""
        return Step(self, u, variance, _EXACT_SOLVES)


class Step:
    """One step of the equation, by its Laplace transform at the poles of a rational approximation to exp."""

    def __init__(self, mesh: Mesh, u: Floats, variance: Floats, solves: int) -> None:
        self._mesh, self._start, self._variance = mesh, u, variance
        poles, self._residues = _exponential(solves)
        self._mass = mesh.mass * (2 / variance)
        # Every pole's system is a block of one tridiagonal matrix.
        self._bands = (poles[:, None] * self._mass[:, None] - mesh.stiffness[:, None]).reshape(3, -1)
        sources = np.empty((1, solves, len(u)), dtype=complex)
        sources[:] = self._weigh(u)
        sources[0, :, len(u) // 2] += 1 / poles
        transform = self._solve(sources)[0]
        self._by_log_vol = 2 * (poles[:, None] * transform - u)
        self.end: Floats = (self._residues @ transform).real

    def differentiate(
        self, u_shifts: Floats, log_vol_shifts: Floats, digits: float, later: Sequence["Step"] = ()
    ) -> Floats:
        """The derivatives of `end`, to `digits` of their peak: a row a shift of u, then of log σ.

        Any `later` steps are merged into this one, which is exact only if their variances have its shape.
        Otherwise the relative derivatives are the nearer, and are what is kept.
        """
        solves = min(max(ceil(digits / 2), _FEWEST_SOLVES), _EXACT_SOLVES)
        step, variance = self, sum((each._variance for each in later), self._variance)
        if later or solves != len(self._residues):
            step = Step(self._mesh, self._start, variance, solves)
        sources = np.empty((len(u_shifts) + len(log_vol_shifts), *step._by_log_vol.shape), dtype=complex)
        sources[: len(u_shifts)] = step._weigh(u_shifts)[:, None]
        sources[len(u_shifts) :] = step._weigh(step._by_log_vol * log_vol_shifts[:, None])
        shifts = (step._residues @ step._solve(sources)).real
        if later:
            rounding = step.end.max() * 10.0 ** (2 - 2 * solves)
            shifts *= np.hypot(later[-1].end, rounding) / np.hypot(step.end, rounding)
        return shifts

    def pull_back(self, weights: Floats) -> tuple[Floats, Floats]:
        """The gradients of weights·end, by u and by log σ at each node."""
        above, main, below = self._bands
        sources = np.outer(self._residues, weights)
        adjoint = zgtsv(above[1:], main, below[:-1], sources.ravel())[3].reshape(sources.shape)
        weighed = self._mass[1] * adjoint
        weighed[:, 1:] += self._mass[0, 1:] * adjoint[:, :-1]
        weighed[:, :-1] += self._mass[2, :-1] * adjoint[:, 1:]
        return weighed.real.sum(axis=0), (weighed * self._by_log_vol).real.sum(axis=0)

    def _weigh(self, values: np.ndarray) -> np.ndarray:
        weighed = self._mass[1] * values
        weighed[..., :-1] += self._mass[0, 1:] * values[..., 1:]
        weighed[..., 1:] += self._mass[2, :-1] * values[..., :-1]
        return weighed

    def _solve(self, sources: Complexes) -> Complexes:
        above, main, below = self._bands
        columns = sources.reshape(len(sources), -1).T
        return zgtsv(below[:-1], main, above[1:], columns, overwrite_b=True)[3].T.reshape(sources.shape)


def _by_column(stencil: Floats) -> Floats:
    """Rows of (left, centre, right) weights as LAPACK's bands: each column's entries from the top down."""
    return np.array([np.append(0.0, stencil[2, :-1]), stencil[1], np.append(stencil[0, 1:], 0.0)])


@cache
def _lagrange_coefficients() -> Floats:
    return np.linalg.inv(np.vander(_STENCIL)).astype(float)


@cache
def _exponential(count: int) -> tuple[Complexes, Complexes]:
    """Poles p and residues r with e^λ ≈ Re Σ r / (p − λ) for λ ≤ 0, to about 2 × count digits.

    The poles are Carathéodory–Fejér's (Trefethen, Weideman and Schmelzer, Talbot quadratures and
    rational approximations, 2006); the residues are fitted by least squares.
    """
    scale, samples, terms = 9.0, 512, 50
    cosines = np.cos(2 * np.pi * (np.arange(samples) + 0.5) / samples)
    exponents = scale * (cosines - 1) / (cosines + 1)
    values = np.exp(exponents)
    chebyshev = values @ np.polynomial.chebyshev.chebvander(cosines, terms)
    roots = np.roots(np.linalg.svd(hankel(chebyshev[1:]))[2][2 * count])
    roots = roots[np.argsort(-np.abs(roots))[: 2 * count]]
    poles = scale * ((roots - 1) / (roots + 1)) ** 2
    upper = poles[poles.imag > 0].astype(complex)
    fractions = 1 / (upper - exponents[:, None])
    parts = np.linalg.lstsq(np.hstack([fractions.real, -fractions.imag]), values, rcond=1e-15)[0]
    return upper, parts[:count] + 1j * parts[count:]
