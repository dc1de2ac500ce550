"""The forward variance curve ξ₀(t) = E[V(t)]."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from lsv.arrays import Floats
from lsv.models.base import Variance
from lsv.parameters import Parameters

RISER = 5e-10  # years in which for each piececase passes from one value to the next


class ForwardVariance(Parameters):
    """A forward variance curve ξ₀(t): linear between its points and flat outside them."""

    times: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = Field(min_length=1)
    """Years, rising."""
    values: tuple[Variance, ...]
    """Variances: 0.04 is a vol of 20%."""

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.times) != len(self.values):
            raise ValueError(f"{len(self.times)} times but {len(self.values)} values; give one value a time")
        if any(later <= earlier for earlier, later in pairwise(self.times)):
            raise ValueError("times must rise; sort them and remove repeats")
        return self


def staircase(edges: Floats, values: Floats) -> float | ForwardVariance:
    """Two points for each piece, so that the curve is the same however another pricer interpolates it."""
    if np.ptp(values) <= 1e-9 * values[0]:
        return float(values[0])
    corners = np.column_stack([edges[:-1], edges[1:] - RISER])
    return ForwardVariance(times=corners.ravel().tolist(), values=np.repeat(values, 2).tolist())


def average_forward_variance(xi0: float | ForwardVariance, times: Floats) -> Floats:
    if not isinstance(xi0, ForwardVariance):
        return np.full(len(times) - 1, xi0)
    points = np.union1d(times, np.clip(xi0.times, 0.0, times[-1]))
    values = np.interp(points, xi0.times, xi0.values)
    areas = np.diff(points) * (values[1:] + values[:-1]) / 2
    return np.add.reduceat(areas, np.searchsorted(points, times[:-1])) / np.diff(times)
