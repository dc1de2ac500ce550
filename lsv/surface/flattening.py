"""How the shape of the local vol changes between two expiries.

A smile flattens as it ages. A shape that held from one expiry to the next would be too flat at first and too
steep at last, and the leverage would show that as a sawtooth. So at the share s of a slice, its variance is
multiplied by 1 + (2 s − 1) h(x). h is read off the quotes before the fit, by Dupire's formula on smoothed
smiles. Only the first two slices look at later expiries than their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats
from lsv.smooth import ramp
from lsv.surface.smiles import PureSmile
from lsv.surface.spline import smile_coordinate, smile_log_moneyness
from lsv.surface.time_change import LocalVolFunction

Y = np.linspace(-3.0, 3.0, 121)  # the smile coordinates at which h is kept
MONEY = len(Y) // 2
BANDWIDTH = 0.2  # in y, of the regression that smooths a smile
SOFTNESS = 0.05  # in y
BEND_REACH = 0.1  # in y: how far past its last quote a smile goes on bending
LEAST_FACTOR = 0.15  # of Dupire's numerator and denominator, which arbitrage would take below 0
LARGEST = 0.5
# Paths reach the first expiry's wings late in the slice, so its smile shows the shape at about s = 0.7.
FIRST_LEVER = 0.6
FIRST_REACH = 1.1  # in y. No smile starts that slice, so its h is a guess, and levels off early
# h fades in over this ratio of the expiries, and out over this factor between forward and earlier variance.
APART, EVENT = (1.1, 1.4), (2.0, 4.0)
WIDE = (0.7, 1.4)  # total vols over which it fades out too
_POWERS, _RIDGE = np.add.outer(range(3), range(3)), np.diag([0.0, 1e-4, 1e-3])


@dataclass(frozen=True, eq=False)
class Flattening:
    """`slopes` is h, with a row a slice and a column for each of `Y`."""

    edges: Floats
    total_vols: Floats
    slopes: Floats

    @classmethod
    def of(cls, smiles: Sequence[PureSmile]) -> "Flattening":
        edges = np.array([0.0, *(smile.expiry for smile in smiles)])
        total_vols = np.array([smile.atm_total_vol for smile in smiles])
        slopes = _slopes(smiles, edges[1:], total_vols) if len(smiles) > 1 else np.zeros((1, len(Y)))
        return cls(edges, total_vols, slopes)

    def slope(self, slice_: ArrayLike, x: ArrayLike) -> Floats:
        row = np.asarray(slice_)
        return _read(self.slopes, row, smile_coordinate(x, self.total_vols[row]))

    def applied_to(self, stepped: LocalVolFunction) -> LocalVolFunction:
        return partial(self._local_vol, stepped)

    def _local_vol(self, stepped: LocalVolFunction, t: ArrayLike, x: ArrayLike) -> Floats:
        row = np.searchsorted(self.edges[1:-1], t)
        share = np.subtract(t, self.edges[row]) / np.diff(self.edges)[row]
        return stepped(t, x) * np.sqrt(1 + np.where(share > 1, 0.0, 2 * share - 1) * self.slope(row, x))


def _slopes(smiles: Sequence[PureSmile], expiries: Floats, total_vols: Floats) -> Floats:
    """The change in log local vol from end to end, which is also the variance's h.

    Time is counted in at-the-money total variance, whose own pace is left to `smooth_in_time`.
    """
    scales = total_vols[:, None]
    ranges = smile_coordinate([smile.quoted_range for smile in smiles], scales)
    quoted = _soft_clip(Y, ranges[:, :1], ranges[:, 1:])
    level, slope, bend = np.array([_smoothed(*pair) for pair in zip(smiles, quoted, strict=True)]).swapaxes(
        0, 1
    )
    clock = level[:, MONEY]
    steadiness = _steadiness(expiries, clock)

    # Gatheral's form of Dupire's formula, in the log g of total vol: `tilt` is x ∂g/∂x.
    tilt, per_y = (
        np.tanh(Y) * slope,
        np.exp(level) / (smile_log_moneyness(np.arcsinh(1.0), scales) * np.cosh(Y)),
    )
    density = (1 - tilt) ** 2 + per_y**2 * (bend - tilt + slope**2 * (1 - np.exp(2 * level) / 4))
    standing = level - clock[:, None] - _log_factor(density) / 2
    rates = _rates_at_ends(np.hstack([level, np.log(scales)]), clock, steadiness)
    growth = _log_factor(rates[..., :-1] - rates[..., -1:] * np.array([tilt[:-1], tilt[1:]]))
    starts, ends = growth / 2 + np.array([standing[:-1], standing[1:]])

    # h levels off where the later smile's quotes end.
    rows, x = np.arange(len(steadiness))[:, None], smile_log_moneyness(quoted[1:], scales[1:])
    changes = _read(ends, rows, quoted[1:]) - _read(starts, rows, smile_coordinate(x, scales[:-1]))
    first = (
        np.interp(_soft_clip(quoted[0], -FIRST_REACH, FIRST_REACH), Y, growth[0, 0] - _log_factor(1.0))
        / FIRST_LEVER
    )
    return (
        np.append(steadiness[0], steadiness)[:, None]
        * LARGEST
        * np.tanh(np.vstack([first, changes]) / LARGEST)
    )


def _steadiness(expiries: Floats, log_total_vols: Floats) -> Floats:
    """For each slice after the first, from 0 to 1: how far its two smiles show a steady change."""
    ratios = expiries[1:] / expiries[:-1]
    forward = np.expm1(2 * np.diff(log_total_vols)) / (ratios - 1)
    is_event = ramp(np.abs(np.log(np.maximum(forward, 1e-3))), *np.log(EVENT))
    return ramp(ratios, *APART) * (1 - is_event) * (1 - ramp(np.exp(log_total_vols[1:]), *WIDE))


def _rates_at_ends(values: Floats, clock: Floats, steadiness: Floats) -> Floats:
    """The derivatives by `clock` at the start and the end of each slice, on a parabola through three rows.

    The third is the one before the slice, or else the one after. It counts as far as both slices are steady.
    """
    gaps = np.where(steadiness > 0, np.diff(clock), 1.0)[:, None]
    secants = np.diff(values, axis=0) / gaps
    bends = (steadiness[1:] * steadiness[:-1])[:, None] * np.diff(secants, axis=0) / (gaps[1:] + gaps[:-1])
    spread = gaps * np.vstack([bends[:1], bends]) if len(bends) else 0.0
    return np.array([secants - spread, secants + spread])


def _smoothed(smile: PureSmile, centres: Floats) -> tuple[Floats, Floats, Floats]:
    """Log total vol and two derivatives at `Y`, from local parabolas about the quoted `centres`."""
    quoted = smile_coordinate(smile.log_moneyness, smile.atm_total_vol)
    bandwidth = np.hypot(BANDWIDTH, (centres[-1] - centres[0]) / (2 * len(quoted)))
    gaps = (quoted - centres[:, None]) / bandwidth
    tails = 1 / (1 + gaps * gaps) ** 2  # so that there are weights in a wide gap between quotes
    terms = np.empty((5, *gaps.shape))
    terms[0] = smile.trust * (np.exp(-gaps * gaps / 2) + 1e-5 * tails * tails)
    for power in range(4):
        np.multiply(terms[power], gaps, out=terms[power + 1])
    moments, sums = terms.sum(axis=2).T, (terms[:3] @ np.log(smile.total_vol)).T
    normal = moments[:, _POWERS] + moments[:, :1, None] * _RIDGE
    level, slope, bend = (
        np.linalg.solve(normal, sums[..., None])[..., 0] / [1, bandwidth, bandwidth**2 / 2]
    ).T
    past = Y - centres
    fading = np.exp(-np.abs(past) / BEND_REACH)
    turned = BEND_REACH * np.sign(past) * (1 - fading)
    return (
        level + slope * past + bend * BEND_REACH * (np.abs(past) - np.abs(turned)),
        slope + bend * turned,
        bend * fading,
    )


def _soft_clip(y: Floats, low: float | Floats, high: float | Floats) -> Floats:
    return y + SOFTNESS * (np.logaddexp(0.0, (low - y) / SOFTNESS) - np.logaddexp(0.0, (y - high) / SOFTNESS))


def _log_factor(factor: float | Floats) -> Floats:
    return np.log(LEAST_FACTOR * np.logaddexp(1.0, factor / LEAST_FACTOR))


def _read(table: Floats, row: np.ndarray, y: Floats) -> Floats:
    """Linearly between the columns, which are at `Y`."""
    position = (y.clip(Y[0], Y[-1]) - Y[0]) / (Y[1] - Y[0])
    cell = np.minimum(position.astype(np.intp), len(Y) - 2)
    low, high = (table.take(row * len(Y) + cell + side) for side in (0, 1))
    return low + (position - cell) * (high - low)
