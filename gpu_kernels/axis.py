"""The map between log-moneyness and node numbers: nodes are close at the centre and spread in the wings.

An axis is a record of type `tables.AXIS`, or an array of them that broadcasts against the other argument.
"""

import numpy as np

from gpu_kernels.tables import AXIS


def make_axes(low: np.ndarray, high: np.ndarray, width: np.ndarray, count: int) -> np.ndarray:
    """Axes of `count` nodes from `low` < 0 to `high` > 0. At `width` from 0 the spacing is fourfold."""
    first, last = low / (width - low), high / (width + high)
    axes = np.zeros(len(low), AXIS)
    axes["inverse_width"] = 1 / width
    axes["scale"] = (count - 1) / (last - first)
    axes["offset"] = -first * axes["scale"]
    return axes


def position(axis: np.ndarray, x: np.ndarray, count: int) -> np.ndarray:
    z = (x - axis["centre"]) * axis["inverse_width"]
    return np.clip(z / (1 + np.abs(z)) * axis["scale"] + axis["offset"], 0, count - 1)


def location(axis: np.ndarray, node: np.ndarray) -> np.ndarray:
    u = (node - axis["offset"]) / axis["scale"]
    return axis["centre"] + u / ((1 - np.abs(u)) * axis["inverse_width"])


def spacing(axis: np.ndarray, node: np.ndarray) -> np.ndarray:
    return axis["scale"] / ((axis["scale"] - np.abs(node - axis["offset"])) ** 2 * axis["inverse_width"])
