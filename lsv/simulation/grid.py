"""A function of time and strike, as the calibration returns it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from lsv.arrays import BriefRepr, FloatRows, Floats
from lsv.diagnostics import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Grid(BriefRepr):
    """A function of time and strike: cubic between a row's nodes, and flat outside them."""

    times: Floats
    """Years, rising from 0. Row i holds from `times[i]` until the next time."""
    horizon: float
    """The end of the last row, in years."""
    strikes: FloatRows
    """Each row's rising nodes, in the spot's units. All rows are of one length."""
    values: FloatRows

    def __call__(self, t: ArrayLike, strike: ArrayLike) -> Floats:
        """The values at times and strikes that broadcast against each other."""
        t, strike = np.broadcast_arrays(np.asarray(t, dtype=float), np.asarray(strike, dtype=float))
        outside = ~((t >= 0) & (t <= self.horizon))
        if outside.any():
            raise InputError(
                "times",
                f"{t[outside].flat[0]:g} is outside the grid, which runs from 0 to {self.horizon:g} years; "
                "to go further, calibrate with a longer numerics.horizon",
            )
        if not (strike > 0).all():
            raise InputError("strikes", f"{strike[~(strike > 0)].flat[0]:g} is not a positive number")
        rows = np.searchsorted(self.times, t, side="right") - 1
        result = np.empty(t.shape)
        for row in np.unique(rows):
            nodes, chosen = self.strikes[row], rows == row
            result[chosen] = CubicSpline(nodes, self.values[row])(strike[chosen].clip(nodes[0], nodes[-1]))
        return result


def for_straight_lines(leverage: np.ndarray) -> np.ndarray:
    """Values at the nodes, on the last axis, whose straight lines follow the cubic rows on average.

    The kernels read a row linearly, and a chord lies above the curve by a twelfth of the second difference.
    """
    values, inner = leverage.copy(), leverage[..., 1:-1]
    values[..., 1:-1] /= 1 + np.diff(leverage, 2) / (12 * inner + 1e-30)
    return values


def through_straight_lines(gradient: Floats) -> Floats:
    """A gradient by the values `for_straight_lines`, as one by the leverage."""
    inner = gradient.copy()
    inner[..., [0, -1]] = 0.0
    return gradient - np.diff(inner, 2, prepend=0.0, append=0.0) / 12
