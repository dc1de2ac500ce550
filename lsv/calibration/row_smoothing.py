"""Takes the particles' noise out of a finished leverage.

Each row rests on its own estimates of E[V | x] and the rates term, which are smooth in time between the
market's breaks. The corrector cannot do this: a filter that sees only earlier rows lags in the wings.
"""

import numpy as np
from scipy.linalg import solveh_banded

from gpu_kernels.reference.corrector import to_nodes
from gpu_kernels.tables import (
    LOG_VARIANCE,
    POOLED_PARTICLES,
    POPULATION,
    RATE_FLOOR,
    RATE_TERM,
)
from lsv.arrays import Floats
from lsv.simulation.slices import Slices
from lsv.smooth import ramp

STIFFNESS = 10.0  # however many particles there are: it averages over about five rows
WING_STIFFNESS = 1e4  # where there are none: about thirty
FEW_PARTICLES = 500.0  # at a node. Among many more, the wings' stiffness would only add bias
SETTLING_ROWS = (1, 11)  # E[V | x] takes its shape in the first rows, so the smoothing fades in


def smoothed(
    leverage: np.ndarray, local_variance: Floats, records: np.ndarray, slices: Slices, breaks: Floats
) -> np.ndarray:
    if len(records) < 3:
        return leverage
    estimates, leads = records[:, [LOG_VARIANCE, RATE_TERM]].astype(float), np.append(0.0, slices.leads[:-1])
    ahead = estimates + leads[:, None, None] * np.diff(estimates, axis=0, prepend=0.0)
    used, rate_term = ahead.swapaxes(0, 1)
    periods, dt = np.searchsorted(np.sort(breaks), slices.middles), np.diff(slices.times)
    scarcity = FEW_PARTICLES / (FEW_PARTICLES + POOLED_PARTICLES + records[1:-1, POPULATION].astype(float))
    fade = ramp(np.arange(len(dt) - 2.0), *SETTLING_ROWS) * (periods[2:] == periods[:-2])
    weights, penalties = dt[:, None], (STIFFNESS + WING_STIFFNESS * scarcity**2) * (fade * dt[1:-1])[:, None]
    factors = np.exp((used - _whittaker(used, weights, penalties)) @ to_nodes())
    if rate_term.any():
        terms = np.array([rate_term, _whittaker(rate_term, weights, penalties)]) @ to_nodes()
        before, after = np.maximum(local_variance - terms, RATE_FLOOR * local_variance)
        factors *= after / before
    return (leverage * np.sqrt(factors)).astype(leverage.dtype)


def _whittaker(series: Floats, weights: Floats, penalties: Floats) -> Floats:
    """Least squares down each column, with a penalty on each second difference. It keeps weighted sums."""
    # The columns are solved end to end as one banded system, with no penalty where they meet.
    joined = np.pad(penalties, [(0, 2), (0, 0)]).T.ravel()
    bands = np.array([np.convolve(joined, each)[: series.size] for each in ([1, 4, 1], [-2, -2], [1])])
    bands[0] += np.broadcast_to(weights, series.shape).T.ravel()
    return solveh_banded(bands, (weights * series).T.ravel(), lower=True).reshape(series.T.shape).T
