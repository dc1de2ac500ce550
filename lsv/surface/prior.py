"""What the fit believes before it sees the prices: knots, a first guess, bounds and smoothness."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from lsv.arrays import Floats
from lsv.smooth import ramp, soft_extreme
from lsv.surface.smiles import PureSmile, joined
from lsv.surface.spline import Knots, smile_coordinate

# The penalty on f = log local vol is an integral over y of these weights times:
_BEND = 0.8  # f″²
_SLOPE = 0.8  # f′², among the quotes
_WING_SLOPE = 30.0  # f′², at `WING` beyond them
_RESHAPE = 5.0  # (f′ − the previous slice's f′)²
# It also has these weights times:
_JUMP = 10.0  # (central level − the previous slice's)²
_WING_LEVEL = 150.0  # (far wing − central level − the same for the short-expiry shape)²

FLOOR, USUAL_FLOOR = 0.1, 0.32  # times the lowest quote. The first is for exact smiles and low forward vols
CEILING = 5.0  # times the expiry's highest quote or forward vol
HEADROOM = (1.5, 4.0)  # on the ceiling of an exact smile, at the money and in the wings: jumps need it
HIGHEST_FORWARD_VOL = 10.0  # times the expiry's own vol
_SOFTNESS = 0.12  # of the bounds, in log vol

WING = 0.4  # in y: how far the knots reach beyond the quotes
_SECANT = 0.3  # in y: the stretch of quotes whose slope the wings go on with
_KNOTS_PER_QUOTE, _SPARE_KNOTS, _FEWEST_KNOTS = 2, 6, 16
_MOST_KNOTS, _MOST_KNOTS_WITH_SPREADS = 48, 36
_COMPARED_AT = np.linspace(-3.0, 3.0, 61)


@dataclass(frozen=True, eq=False)
class SlicePrior:
    """The penalty is |`penalties` u − `expected`|², for u the previous slice's unknowns, then its own."""

    knots: Knots
    guess: Floats
    penalties: Floats
    expected: Floats
    lowest: Floats
    highest: Floats

    @cached_property
    def stiffness(self) -> Floats:
        return self.penalties.T @ self.penalties


def bounded(unknowns: Floats, lowest: Floats, highest: Floats) -> tuple[Floats, Floats, Floats]:
    """The control points, which follow the unknowns but level off at the bounds, and two derivatives."""
    over, under = (unknowns - highest) / _SOFTNESS, (lowest - unknowns) / _SOFTNESS
    values = unknowns + _SOFTNESS * (np.logaddexp(0.0, under) - np.logaddexp(0.0, over))
    over, under = expit(over), expit(under)
    return values, 1 - over - under, (under * (1 - under) - over * (1 - over)) / _SOFTNESS


def slice_priors(smiles: Sequence[PureSmile], exactness: Floats) -> list[SlicePrior]:
    vols, trust = joined(smiles, "vol", "trust")
    lowest = soft_extreme(vols, -20, trust)
    priors: list[SlicePrior] = []
    for smile, level, exact in zip(smiles, _forward_vols(smiles), exactness, strict=True):
        knots = _knots(smile)
        headroom = np.interp(ramp(np.abs(knots.coordinates), 0.5, 1.5), (0, 1), HEADROOM) ** exact
        highest = np.log(
            CEILING * headroom * soft_extreme([level, soft_extreme(smile.vol, 20, smile.trust)], 20)
        )
        usual = (1 - exact) * ramp(level / lowest, 0.4, 0.8)
        floor = np.log(lowest * FLOOR * (USUAL_FLOOR / FLOOR) ** usual)
        shape, wings = _short_expiry_shape(smile, knots), _wing_levels(knots)
        penalties = np.vstack([wings, _across_strikes(knots)])
        if priors:
            padding = np.zeros((len(penalties), priors[-1].knots.count))
            penalties = np.vstack([np.hstack([padding, penalties]), _across_time(priors[-1].knots, knots)])
        expected = np.pad(wings @ shape, (0, len(penalties) - len(wings)))
        guess = (np.log(level) + shape).clip(floor + 0.4, highest - 0.5)
        priors.append(SlicePrior(knots, guess, penalties, expected, np.full(knots.count, floor), highest))
    return priors


