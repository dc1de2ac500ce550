"""Tables for Heston's variance."""

import numpy as np

from lsv.arrays import Floats
from lsv.models.gaussian import average_decay
from lsv.models.variance import Heston


def fill_heston_steps(steps: np.ndarray, model: Heston, times: Floats) -> Floats:
    """Returns E[V] averaged over each step."""
    dt = np.diff(times)
    decay, span = np.exp(-model.kappa * dt), dt * average_decay(model.kappa * dt)
    mean = model.theta + (model.v0 - model.theta) * np.exp(-model.kappa * times)
    steps["xi"] = model.mixing * model.xi
    steps["decay"] = decay
    steps["inflow"] = model.theta * model.kappa * span
    steps["spread_slope"] = decay * span
    steps["spread_base"] = model.theta * model.kappa * span**2 / 2
    # The trapezium rule, reweighted so that E[∫V dt] is exact.
    steps["end_weight"] = end_weight = span / (1 + decay)
    steps["integral_base"] = model.theta * np.maximum(dt - 2 * end_weight, 0.0)
    steps["inverse_mean"] = 1 / mean[1:]
    return model.theta + (mean[:-1] - model.theta) * span / dt
