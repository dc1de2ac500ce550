"""From the sums at the estimation nodes to the next row of leverage: `source/corrector.h` in NumPy."""

from functools import cache

import numpy as np

from gpu_kernels import axis
from gpu_kernels.protocol import LeverageTarget
from gpu_kernels.tables import (
    DENSITY,
    ESTIMATION_NODES,
    LEAST_CURVATURE,
    LEAST_STIFFNESS,
    LOG_VARIANCE,
    NEWTON_STEPS,
    NODES,
    POOLED_PARTICLES,
    POPULATION,
    RATE_FLOOR,
    RATE_TAIL,
    RATE_TERM,
    SHAPE_STIFFNESS,
    STIFFNESSES,
    VARIANCE_FLOOR,
    WING_SHARE,
)


def next_leverage(
    steps: np.ndarray, index: int, sums: np.ndarray, target: LeverageTarget, records: np.ndarray
) -> np.ndarray:
    step, row = steps[index], steps["row"][index]
    wanted = target.local_variance[row + 1]
    variance, rate_term = estimate_midstep(step, sums, target.smoothing_width, records[row : row + 2])
    return np.sqrt(np.maximum(wanted - rate_term, RATE_FLOOR * wanted) / (step["next_level"] * variance))


def estimate_midstep(
    step: np.ndarray, sums: np.ndarray, smoothing_width: float, records: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """E[V | x] and the rates term at the nodes, at the next step's middle. Fills the second of `records`."""
    last, record = records
    masses = sums * axis.spacing(step["estimation_nodes"], np.arange(ESTIMATION_NODES))
    density, variance, tail = deconvolve(masses, smoothing_width)
    record[POPULATION] = masses[DENSITY]
    penalty = regression_penalty(masses[DENSITY], SHAPE_STIFFNESS * (smoothing_width > 0))
    record[LOG_VARIANCE] = regress(density, variance, penalty, last[LOG_VARIANCE])
    record[RATE_TERM] = smooth_rate_term(2 * tail * density / (density**2 + 1), masses[DENSITY])
    ahead = record + step["lead"] * (record - last)
    return np.exp(at_nodes(ahead[LOG_VARIANCE])), at_nodes(ahead[RATE_TERM])


def deconvolve(masses: np.ndarray, smoothing_width: float) -> np.ndarray:
    padded, blur = np.pad(masses, [(0, 0), (1, 1)], mode="edge"), smoothing_width**2 / 2
    own, beside = np.maximum([masses[:RATE_TAIL], (padded[:, 2:] + padded[:, :-2])[:RATE_TAIL]], 0.0)
    tail = masses[RATE_TAIL] - blur * np.diff(padded[RATE_TAIL], 2)
    return np.vstack([own**2 / (own + blur * (beside - 2 * own) + 1e-30), tail])


def regression_penalty(population: np.ndarray, shape_stiffness: float) -> np.ndarray:
    slope, shape = (np.diff(np.eye(len(population)), order, axis=0) for order in (1, 3))
    links = POOLED_PARTICLES**2 / (1 + (population[1:] + population[:-1]) / 2)
    return slope.T * links @ slope + shape_stiffness * shape.T @ shape


def regress(density: np.ndarray, variance: np.ndarray, penalty: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Log E[V | x]."""
    estimate = start.astype(float)
    for _ in range(NEWTON_STEPS):
        implied = variance * np.exp(-estimate)
        curvature = penalty + np.diag((density + implied) / 2 + LEAST_CURVATURE)
        estimate += np.linalg.solve(curvature, implied - density - penalty @ estimate)
    return np.maximum(estimate, np.log(VARIANCE_FLOOR))


def smooth_rate_term(term: np.ndarray, population: np.ndarray) -> np.ndarray:
    """Each stiffness's penalised least squares is solved outright, which the kernels do by a filter."""
    if not term.any():
        return term
    beyond = np.minimum(np.cumsum(population), np.cumsum(population[::-1])[::-1])
    trust = 1e-6 + population / 2 * beyond**2 / ((1e-9 + WING_SHARE * population.sum()) ** 2 + beyond**2)
    stiffness, steps = (
        LEAST_STIFFNESS * 10 ** (np.arange(STIFFNESSES) / 2),
        np.diff(np.eye(len(term)), axis=0),
    )
    matrices = np.diag(trust) + stiffness[:, None, None] * (steps.T @ steps)
    mean = np.average(term, weights=trust)
    fits = np.linalg.solve(matrices, trust * (term - mean))
    misfits = (term - mean - fits) @ (trust * (term - mean)) / (np.average(term**2, weights=trust) + 1e-30)
    misfits += np.linalg.slogdet(matrices)[1] - len(steps) * np.log(stiffness)
    return mean + np.average(fits, axis=0, weights=np.exp((misfits.min() - misfits) / 2))


def at_nodes(values: np.ndarray) -> np.ndarray:
    nodes = np.empty(NODES)
    nodes[::2] = values
    nodes[1::2] = np.convolve(np.pad(values, 1, mode="edge"), np.array([-1, 9, 9, -1]) / 16, mode="valid")
    return nodes


@cache
def to_nodes() -> np.ndarray:
    """`at_nodes`, as a matrix to multiply by on the right."""
    return np.array([at_nodes(unit) for unit in np.eye(ESTIMATION_NODES)])
