"""Prices as sums of one cubic in each piece of the mixing, and the pieces that meet given prices.

A no-touch often depends less on its own piece than on the earlier ones, so solving one piece after another
would magnify the pricer's noise from each to the next. The pieces are solved together instead, and a step
between two of them has a small cost. So the mixing stays level where prices within their noise allow it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import lsq_linear

from lsv.arrays import Floats

# A step Δ costs √(Δ² + ROUNDING²) / STEP, against half the sum of the squared misses over their noise.
STEP, ROUNDING = 0.1, 0.03
OUT_OF_REACH = 2.0  # noises beyond its range, at which a price has lost half its weight in earlier pieces
ITERATIONS = 300
DAMPING = 10.0
VAGUEST = 0.5  # the standard error of a piece that no price depends on


@dataclass(frozen=True, eq=False)
class Response:
    """`cubics` is powers × trades × pieces, and `own` is the piece in which each trade expires."""

    cubics: Floats
    own: np.ndarray
    highest: float

    def __call__(self, pieces: Floats) -> Floats:
        """The prices, up to a constant for each trade."""
        return self._derivative(pieces, 0).sum(axis=1)

    def reach(self, pieces: Floats) -> tuple[Floats, Floats]:
        """The most by which its own piece can lower each price, and raise it."""
        cubics = self.cubics[:, np.arange(len(self.own)), self.own]
        prices = polynomial.polyval(np.linspace(0.0, self.highest, 201), cubics)
        now = polynomial.polyval(pieces[self.own], cubics, tensor=False)
        return np.minimum(prices.min(axis=1) - now, 0.0), np.maximum(prices.max(axis=1) - now, 0.0)

    def solve(self, pieces: Floats, misses: Floats, noises: Floats) -> Floats:
        """From `pieces`, where the prices miss by `misses`, by damped Gauss–Newton steps."""
        offsets, identity = misses - self(pieces), np.eye(len(pieces))
        steps, is_own = np.diff(identity, axis=0), identity[self.own] > 0
        for _ in range(ITERATIONS):
            misses, (fall, rise) = self(pieces) + offsets, self.reach(pieces)
            beyond = np.maximum(misses + fall, -misses - rise).clip(0.0) / (OUT_OF_REACH * noises)
            weight = np.where(is_own, 1.0, 1 / (1 + beyond[:, None] ** 2)) / noises[:, None]
            slopes, bends = (weight * self._derivative(pieces, order) for order in (1, 2))
            stiffness = (STEP * np.hypot(steps @ pieces, ROUNDING))[:, None] ** -0.5 * steps
            damping = np.diag(np.sqrt(DAMPING + np.abs(misses / noises @ bends)))
            matrix = np.vstack([slopes, stiffness, damping])
            residuals = np.concatenate([misses / noises, stiffness @ pieces, 0 * pieces])
            change = lsq_linear(matrix, -residuals, (-pieces, self.highest - pieces), "bvls").x
            pieces = np.clip(pieces + change, 0.0, self.highest)
            if np.abs(change).max() < 1e-9:
                break
        return pieces

    def std_errors(self, pieces: Floats, noises: Floats) -> Floats:
        """From the prices alone. The slopes are secants, as a price is flat at a mixing of 0."""
        up, down = (self._derivative(np.clip(pieces + step, 0.0, self.highest), 0) for step in (0.1, -0.1))
        slopes = (up - down) / (0.2 * noises[:, None])
        precision = slopes.T @ slopes + np.eye(len(pieces)) / VAGUEST**2
        return np.sqrt(np.diag(np.linalg.inv(precision)))

    def _derivative(self, pieces: Floats, order: int) -> Floats:
        return polynomial.polyval(pieces, polynomial.polyder(self.cubics, order), tensor=False).astype(float)
