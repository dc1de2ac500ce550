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
_IN=.5
_WSH=.65
_OVER=2
_WING_SLOPE = 0.03  # the same, two knots or more beyond them
_RESHAPE = 0.12  # change of a first difference from one slice to the next
_JUMP = 0.7  # change of level from one slice to the next
_TRESPASS = 0.02  # distance beyond the bounds

LOWEST_SHARE = 0.3
_HIGHEST_MULTIPLE = 5.0
_WING_KNOTS = 2


@dataclass(frozen=True, eq=False)
class SlicePrior:
    """`roughness` maps the previous slice's control points, then this one's, to residuals of unit size."""

    knots: Knots
    guess: Floats
    roughness: Floats
    lowest: Floats
    highest: float

    def penalties(self, earlier: Floats, log_vols: Floats) -> Floats:
        excess = log_vols - log_vols.clip(self.lowest, self.highest)
        return np.concatenate([self.roughness @ np.concatenate([earlier, log_vols]), excess / _TRESPASS])

    def jacobian(self, log_vols: Floats) -> Floats:
        """The derivatives of `penalties` by both of its arguments."""
        count, width = len(log_vols), self.roughness.shape[1]
        outside = (log_vols < self.lowest) | (log_vols > self.highest)
        return np.vstack([self.roughness, np.eye(count, width, width - count) * outside[:, None] / _TRESPASS])


def slice_priors(smiles: Sequence[Smile]) -> list[SlicePrior]:
    floor = np.log(LOWEST_SHARE * min(smile.steady_vol.min() for smile in smiles))
    priors: list[SlicePrior] = []
    start = variance = 0.0
    for smile in smiles:
        duration = smile.expiry - start
        forward_variance = max(smile.atm_deviation**2 - variance, duration * (0.6 * smile.atm_vol) ** 2)
        forward_vol = np.sqrt(forward_variance / duration)
        quoted = knot_position(smile.log_moneyness, smile.atm_deviation)
        first, last = int(np.floor(min(quoted[0], 0))), int(np.ceil(max(quoted[-1], 0)))
        knots = Knots(smile.atm_deviation, min(first - _WING_KNOTS, -6), max(last + _WING_KNOTS, 6))
        guess = np.log(forward_vol) + _short_expiry_shape(smile, knots)
        roughness = _across_strikes(knots, quoted)
        if priors:
            padding = np.zeros((len(roughness), len(priors[-1].knots)))
            roughness = np.vstack([np.hstack([padding, roughness]), _across_time(priors[-1].knots, knots)])
        highest = np.log(_HIGHEST_MULTIPLE * max(forward_vol, smile.steady_vol.max()))
        outside = (knots.positions < quoted[0]) | (knots.positions > quoted[-1])
        lowest = np.where(outside, np.maximum(floor, guess + np.log(_WSH)), floor)
        priors.append(SlicePrior(knots, guess.clip(lowest, highest), roughness, lowest, highest))
        start, variance = smile.expiry, variance + forward_variance
    return priors


def _short_expiry_shape(smile: Smile, knots: Knots) -> Floats:
    """Log local vol less its level, were implied vol its harmonic mean, as it is for a short expiry."""
    x = knots.log_moneyness(np.arange(knots.first - 1.5, knots.last + 2))
    vols = np.interp(x, smile.log_moneyness, smile.steady_vol / smile.atm_vol)
    middles = (vols[1:] + vols[:-1]) / 2
    shape = np.log(middles / (middles * np.diff(x / vols) / np.diff(x)).clip(0.3, 1.5))
    quoted = np.flatnonzero((x[1:] >= min(smile.log_moneyness[0], 0)) & (x[:-1] <= max(smile.log_moneyness[-1], 0)))
    inner = quoted[1:-1] if len(quoted) > 2 else quoted
    return np.convolve(shape[np.arange(len(shape)).clip(inner[0], inner[-1])], [0.25, 0.5, 0.25], "valid")


def _across_strikes(knots: Knots, quoted: Floats) -> Floats:
    points = np.eye(len(knots))
    slopes = np.diff(points, axis=0)
    bends = np.diff(slopes, axis=0, prepend=0.0, append=0.0)
    middles = knots.positions[1:] - 0.5
    outside = np.maximum(quoted[0] - middles, middles - quoted[-1])
    typical_slope = _SLOPE * (_WING_SLOPE / _SLOPE) ** ((outside+_IN) / _OVER).clip(0, 1)
    return np.vstack([bends / _BEND, slopes / typical_slope[:, None]])


def _across_time(earlier: Knots, knots: Knots) -> Floats:
    """Slices are compared at equal numbers of standard deviations, where a smile changes least."""
    change = np.hstack([-np.eye(len(earlier))[earlier.index(knots.positions)], np.eye(len(knots))])
    level = change[np.abs(knots.positions) <= 3].mean(axis=0)
    return np.vstack([np.diff(change, axis=0) / _RESHAPE, level / _JUMP])
