"""What the fit believes before it sees the prices: where the knots go, a first guess, and smoothness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsv.arrays import Floats
from lsv.market.smiles import Smile
from lsv.market.spline import Knots, knot_position

# Typical sizes, in log vol. Each is the standard deviation of one penalty.
_BEND = 0.10  # second difference across knots
_SLOPE = 0.5  # first difference across knots, among the quotes
_WING_SLOPE = 0.08  # the same, two knots or more beyond them
_RESHAPE = 0.12  # change of a first difference from one slice to the next
_JUMP = 0.7  # change of level from one slice to the next
_TRESPASS = 0.02  # distance beyond the bounds

_LOWEST_SHARE = 0.25
_HIGHEST_MULTIPLE = 5.0
_WING_KNOTS = 2


@dataclass(frozen=True, eq=False)
class SlicePrior:
    """`roughness` maps the previous slice's control points, then this one's, to residuals of unit size."""

    knots: Knots
    guess: Floats
    roughness: Floats
    lowest: float
    highest: float

    def trespass(self, log_vols: Floats) -> tuple[Floats, Floats]:
        """The residuals of the soft bounds, and the derivative of each."""
        excess = log_vols - log_vols.clip(self.lowest, self.highest)
        return excess / _TRESPASS, (excess != 0) / _TRESPASS


def slice_priors(smiles: Sequence[Smile]) -> list[SlicePrior]:
    lowest = np.log(_LOWEST_SHARE * min(smile.steady_vol.min() for smile in smiles))
    priors: list[SlicePrior] = []
    start = variance = 0.0
    for smile in smiles:
        duration = smile.expiry - start
        forward_variance = max(smile.atm_deviation**2 - variance, duration * (0.6 * smile.atm_vol) ** 2)
        forward_vol = np.sqrt(forward_variance / duration)
        quoted = knot_position(smile.log_moneyness, smile.atm_deviation)
        first, last = int(np.floor(min(quoted[0], 0))), int(np.ceil(max(quoted[-1], 0)))
        knots = Knots(smile.atm_deviation, min(first - _WING_KNOTS, -6), max(last + _WING_KNOTS, 6))
        # Near the money, local vol is twice as steep as implied vol; less so in the wings.
        shape = 1.6 * np.interp(knots.positions, quoted, np.log(smile.steady_vol / smile.atm_vol))
        guess = np.log(forward_vol) + np.convolve(np.pad(shape, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        roughness = _across_strikes(knots, quoted)
        if priors:
            padding = np.zeros((len(roughness), len(priors[-1].knots)))
            roughness = np.vstack([np.hstack([padding, roughness]), _across_time(priors[-1].knots, knots)])
        highest = np.log(_HIGHEST_MULTIPLE * max(forward_vol, smile.steady_vol.max()))
        priors.append(SlicePrior(knots, guess.clip(lowest, highest), roughness, lowest, highest))
        start, variance = smile.expiry, variance + forward_variance
    return priors


def _across_strikes(knots: Knots, quoted: Floats) -> Floats:
    points = np.eye(len(knots))
    slopes = np.diff(points, axis=0)
    bends = np.diff(slopes, axis=0, prepend=0.0, append=0.0)
    middles = knots.positions[1:] - 0.5
    outside = np.maximum(quoted[0] - middles, middles - quoted[-1])
    typical_slope = np.interp(outside, [0.0, _WING_KNOTS], [_SLOPE, _WING_SLOPE])
    return np.vstack([bends / _BEND, slopes / typical_slope[:, None]])


def _across_time(earlier: Knots, knots: Knots) -> Floats:
    """Slices are compared at equal numbers of standard deviations, where a smile changes least."""
    change = np.hstack([-np.eye(len(earlier))[earlier.index(knots.positions)], np.eye(len(knots))])
    level = change[np.abs(knots.positions) <= 3].mean(axis=0)
    return np.vstack([np.diff(change, axis=0) / _RESHAPE, level / _JUMP])
