"""Tables for Gaussian factors dX = −κ X dt + dZ, as seen through each step's Brownian increment."""

import numpy as np
from scipy.special import exprel

from lsv.arrays import Floats
from lsv.models.rates import ShortRate


def average_decay(z: Floats) -> Floats:
    """(1 − e^(−z)) / z."""
    return exprel(-z)


def average_build_up(z: Floats) -> Floats:
    """(z − 1 + e^(−z)) / z², which is ½ at 0."""
    small = z < 1e-3
    return np.where(small, 0.5 - z / 6 + z**2 / 24, (1 - average_decay(z)) / np.where(small, 1.0, z))


def factor_covariances(transitions: Floats, innovations: Floats) -> Floats:
    """Cov X at each step's start and at the end, for X' = transition × X + innovation, entry by entry."""
    covariances = np.zeros((len(innovations) + 1, *innovations.shape[1:]))
    for i, (transition, innovation) in enumerate(zip(transitions, innovations, strict=True)):
        covariances[i + 1] = transition * covariances[i] + innovation
    return covariances


def fill_rate_steps(steps: np.ndarray, short_rate: ShortRate, times: Floats) -> None:
    """The drifts come from the discrete moments, so the simulated E[D] is the curve's to rounding."""
    dt = np.diff(times)
    z = short_rate.kappa * dt
    decay, slope = np.exp(-z), dt * average_decay(z)
    load = short_rate.sigma * np.sqrt(dt) * average_decay(z)
    integral_load = short_rate.sigma * dt**1.5 * average_build_up(z)
    variance = factor_covariances(decay**2, load**2)[:-1]
    with_integral = factor_covariances(decay, decay * slope * variance + load * integral_load)
    steps["decay"], steps["load"] = decay, load
    steps["integral_slope"], steps["integral_load"] = slope, integral_load
    steps["integral_base"] = slope * with_integral[:-1] + (slope**2 * variance + integral_load**2) / 2
    steps["excess"] = with_integral[1:]