def _knots(smile: PureSmile) -> Knots:
    """They span the quotes, so a bump of the spot or the vols hardly moves them and keeps their count."""
    low, high = smile_coordinate(smile.quoted_range, smile.atm_total_vol)
    most = _MOST_KNOTS_WITH_SPREADS if smile.half_spread.any() else _MOST_KNOTS
    count = np.clip(_KNOTS_PER_QUOTE * len(smile.vol) + _SPARE_KNOTS, _FEWEST_KNOTS, most)
    return Knots(smile.atm_total_vol, low - WING, high + WING, int(count))


def _forward_vols(smiles: Sequence[PureSmile]) -> list[float]:
    """At the money, and kept within reason where total variance falls or leaps."""
    expiries, vols = np.array([(smile.expiry, smile.atm_vol) for smile in smiles]).T
    ratios = np.diff(vols**2 * expiries, prepend=0.0) / np.diff(expiries, prepend=0.0) / vols**2
    ratios = np.sqrt(np.logaddexp(1.0, 10 * ratios) / 10)
    return (vols * (ratios**-8 + HIGHEST_FORWARD_VOL**-8) ** (-1 / 8)).tolist()


def _short_expiry_shape(smile: PureSmile, knots: Knots) -> Floats:
    """Log local vol less its level, by the short-expiry limit σ / (1 − x ∂log σ/∂x) of the implied vols σ.

    The slope is a wide secant within the quotes, so one quote's noise hardly moves it. The smile follows it
    from the last quote to the last knot.
    """
    low, high = knots.low + WING, knots.high - WING
    middle, reach = (low + high) / 2, (high - low) / 2 * np.tanh(_SECANT / (high - low + 1e-9))
    centres = np.clip(knots.coordinates, min(low + reach, middle), max(high - reach, middle))
    ends = knots.log_moneyness(centres + np.array([[-reach], [reach]]))
    log_vols = np.log(smile.vol / smile.atm_vol)
    slope = np.diff(np.interp(ends, smile.log_moneyness, log_vols), axis=0)[0] / (ends[1] - ends[0] + 1e-9)
    inside, x = (knots.log_moneyness(knots.coordinates.clip(low - past, high + past)) for past in (0, WING))
    # Noise can take the denominator to 0 or below, so it is kept between 0.3 and 1.7.
    denominator = 1 - 0.7 * np.tanh(x * slope / 0.7)
    extension = 0.3 * np.tanh(slope * (x - inside) / 0.3)
    shape = np.interp(inside, smile.log_moneyness, log_vols) + extension - np.log(denominator)
    return np.convolve(np.pad(shape, 2, "edge"), np.array([1, 4, 6, 4, 1]) / 16, "valid")


def _wing_levels(knots: Knots) -> Floats:
    points = np.eye(knots.count)
    centre = np.average(points, axis=0, weights=np.exp(-2 * knots.coordinates**2) + 1e-9)
    return (points[[0, -1]] - centre) * np.sqrt(_WING_LEVEL)


def _across_strikes(knots: Knots) -> Floats:
    h, slopes = knots.spacing, np.diff(np.eye(knots.count), axis=0)
    bends = np.diff(slopes, axis=0, prepend=0.0, append=0.0)
    y = knots.coordinates[1:] - h / 2
    beyond = ramp(knots.low - y, -WING, 0.0) + ramp(y - knots.high, -WING, 0.0)
    weights = _SLOPE * (_WING_SLOPE / _SLOPE) ** beyond
    return np.vstack([bends * np.sqrt(_BEND / h**3), slopes * np.sqrt(weights / h)[:, None]])


def _across_time(earlier: Knots, knots: Knots) -> Floats:
    """Slices are compared at equal numbers of standard deviations, where a smile changes least."""
    y = _COMPARED_AT
    change = np.vstack([-earlier.basis(y), knots.basis(y)]).T
    level = np.average(change, axis=0, weights=np.exp(-4 * y**2))
    return np.vstack([np.diff(change, axis=0) * np.sqrt(_RESHAPE / (y[1] - y[0])), level * np.sqrt(_JUMP)])
