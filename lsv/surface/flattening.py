"""How the shape of the local vol changes between two expiries.

A smile flattens as it ages. A shape that held from one expiry to the next would be too flat at first and too
steep at last, and the leverage would show that as a sawtooth. So at the share s of a slice, its variance is
multiplied by 1 + (2 s − 1) h(x). h is read off the quotes at the slice's two ends, before the fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats
from lsv.smooth import ramp
from lsv.surface.smiles import Smile
from lsv.surface.spline import smile_coordinate, smile_log_moneyness
from lsv.surface.time_change import LocalVolFunction

Y = np.linspace(-3.0, 3.0, 121)  # the smile coordinates at which h is kept
BANDWIDTH = 0.2  # in y, of the regression that gives a smile's level and slope
SOFTNESS = 0.05  # in y
LARGEST = 0.5
# h fades in over this ratio of the expiries, and out over this factor between forward and earlier variance.
APART, EVENT = (1.1, 1.4), (2.0, 4.0)
WIDE = (0.7, 1.4)  # total vols over which it fades out too, as the short-expiry limit stops holding
_POWERS, _RIDGE = np.add.outer(range(3), range(3)), np.diag([0.0, 1e-3, 1e-2])


@dataclass(frozen=True, eq=False)
class Flattening:
    """`slopes` is h, with a row a slice and a column for each of `Y`."""

    edges: Floats
    total_vols: Floats
    slopes: Floats

    @classmethod
    def of(cls, smiles: Sequence[Smile]) -> "Flattening":
        slopes = [np.zeros(len(Y)), *(_slope(*pair) for pair in pairwise(smiles))]
        edges = np.array([0.0, *(smile.expiry for smile in smiles)])
        return cls(edges, np.array([smile.atm_total_vol for smile in smiles]), np.array(slopes))

    def slope(self, slice_: ArrayLike, x: ArrayLike) -> Floats:
        row = np.asarray(slice_)
        position = (smile_coordinate(x, self.total_vols[row]).clip(Y[0], Y[-1]) - Y[0]) / (Y[1] - Y[0])
        cell = np.minimum(position.astype(np.intp), len(Y) - 2)
        low, high = (self.slopes.take(row * len(Y) + cell + side) for side in (0, 1))
        return low + (position - cell) * (high - low)

    def applied_to(self, stepped: LocalVolFunction) -> LocalVolFunction:
        return partial(self._local_vol, stepped)

    def _local_vol(self, stepped: LocalVolFunction, t: ArrayLike, x: ArrayLike) -> Floats:
        row = np.searchsorted(self.edges[1:-1], t)
        share = np.subtract(t, self.edges[row]) / np.diff(self.edges)[row]
        return stepped(t, x) * np.sqrt(1 + np.where(share > 1, 0.0, 2 * share - 1) * self.slope(row, x))


def _slope(earlier: Smile, later: Smile) -> Floats:
    """The change in log local vol from end to end, less that at the money. It is also the variance's h."""
    ratio = later.expiry / earlier.expiry
    forward = ((later.atm_total_vol / earlier.atm_total_vol) ** 2 - 1) / (ratio - 1)
    say = ramp(ratio, *APART) * (1 - ramp(np.abs(np.log(max(forward, 1e-3))), *np.log(EVENT)))
    say *= 1 - ramp(later.atm_total_vol, *WIDE)
    if not say:
        return np.zeros(len(Y))
    # It levels off where either smile's quotes end.
    y = Y
    for smile in (earlier, later):
        low, high = smile_coordinate(smile.quoted_range, later.atm_total_vol)
        y = y + SOFTNESS * (
            np.logaddexp(0.0, (low - y) / SOFTNESS) - np.logaddexp(0.0, (y - high) / SOFTNESS)
        )
    x = smile_log_moneyness(y, later.atm_total_vol)
    change = _shape(later, x) - _shape(earlier, x)
    return say * LARGEST * np.tanh((change - change[len(Y) // 2]) / LARGEST)


def _shape(smile: Smile, x: Floats) -> Floats:
    """Log local vol by the short-expiry limit σ / (1 − x ∂log σ/∂x), from local parabolas through log σ.

    Local lines would miss the bottom of a steep smile, where the local vol changes most.
    """
    quoted, y = (smile_coordinate(each, smile.atm_total_vol) for each in (smile.log_moneyness, x))
    low, high = smile_coordinate(smile.quoted_range, smile.atm_total_vol)
    bandwidth = np.hypot(BANDWIDTH, (high - low) / (2 * len(quoted)))
    gaps = (quoted - y[:, None]) / bandwidth
    tails = 1 / (1 + gaps * gaps) ** 2  # so that there are weights in a wide gap between quotes
    terms = np.empty((5, *gaps.shape))
    terms[0] = smile.trust * (np.exp(-gaps * gaps / 2) + 1e-5 * tails * tails)
    for power in range(4):
        np.multiply(terms[power], gaps, out=terms[power + 1])
    moments, sums = terms.sum(axis=2).T, (terms[:3] @ np.log(smile.vol)).T
    normal = moments[:, _POWERS] + moments[:, :1, None] * _RIDGE
    level, slope, _ = np.linalg.solve(normal, sums[..., None])[..., 0].T
    return level - np.log(1 - 0.7 * np.tanh(np.tanh(y) * slope / bandwidth / 0.7))
