"""The grid of times and nodes on which a leverage lives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_kernels.axis import location
from gpu_kernels.tables import NODES, SITES
from lsv.arrays import Floats
from lsv.market.market import Market
from lsv.market.surface import Surface
from lsv.nodes import NodeLayout
from lsv.numerics import Numerics
from lsv.time_grid import Clock, knots, subdivide, uniform_grid


@dataclass(frozen=True, eq=False)
class Slices:
    """Slice i runs from `times[i]` to `times[i + 1]`. Its nodes are fixed in strike, and placed at its middle.

    `repricing_times` divides every slice further.
    """

    times: Floats
    repricing_times: Floats
    layout: NodeLayout

    @cached_property
    def middles(self) -> Floats:
        return (self.times[1:] + self.times[:-1]) / 2

    @cached_property
    def node_axes(self) -> np.ndarray:
        return self.layout.axes(self.middles, NODES)

    @cached_property
    def site_axes(self) -> np.ndarray:
        return self.layout.axes(self.times[1:], SITES)

    @cached_property
    def nodes(self) -> Floats:
        """Log-moneyness of each slice's nodes."""
        return location(self.node_axes[:, None], np.arange(NODES, dtype=float))

    def local_variance(self, surface: Surface) -> Floats:
        return surface.local_vol(self.middles[:, None], self.nodes) ** 2


def market_breaks(market: Market, surface: Surface) -> Floats:
    return np.append(surface.breaks, [dividend.time for dividend in market.dividends])


def make_slices(
    surface: Surface, breaks: Floats, numerics: Numerics, repricing_steps_per_year: float
) -> Slices:
    assert numerics.horizon and numerics.steps_per_year, "defaults are filled in beforehand"
    fixed = knots(breaks, numerics.horizon)
    clock = Clock(fixed, lambda t: surface.local_vol(t, 0.0) ** 2, numerics.steps_per_year)
    times = clock.grid() if numerics.time_grid == "graded" else uniform_grid(fixed, numerics.steps_per_year)
    # However coarse the slices are asked to be, the check on them is not.
    parts = np.diff(clock(times)) * repricing_steps_per_year / numerics.steps_per_year
    return Slices(
        times, subdivide(times, np.ceil(parts - 1e-6).astype(int).clip(2)), NodeLayout(surface, fixed)
    )
