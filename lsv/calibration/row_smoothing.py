"""Takes the particles' row-to-row noise out of a finished leverage.

Each row rests on its own estimate of E[V | x], which is smooth in time between the market's breaks.
"""

from functools import cache

import numpy as np
from scipy.linalg import solveh_banded

from gpu_kernels.reference.corrector import at_nodes
from gpu_kernels.tables import ESTIMATION_NODES, LOG_VARIANCE
from lsv.arrays import Floats
from lsv.simulation.slices import Slices
from lsv.smooth import ramp

STIFFNESS = 10.0  # averages over about five rows
SETTLING_ROWS = (1, 11)  # E[V | x] takes its shape in the first rows, so the smoothing fades in


def smoothed(
    leverage: np.ndarray, records: np.ndarray, leads: Floats, slices: Slices, breaks: Floats
) -> np.ndarray:
    """`leads` is how far the corrector carried each row's estimate ahead."""
    if len(records) < 3:
        return leverage
    estimates = records[:, LOG_VARIANCE].astype(float)
    used = estimates + np.append(0.0, leads[:-1])[:, None] * np.diff(estimates, axis=0, prepend=0.0)
    periods, dt = np.searchsorted(np.sort(breaks), slices.middles), np.diff(slices.times)
    fade = ramp(np.arange(len(dt) - 2.0), *SETTLING_ROWS)
    change = _whittaker(used, dt, STIFFNESS * fade * dt[1:-1] * (periods[2:] == periods[:-2])) - used
    return (leverage * np.exp(-change @ _to_nodes() / 2)).astype(leverage.dtype)


def _whittaker(values: Floats, weights: Floats, penalties: Floats) -> Floats:
    """Least squares with a penalty on each second difference. It keeps every column's weighted sum."""
    bands = np.zeros((3, len(weights)))
    bands[0] = weights + np.convolve(penalties, [1, 4, 1])
    bands[1, :-1], bands[2, :-2] = np.convolve(penalties, [-2, -2]), penalties
    return solveh_banded(bands, weights[:, None] * values, lower=True)


@cache
def _to_nodes() -> Floats:
    return np.array([at_nodes(unit) for unit in np.eye(ESTIMATION_NODES)])
