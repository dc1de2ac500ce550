"""The grid of times and nodes on which a leverage lives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_kernels.axis import location
from gpu_kernels.tables import ESTIMATION_NODES, NODES
from lsv.arrays import BriefRepr, Floats
from lsv.market.market import MarketCurves
from lsv.numerics import FilledNumerics
from lsv.simulation.bridge import row_nodes
from lsv.simulation.nodes import NodeLayout
from lsv.simulation.quantiles import SpotQuantiles
from lsv.simulation.time_grid import (
    SAME_STOP,
    STEPS_PER_YEAR,
    GradedSteps,
    divide_smoothly,
    event_growth,
    knots,
    subdivide,
    uniform_grid,
    usual_growth,
)
from lsv.smooth import ramp
from lsv.surface.surface import Surface

StepFactors = Callable[[Floats], Floats]
"""The multiple of the default graded steps that the model needs at each time."""

STEP_FACTOR = 2  # on the repricing's steps while refining, so that a correction does not chase their bias
SPARE = 1.15  # a row that is this much too long is still taken in one step


@dataclass(frozen=True, eq=False, repr=False)
class Slices(BriefRepr):
    """Slice i runs from `times[i]` to `times[i + 1]`. Its nodes are fixed in strike, placed at its middle.

    The slices are the rows of the leverage. The particles and the repricing's paths each divide them further.
    """

    times: Floats
    calibration_times: Floats
    repricing_times: Floats
    layout: NodeLayout
    bridge_nodes: Floats

    @cached_property
    def middles(self) -> Floats:
        return (self.times[1:] + self.times[:-1]) / 2

    @cached_property
    def node_axes(self) -> np.ndarray:
        return self.layout.axes(self.middles, NODES)

    @cached_property
    def estimation_axes(self) -> np.ndarray:
        return self.layout.axes(self.times[1:], ESTIMATION_NODES)

    @cached_property
    def nodes(self) -> Floats:
        """Log-moneyness of each slice's nodes."""
        return location(self.node_axes[:, None], np.arange(NODES, dtype=float))

    @property
    def leads(self) -> Floats:
        """The rows by which log E[V | x] is extrapolated, from its last two estimates to the next middle."""
        dt = np.diff(self.times)
        leads = np.zeros(len(dt))
        leads[1:-1] = np.minimum(dt[2:] / dt[1:-1] / 2, 1.0)
        return leads

    def check_table(self, values: np.ndarray) -> None:
        """The kernels trust these shapes, and a stored result may have been edited."""
        grids = self.times, self.calibration_times, self.repricing_times
        if not all(
            grid[0] == 0 and grid[-1] == self.times[-1] and np.diff(grid).min() >= 0 for grid in grids
        ):
            raise ValueError("the times do not rise from 0 to the horizon")
        if values.shape != (len(self.middles), NODES):
            raise ValueError(f"a table is {values.shape}, on {len(self.middles)} rows of {NODES} nodes")

    def local_variance(self, surface: Surface) -> Floats:
        """Averaged over each slice: the at-the-money level by two-point Gauss, the shape at the middle."""
        offsets = np.diff(self.times)[:, None] * np.array([0.0, -1.0, 1.0]) / 12**0.5
        middle, early, late = surface.local_vol(self.middles[:, None] + offsets, 0.0).T ** 2
        return (
            surface.local_vol(self.middles[:, None], self.nodes) ** 2
            * ((early + late) / (2 * middle))[:, None]
        )

    def probing_times(self, divisor: int) -> Floats:
        """The particles' steps over `divisor`, and at least one a row, on which a step bias stands out."""
        counts = np.diff(np.searchsorted(self.calibration_times, self.times))
        return subdivide(self.times, np.maximum(counts // divisor, 1))

    def until(self, time: float) -> "Slices":
        """As far as the row that holds `time`."""
        times = self.times[: max(int(np.searchsorted(self.times, time - SAME_STOP)), 1) + 1]
        steps, fine = (each[each <= times[-1]] for each in (self.calibration_times, self.repricing_times))
        return replace(self, times=times, calibration_times=steps, repricing_times=fine)

    def later(self, years: float, first_knot: float) -> "Slices":
        """As seen so much later. The steps up to the next knot shrink, so that all keep their draws."""

        def seen(t: Floats) -> Floats:
            return np.where(t < first_knot, t * (1 - years / first_knot), t - years)

        names = "times", "calibration_times", "repricing_times", "bridge_nodes"
        grids: dict[str, Any] = {name: seen(getattr(self, name)) for name in names}
        return replace(self, **grids)

    def fine_times(self, is_refined: bool) -> Floats:
        """The grid of the repricing, and so of pricing."""
        counts = np.full(len(self.repricing_times) - 1, STEP_FACTOR if is_refined else 1)
        return subdivide(self.repricing_times, counts)


def market_breaks(market: MarketCurves, surface: Surface) -> Floats:
    return np.append(surface.breaks, [dividend.time for dividend in market.dividends])


def make_slices(
    surfaces: list[Surface], breaks: Floats, numerics: FilledNumerics, factors: StepFactors
) -> list[Slices]:
    """The same times for all, and each surface's own nodes.

    The rows depend on the vols only through events. The steps within them follow the model and the surfaces,
    continuously. So a bumped request has the same rows, and nearly the same paths.
    """
    fixed = knots(breaks, numerics.horizon)
    laws = [SpotQuantiles(surface.local_vol, fixed) for surface in surfaces]
    if numerics.time_grid == "uniform":
        times = uniform_grid(fixed, numerics.steps_per_year)
    else:
        events = event_growth(fixed, _growth(laws, fixed)) * (numerics.time_grid == "graded")
        times = GradedSteps(fixed, events, numerics.steps_per_year).grid()
    is_divided = numerics.substeps == "auto"
    fineness = max(numerics.steps_per_year / STEPS_PER_YEAR, 1.0) if is_divided else 1.0
    counts = substep_counts(laws, fixed, times, factors, fineness)
    steps = divide_smoothly(times, counts) if is_divided else times
    # The repricing keeps its own step size, however few steps are asked for, so that it shows their bias.
    repricing_times = divide_smoothly(times, 2 * counts)
    return [Slices(times, steps, repricing_times, NodeLayout.around(law), row_nodes(times)) for law in laws]


def substep_counts(
    laws: list[SpotQuantiles], knots: Floats, times: Floats, factors: StepFactors, fineness: float = 1.0
) -> Floats:
    """The real number of steps that the particles need in each row, times `fineness`."""
    # On an ordinary market neither the variance's growth nor the shape binds, so a bump moves no step at all.
    growth = _growth(laws, knots)
    growth *= ramp(growth / usual_growth(knots), 1.3, 2.0)
    for_model = factors(times[1:]) * np.diff(GradedSteps(knots, growth, STEPS_PER_YEAR)(times))
    for_shape = np.max([law.steps_for_shape(times) for law in laws], axis=0)
    return np.maximum(fineness * np.maximum(for_model, for_shape) / SPARE, 1.0)


def _growth(laws: list[SpotQuantiles], knots: Floats) -> Floats:
    """Of log variance, between the knots after 0."""
    return np.diff(np.log(np.sum([law.total_vol(knots[1:]) ** 2 for law in laws], axis=0)))
