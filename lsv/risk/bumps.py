"""How far to bump the spot for each trade, which finite differences to take, and how much to smooth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats
from lsv.calibration.plan import FittedMarket
from lsv.risk.ramps import Gap
from lsv.simulation.quantiles import SpotQuantiles
from lsv.smooth import ramp

SPOT_STEP = 0.2  # of the range of log spots over which the trade's value bends
LARGEST_SPOT_STEP = 0.05  # further away, quotes that keep their strikes make another smile altogether
SMALLEST_SPOT_STEP = 1e-5  # paths have single precision
SMOOTHING = 1.5  # spot steps either side of a digital feature
BARRIER_SMOOTHING = 0.3  # spot steps either side of a continuous barrier
SHARED_STEPS = 2.0  # trades whose steps are within this ratio share the smallest, and so their runs

NODES = np.arange(-4, 5)  # in spot steps
# Twelve times their weights in the first and second derivative, with room for two, one or no steps down.
# The last row is the mean of the four-point and five-point formulas, whose errors cancel at a barrier.
_STENCILS = np.array(
    [
        [[0, 0, 1, -8, 0, 8, -1, 0, 0], [0, 0, -1, 16, -30, 16, -1, 0, 0]],
        [[0, 0, 0, -3, -10, 18, -6, 1, 0], [0, 0, 0, 11, -20, 6, 4, -1, 0]],
        [[0, 0, 0, 0, -22, 36, -18, 4, 0], [0, 0, 0, 0, 29.5, -82, 81, -34, 5.5]],
    ]
)
# The weights of the deltas at the same nodes, with room for one step down or for none.
_DELTA_STENCILS = np.array([[0, 0, 0, -0.5, 0, 0.5, 0, 0, 0], [0, 0, 0, 0, -1.5, 2, -0.5, 0, 0]])


@dataclass(frozen=True, eq=False)
class TotalVol:
    """About σ√t at the money, in log spot."""

    times: Floats
    variances: Floats

    @classmethod
    def of(cls, market: FittedMarket, times: Floats) -> "TotalVol":
        local_vol, middles = market.surface.local_vol, (times[1:] + times[:-1]) / 2
        # The first overstates it where the wings are very steep, and the second around an event.
        total_vols = np.minimum(
            SpotQuantiles(local_vol, times).total_vol(times[1:]),
            np.sqrt(np.cumsum(local_vol(middles, 0.0) ** 2 * np.diff(times))),
        )
        moving = market.curves.exposure(0.0) / market.curves.spot  # cash dividends do not move
        return cls(times, np.append(0.0, moving * total_vols) ** 2)

    def __call__(self, t: ArrayLike) -> Floats:
        return np.sqrt(np.interp(np.asarray(t, dtype=float), self.times, self.variances))


def spot_step(expiry: float, distances: Floats, gaps: Sequence[Gap], total_vol: TotalVol) -> float:
    """In log spot. The value bends over the distance to a digital feature or a kink, in level and time."""
    ranges = [
        total_vol(expiry),
        (distances[distances > 0].min(initial=np.inf) - distances[distances < 0].max(initial=-np.inf)) / 2,
    ]
    for gap in gaps:
        moves = (gap.spread > 0) & (gap.times > 0)
        reach = total_vol(gap.times[moves]) * np.hypot(1, gap.mean[moves] / gap.spread[moves])
        ranges.append(reach.min(initial=np.inf))
    return float(np.clip(SPOT_STEP * min(ranges), SMALLEST_SPOT_STEP, LARGEST_SPOT_STEP))


def ramp_width(expiry: float, distances: Floats, gap: Gap, total_vol: TotalVol) -> Floats:
    """In the gap's standard deviations, each of which stands for one of the log spot.

    It follows the step that this feature alone would need, which a kink elsewhere does not narrow.
    """
    step = spot_step(expiry, distances, [gap], total_vol)
    return SMOOTHING * step / np.maximum(total_vol(gap.times), step)


def barrier_width(step: float, distance: float) -> float:
    """Half that of its ramp, in log level. The value has a kink where the barrier meets the spot."""
    return float(BARRIER_SMOOTHING * step * np.tanh(abs(distance) / (BARRIER_SMOOTHING * step)))


def group_steps(steps: Floats) -> list[np.ndarray]:
    """The numbers of the trades that share a step, with the one whose step it is first."""
    left, groups = np.argsort(steps, kind="stable"), []
    while len(left):
        group, left = np.split(left, [np.sum(steps[left] <= SHARED_STEPS * steps[left[0]])])
        groups.append(group)
    return groups


def stencil(distances: Floats, step: float) -> Floats:
    """The weights of `NODES` in the first and second derivative by log spot.

    `distances` are the log levels of the barriers that are watched now, over their underlyings'.
    The value has a kink at a continuous barrier, so near one the differences lean away from it, smoothly.
    """
    nearest = min(distances / step, key=abs, default=np.inf)
    two, one = (float(ramp(abs(nearest), room, room + 0.5)) for room in (2, 1))
    weights = np.tensordot([two, one - two, 1 - one], _STENCILS, 1) / 12
    if nearest > 0:
        weights = weights[:, ::-1] * [[-1], [1]]
    return weights / [[step], [step**2]]


def delta_stencil(distances: Floats, step: float) -> Floats:
    """Likewise for the first derivative of deltas, whose bumps must also keep clear of a barrier's ramp."""
    nearest = min(distances / step, key=abs, default=np.inf)
    central = float(ramp(abs(nearest), 1.5, 2.2))
    weights = np.array([central, 1 - central]) @ _DELTA_STENCILS / step
    return -weights[::-1] if nearest > 0 else weights
