"""Knock-outs under Heston with a leverage, free of noise, and so Greeks by differences. Rates are zero.

One sweep of the forward equation carries the whole density and, for each trade, the density that its barrier
absorbs. The leverage is either given, or calibrated on the way to a local vol. No code is the product's.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

import lsv
from benchmarks.pricers.heston_forward import Density, variance_nodes
from lsv.arrays import Floats

Surface = Callable[[float, Floats], Floats]
"""Of a time and spots."""

LEAST_MASS = 1e-10  # of a node in x. Beyond, E[V | x] is held flat


@dataclass(frozen=True)
class KnockOut:
    """A `call`, a `put`, or `cash`, which pays 1. The barrier is continuous; without one it is European."""

    pays: str
    strike: float = np.nan
    barrier: float | None = None


@dataclass(frozen=True, eq=False)
class KnockOutPde:
    """Trades that expire at the last of `times`, which should hold every jump of the local vol or leverage.

    The nodes are dealt out around `usual_spot` and then follow the spot smoothly, out to 7 `total_vol`s.
    `nodes` are those either side of the spot, and those in V.
    """

    model: lsv.Heston
    trades: Sequence[KnockOut]
    times: Floats
    usual_spot: float
    total_vol: float
    nodes: tuple[int, int] = (60, 24)

    def calibrated_prices(self, spot: float, local_vol: Surface) -> Floats:
        return self._extrapolated(spot, local_vol, calibrates=True)

    def prices(self, spot: float, leverage: Surface) -> Floats:
        return self._extrapolated(spot, leverage, calibrates=False)

    def _extrapolated(self, spot: float, surface: Surface, calibrates: bool) -> Floats:
        coarse, fine = (self._sweep(spot, surface, calibrates, factor) for factor in (1, 2))
        return (4 * fine - coarse) / 3

    def _sweep(self, spot: float, surface: Surface, calibrates: bool, factor: int) -> Floats:
        x, spans = self._log_spots(spot, factor)
        xi = float(self.model.mixing) * self.model.xi
        v = variance_nodes(self.model, xi, float(self.times[-1]), factor * self.nodes[1])
        whole, *alive = (Density(x[span], v, self.model, xi) for span in (slice(None), *spans))
        # The first steps are short, as the density starts as a point.
        first = self.times[1] * np.linspace(0, 1, 16 * factor, endpoint=False) ** 3
        later = np.linspace(self.times[1:-1], self.times[2:], factor, endpoint=False).T.ravel()
        for start, end in pairwise([*first, *later, self.times[-1]]):
            leverage = surface((start + end) / 2, spot * np.exp(x))
            if calibrates:
                trial, before = copy(whole), _conditional_variance(whole)
                trial.advance(leverage / np.sqrt(before), end - start)
                leverage = leverage / np.sqrt((before + _conditional_variance(trial)) / 2)
                whole.advance(leverage, end - start)
            for density, span in zip(alive, spans, strict=True):
                density.advance(leverage[span], end - start)
        return np.array([_value(*own, spot) for own in zip(self.trades, alive, strict=True)])

    def _log_spots(self, spot: float, factor: int) -> tuple[Floats, list[slice]]:
        """Nodes at the spot and at every barrier, and those on which each trade lives."""
        core, count = 0.3 * self.total_vol, self.nodes[0]
        reach = np.arcsinh(7 * self.total_vol / core)
        barriers = np.unique([trade.barrier for trade in self.trades if trade.barrier])
        usual, places = (np.arcsinh(np.log(barriers / each) / core) for each in (self.usual_spot, spot))
        numbers = np.round(count * usual / reach).astype(int)
        knots = np.sort([[-count, 0, count, *numbers], [-reach, 0, reach, *places]])
        x = core * np.sinh(PchipInterpolator(*knots)(np.arange(-factor * count, factor * count + 1) / factor))
        spans = {
            barrier: slice(None, node + 1) if barrier > spot else slice(node, None)
            for barrier, node in zip(barriers.tolist(), (factor * (count + numbers)).tolist(), strict=True)
        }
        return x, [spans.get(trade.barrier, slice(None)) for trade in self.trades]


def _conditional_variance(density: Density) -> Floats:
    masses, variances = density.masses.sum(axis=0), density.v[:, 0] @ density.masses
    known = (masses > LEAST_MASS) & (variances > 0)
    return np.interp(density.x, density.x[known], variances[known] / masses[known])


def _value(trade: KnockOut, density: Density, spot: float) -> float:
    """An option's value is exact for strikes at the nodes, and cubic between."""
    spots, masses = spot * density.spots, density.masses.sum(axis=0)
    if trade.barrier:
        masses[-1 if trade.barrier > spot else 0] = 0.0
    if trade.pays == "cash":
        return float(masses.sum())
    strikes = spots[np.searchsorted(spots, trade.strike) + np.arange(-3, 3)]
    side = {"call": 1.0, "put": -1.0}[trade.pays]
    return float(
        CubicSpline(strikes, np.maximum(side * (spots - strikes[:, None]), 0.0) @ masses)(trade.strike)
    )
