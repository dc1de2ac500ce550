"""Smooth stand-ins for thresholds and extremes, so that results can be bumped."""

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats


def ramp(x: ArrayLike, start: float, end: float) -> Floats:
    """Exactly 0 up to `start` and 1 from `end`, with two continuous derivatives."""
    s = np.clip((np.asarray(x, dtype=float) - start) / (end - start), 0.0, 1.0)
    return s**3 * (10 - 15 * s + 6 * s * s)


def positive_part(x: ArrayLike, width: ArrayLike) -> Floats:
    """Exactly 0 for x ≤ 0, and close to x beyond `width`, with two continuous derivatives."""
    x = np.maximum(x, 0.0)
    return x**3 / (x * x + np.square(width))


def soft_extreme(values: ArrayLike, power: float, weights: ArrayLike = 1.0) -> float:
    """Lehmer's mean of positive values: just inside the largest for a high power, the least for a low one."""
    logs = power * np.log(values)
    shares = weights * np.exp(logs - logs.max())
    return float(np.sum(shares * values) / np.sum(shares))


def local_lines(gaps: Floats, weights: Floats, values: Floats, ridge: float) -> tuple[Floats, Floats, Floats]:
    """A weighted line through `values` for each row of `gaps`: their mean gap, mean value and slope."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    centres = np.sum(weights * gaps, axis=1)
    offsets = gaps - centres[:, None]
    slopes = weights * offsets @ values / (np.sum(weights * offsets * offsets, axis=1) + ridge)
    return centres, weights @ values, slopes
