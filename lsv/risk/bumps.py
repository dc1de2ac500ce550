"""How far to bump the spot for each trade, which finite differences to take, and how much to smooth."""

from dataclasses import dataclass, replace

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.plan import FittedMarket
from lsv.products.payoffs import CallableNote, ContinuousKnock, DiscreteKnock, Payoff, SumOfReturns
from lsv.simulation.quantiles import SpotQuantiles
from lsv.smooth import ramp

SPOT_STEP = 0.2  # of the range of log spots over which the trade's value bends
LARGEST_SPOT_STEP = 0.05  # further away, quotes that keep their strikes make another smile altogether
SMALLEST_SPOT_STEP = 1e-5  # paths have single precision
SMOOTHING = 1.5  # spot steps either side of a digital feature
BARRIER_SPACING = 0.2  # spot steps between the copies of a continuous barrier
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

    def __call__(self, t: float) -> float:
        return float(np.sqrt(np.interp(t, self.times, self.variances)))


def spot_step(payoff: Payoff, level: float, total_vol: TotalVol) -> float:
    """In log spot, for an underlying that is at `level`."""
    ranges = [total_vol(payoff.times[-1])]
    if len(payoff.watched) == 2:
        ranges.append(np.ptp(np.log(payoff.watched)) / 2)
    if isinstance(payoff, SumOfReturns) and not payoff.fixings[0]:
        ranges.append(total_vol(payoff.fixings[1]))  # only the first return starts from a known level
    for time, trigger in _triggers(payoff):
        ranges.append(np.hypot(total_vol(time), np.log(trigger / level)))
    return float(np.clip(SPOT_STEP * min(ranges), SMALLEST_SPOT_STEP, LARGEST_SPOT_STEP))


def _triggers(payoff: Payoff) -> list[tuple[float, float]]:
    """The times and levels of the digital features that may come before the expiry."""
    if isinstance(payoff, DiscreteKnock):
        return [(payoff.monitoring[0], level) for level in (payoff.lower, payoff.upper) if level]
    if isinstance(payoff, CallableNote):
        triggers = zip(2 * payoff.fixings, payoff.call_levels + payoff.coupon_levels, strict=True)
        return [(time, level) for time, level in triggers if level]
    return []


def group_steps(steps: Floats) -> list[np.ndarray]:
    """The numbers of the trades that share a step, with the one whose step it is first."""
    left, groups = np.argsort(steps, kind="stable"), []
    while len(left):
        group, left = np.split(left, [np.sum(steps[left] <= SHARED_STEPS * steps[left[0]])])
        groups.append(group)
    return groups


def stencil(payoff: Payoff, level: float, step: float) -> Floats:
    """The weights of `NODES` in the first and second derivative by log spot.

    The value has a kink at a continuous barrier, so near one the differences lean away from it, smoothly.
    """
    nearest = min(np.log(np.array(payoff.watched) / level) / step, key=abs, default=np.inf)
    two, one = (float(ramp(abs(nearest), room, room + 0.5)) for room in (2, 1))
    weights = np.tensordot([two, one - two, 1 - one], _STENCILS, 1) / 12
    if nearest > 0:
        weights = weights[:, ::-1] * [[-1], [1]]
    return weights / [[step], [step**2]]


def barrier_copies(barriers: int) -> int:
    """Of each of this many trades: up to seven, while they cost little beside the paths."""
    return 1 + 2 * min(3, 12 // max(barriers, 1))


def spread_barrier(payoff: Payoff, level: float, step: float, copies: int) -> list[Payoff]:
    """Copies with their continuous barriers a little apart, and clear of the spot.

    A tiny bump changes only the few paths that graze a barrier. The copies' mean has more such paths.
    """
    if not isinstance(payoff, ContinuousKnock):
        return [payoff]
    room = np.abs(np.log(np.array(payoff.watched) / level)).min()
    factors = np.exp((np.arange(copies) - copies // 2) * min(BARRIER_SPACING * step, room / 4)).tolist()
    lower, upper = payoff.lower, payoff.upper
    return [replace(payoff, lower=lower and lower * f, upper=upper and upper * f) for f in factors]
