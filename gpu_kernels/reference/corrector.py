"""From the sums at the sites to the next row of leverage: `source/corrector.h` in NumPy."""

import numpy as np

from gpu_kernels import axis
from gpu_kernels.protocol import Target
from gpu_kernels.tables import (
    DENSITY,
    LOG_VARIANCE,
    NODES,
    POOLED_PARTICLES,
    POPULATION,
    RATE_FLOOR,
    RATE_REACH,
    RATE_TAIL,
    RATE_TERM,
    SITES,
    VARIANCE,
    VARIANCE_FLOOR,
)


def correct(
    steps: np.ndarray, index: int, sums: np.ndarray, target: Target, records: np.ndarray
) -> np.ndarray:
    """Fills the next record, and returns the next step's leverage."""
    step, last, record = steps[index], records[index], records[index + 1]
    masses = sums * axis.spacing(step["sites"], np.arange(SITES))
    pooled = sharpen(masses, target.site_width) @ pooling_weights(masses[DENSITY])
    density = np.maximum(pooled[DENSITY], 1e-30)
    record[POPULATION] = masses[DENSITY]
    record[LOG_VARIANCE] = np.log(np.maximum(pooled[VARIANCE] / density, VARIANCE_FLOOR))
    record[RATE_TERM] = 2 * pooled[RATE_TAIL] / density

    ahead = record + step["lead"] * (record - last)
    wanted = target.local_variance[index + 1]
    left = np.maximum(wanted - at_nodes(smooth_rate_term(ahead[RATE_TERM])), RATE_FLOOR * wanted)
    return np.sqrt(left / step["next_level"]) * np.exp(-at_nodes(ahead[LOG_VARIANCE]) / 2)


def sharpen(masses: np.ndarray, site_width: float) -> np.ndarray:
    sharp = masses - site_width**2 / 2 * np.diff(np.pad(masses, [(0, 0), (1, 1)], mode="edge"), 2)
    sharp[:RATE_TAIL] = np.maximum(sharp[:RATE_TAIL], masses[:RATE_TAIL] / 2)
    return sharp


def pooling_weights(population: np.ndarray) -> np.ndarray:
    gaps = np.minimum((population[1:] + population[:-1]) / 2 / POOLED_PARTICLES, 20.0)
    rank = np.append(0.0, np.cumsum(gaps))
    return np.exp(-np.abs(rank[:, None] - rank))


def smooth_rate_term(term: np.ndarray) -> np.ndarray:
    triangle = RATE_REACH + 1 - np.abs(np.arange(-RATE_REACH, RATE_REACH + 1))
    return np.convolve(np.pad(term, RATE_REACH, mode="edge"), triangle / triangle.sum(), mode="valid")


def at_nodes(values: np.ndarray) -> np.ndarray:
    nodes = np.empty(NODES)
    nodes[::2] = values
    nodes[1::2] = np.convolve(np.pad(values, 1, mode="edge"), np.array([-1, 9, 9, -1]) / 16, mode="valid")
    return nodes
