"""Tables for the models whose log V is linear in Gaussian factors."""

import numpy as np

from gpu_kernels.tables import FACTOR
from lsv.arrays import Floats
from lsv.models.gaussian import average_decay, factor_covariances
from lsv.models.kernels import Kernel, average_variance
from lsv.models.variance import ForwardVariance


def fill_lognormal_steps(
    steps: np.ndarray, kernel: Kernel, level: Floats, spot_loads: Floats, times: Floats
) -> np.ndarray:
    """Returns the factors' table. `level` is E[V] over each step.

    The drifts come from the factors' discrete covariances, so E[V] and Var ∫√V dW are exact on any grid.
    """
    dt = np.diff(times)
    exponentials = kernel.exponentials(times)
    z = dt[:, None] * exponentials.rates
    decay, average = np.exp(-z), average_decay(z)
    loads = (np.sqrt(dt)[:, None] * average)[..., None] * exponentials.loads
    covariance = factor_covariances(decay[:, :, None] * decay[:, None, :], loads @ loads.transpose(0, 2, 1))[
        :-1
    ]

    def past(left: Floats, right: Floats) -> Floats:
        return np.einsum("si,sij,sj->s", left, covariance, right)

    mean_load, end_load = kernel.step_loads(dt)
    step_variance = np.sum(mean_load**2, axis=1)
    resolved = past(average, average) + step_variance
    # At least `step_variance` is unresolved for any falling kernel; the bound only absorbs rounding.
    unresolved = np.maximum(average_variance(kernel, times) - resolved, 4 * np.log1p(step_variance / 4))
    damping, skew = np.exp(-unresolved / 8), mean_load @ spot_loads[:2] / 2

    steps["mean_load"], steps["end_load"] = mean_load, end_load
    steps["mean_level"] = np.log(level * dt) - resolved / 2
    steps["end_level"] = -(past(decay, decay) + np.sum(end_load**2, axis=1)) / 2
    steps["damping"], steps["skew"] = damping, skew
    steps["own_share"] = np.sqrt(np.maximum(1 - damping**2 * (spot_loads @ spot_loads + skew**2), 0.0))
    factors = np.zeros(z.shape, FACTOR)
    factors["decay"], factors["load"] = decay, loads
    factors["mean_weight"], factors["end_weight"] = average, decay
    return factors


def average_forward_variance(xi0: float | ForwardVariance, times: Floats) -> Floats:
    if not isinstance(xi0, ForwardVariance):
        return np.full(len(times) - 1, xi0)
    points = np.union1d(times, np.clip(xi0.times, 0.0, times[-1]))
    values = np.interp(points, xi0.times, xi0.values)
    areas = np.diff(points) * (values[1:] + values[:-1]) / 2
    return np.add.reduceat(areas, np.searchsorted(points, times[:-1])) / np.diff(times)
