"""The fitted local vol: constant in time between expiries, and a cubic spline in log vol across strikes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats
from lsv.smooth import ramp

_CORE_DEVIATIONS = 1.5
# The uniform cubic B-spline: row p gives the coefficient of fraction^p from four control points.
_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
# An event is a slice of under a quarter or so, whose variance is this many times the mean before it.
_EVENT_YEARS = (0.1, 0.4)
_EVENT_RATIO = (1.5, 2.5)


def smile_coordinate(log_moneyness: ArrayLike, total_vol: ArrayLike) -> Floats:
    """y = asinh(x / (1.5 σ√T)): even in standard deviations near the money, and logarithmic in the wings."""
    return np.arcsinh(np.divide(log_moneyness, np.multiply(_CORE_DEVIATIONS, total_vol)))


def smile_log_moneyness(y: ArrayLike, total_vol: float | Floats) -> Floats:
    return _CORE_DEVIATIONS * total_vol * np.sinh(y)


@dataclass(frozen=True)
class Knots:
    """`count` knots of one slice, even in y. The end control points repeat, so the wings go flat."""

    total_vol: float
    low: float
    high: float
    count: int

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.count - 1)

    @property
    def coordinates(self) -> Floats:
        return np.linspace(self.low, self.high, self.count)

    def log_moneyness(self, y: ArrayLike) -> Floats:
        return smile_log_moneyness(y, self.total_vol)

    def basis(self, y: Floats) -> Floats:
        """Each control point's share of the spline at each y, a row a control point."""
        position = (y - self.low) / self.spacing
        cell = np.floor(position).astype(np.intp)
        shares = np.vander(position - cell, 4, increasing=True) @ _POWERS
        slots = (cell[:, None] + np.arange(-1, 3)).clip(0, self.count - 1) * len(y) + np.arange(len(y))[
            :, None
        ]
        sums = np.bincount(slots.ravel(), shares.ravel(), self.count * len(y))
        return sums.reshape(self.count, len(y)).astype(float)


class SplineLocalVol:
    """Slice i holds until `expiries[i]`, inclusive. `variances` are at-the-money forward variances.

    After the last expiry comes a mean of the recent slices that leaves events out. It keeps its shape in
    standard deviations, so it widens as √t.
    """

    def __init__(
        self, expiries: Floats, knots: Sequence[Knots], log_vols: Sequence[Floats], variances: Floats
    ) -> None:
        tail, tail_log_vols = _tail(expiries, knots, log_vols, variances)
        knots, log_vols = [*knots, tail], [*log_vols, tail_log_vols]
        self._expiries, self._cells = expiries, max(k.count for k in knots) + 2
        self._total_vols, self._lows, self._spacings = np.array(
            [(k.total_vol, k.low, k.spacing) for k in knots]
        ).T
        numbers = np.arange(-2, self._cells + 1)
        points = np.array([values[numbers.clip(0, len(values) - 1)] for values in log_vols])
        windows = np.lib.stride_tricks.sliding_window_view(points, 4, axis=1)
        # Working from differences keeps a flat slice flat to the last bit.
        powers = (windows - windows[..., :1]) @ _POWERS.T
        powers[..., 0] += windows[..., 0]
        self._powers = np.ascontiguousarray(powers.reshape(-1, 4).T)

    def __call__(self, t: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        row = np.searchsorted(self._expiries, t)
        total_vol = self._total_vols[row] * np.sqrt(np.maximum(np.divide(t, self._expiries[-1]), 1.0))
        position = (smile_coordinate(log_moneyness, total_vol) - self._lows[row]) / self._spacings[row]
        position = (position + 1).clip(0, self._cells - 1)
        cell = position.astype(np.intp)
        position -= cell
        cell += row * self._cells
        log_vol = self._powers[3].take(cell)
        for coefficients in self._powers[2::-1]:
            log_vol *= position
            log_vol += coefficients.take(cell)
        return np.exp(log_vol)


def pull_to_points(
    expiries: Floats, knots: Sequence[Knots], variances: Floats, t: Floats, x: Floats, by_log_vol: Floats
) -> Floats:
    """From rows of gradients by the log of a `SplineLocalVol` at (t, x), to those by its control points."""
    tail, slices, found = _tail_knots(knots), np.searchsorted(expiries, t), []
    for number, own in enumerate([*knots, tail]):
        inside = np.flatnonzero(slices == number)
        y = smile_coordinate(x[inside], own.total_vol * np.sqrt(np.maximum(t[inside] / expiries[-1], 1.0)))
        found.append(by_log_vol[:, inside] @ own.basis(y).T)
    by_mean = found.pop()
    for own, by_points, share in reversed(
        [*zip(knots, found, tail_shares(expiries, variances), strict=True)]
    ):
        by_points += share * by_mean @ own.basis(tail.coordinates).T
        by_mean = (1 - share) * by_mean
    return np.hstack(found)


def _tail_knots(knots: Sequence[Knots]) -> Knots:
    return Knots(knots[-1].total_vol, -3.0, 3.0, 61)


def _tail(
    expiries: Floats, knots: Sequence[Knots], log_vols: Sequence[Floats], variances: Floats
) -> tuple[Knots, Floats]:
    """A running mean of log vol in y, which remembers about the last third of the time gone by."""
    tail = _tail_knots(knots)
    y, shares = tail.coordinates, tail_shares(expiries, variances)
    mean = np.zeros(tail.count)
    for i, (own, points) in enumerate(zip(knots, log_vols, strict=True)):
        values = points[0] + (points - points[0]) @ own.basis(
            y.clip(own.low - own.spacing, own.high + own.spacing)
        )
        mean += shares[i] * (values - mean)
    return tail, mean


def tail_shares(expiries: Floats, variances: Floats) -> Floats:
    """The share of the running mean that each slice takes, as it comes."""
    durations = np.diff(expiries, prepend=0.0)
    ratios = variances[1:] * expiries[:-1] / np.cumsum(variances * durations)[:-1]
    is_event = np.append(0.0, ramp(ratios, *_EVENT_RATIO)) * (1 - ramp(durations, *_EVENT_YEARS))
    return np.minimum(3 * durations / expiries, 1.0) * (1 - is_event)
