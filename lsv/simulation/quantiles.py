"""Roughly how far the spot spreads under a local vol, and how steep that vol is on the way."""

import numpy as np

from lsv.arrays import Floats
from lsv.surface.time_change import LocalVolFunction

REACH = 5.0  # standard deviations either side of the forward
STEPS_PER_STEEPNESS = 30.0  # empirical: it keeps the step's bias to a few parts in 10,000 of the vol
MOST_STEPS_FOR_SHAPE = 3000.0

_SAMPLES = 240  # of x, either side
_CORE = np.linspace(-3.0, 3.0, 61)


class SpotQuantiles:
    """Quantiles of log-moneyness at some `times`, which include the `knots` after 0.

    Distance in standard deviations is ∫ dx / √(variance so far at x), which is exact for short times.
    """

    def __init__(self, local_vol: LocalVolFunction, knots: Floats) -> None:
        self.times = np.union1d(knots[1:], np.geomspace(knots[1] / 1000, knots[-1], 16)[:-1])
        dt = np.diff(self.times, prepend=0.0)[:, None]
        middles = self.times[:, None] - dt / 2
        at_the_money = np.sqrt(np.cumsum(local_vol(middles, 0.0) ** 2 * dt))
        outwards = np.geomspace(at_the_money[0] / 50, 100 * at_the_money[-1], _SAMPLES)
        x = np.concatenate([-outwards[::-1], [0.0], outwards])
        inverse_vols = np.cumsum(local_vol(middles, x) ** 2 * dt, axis=0) ** -0.5
        distances = np.cumsum((inverse_vols[:, 1:] + inverse_vols[:, :-1]) / 2 * np.diff(x), axis=1)
        wanted = np.append([-REACH, REACH, -1, 1], _CORE)
        found = np.array([np.interp(wanted, row - row[_SAMPLES - 1], x[1:]) for row in distances])
        self.lowest, self.highest = found[:, :2].T
        self._total_vols, core = (found[:, 3] - found[:, 2]) / 2, found[:, 4:]
        # The few paths that are early in the next knot's core carry much of the value of its wings.
        cores = core, core[np.searchsorted(self.times, knots[np.searchsorted(knots, self.times)])]
        slopes = np.array([np.diff(local_vol(middles, x)) / (np.diff(x) + 1e-100) for x in cores])
        weights = np.exp(-((_CORE[1:] + _CORE[:-1]) ** 2) / 16)
        self._steepness = np.sqrt(np.average(slopes**4, axis=2, weights=weights)).max(axis=0)

    def total_vol(self, t: Floats) -> Floats:
        return np.interp(t, self.times, self._total_vols)

    def steps_for_shape(self, times: Floats) -> Floats:
        """Between each two `times`, so that (∂σ/∂x)² dt is small: the vol then changes little over a step."""
        integral = np.cumsum(self._steepness * np.diff(self.times, prepend=0.0))
        steps = STEPS_PER_STEEPNESS * np.diff(
            np.interp(times, np.append(0, self.times), np.append(0, integral))
        )
        return steps / (1 + (steps.sum() / MOST_STEPS_FOR_SHAPE) ** 4) ** 0.25
