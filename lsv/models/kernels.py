"""The kernel K of log V = ∫ K(t − s)·dZ: a sum of exponentials for Bergomi, a damped power when rough."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import hyp1f1

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.models.gaussian import average_build_up, average_decay
from lsv.models.variance import Bergomi2F, RoughBergomi

RATE_RATIO = 3.5  # between neighbouring exponentials; the power law is then matched to a few parts in 10,000


@dataclass(frozen=True, eq=False)
class ExponentialKernel:
    """K(u) = Σ loads[k] exp(−rates[k] u), each load a vector on the two variance normals."""

    rates: Floats
    loads: Floats

    @property
    def reversion(self) -> float:
        return float(self.rates.max(initial=0.0))

    def step_loads(self, dt: Floats) -> tuple[Floats, Floats]:
        """Covariances of a step's normals with log V: averaged over the step, and at its end."""
        z, root = dt[:, None] * self.rates, np.sqrt(dt)[:, None]
        return root * average_build_up(z) @ self.loads, root * average_decay(z) @ self.loads

    def variance(self, t: Floats) -> Floats:
        pairs = average_decay(t[..., None, None] * (self.rates[:, None] + self.rates))
        return t * np.sum(pairs * (self.loads @ self.loads.T), axis=(-2, -1))

    def exponentials(self, times: Floats) -> "ExponentialKernel":
        return self


@dataclass(frozen=True)
class RoughKernel:
    """K(u) = ν √(2H) u^(H − ½) exp(−β u), on the first variance normal."""

    model: RoughBergomi

    @property
    def scale(self) -> float:
        return self.model.nu * np.sqrt(2 * self.model.hurst)

    @property
    def reversion(self) -> float:
        return self.model.beta

    def step_loads(self, dt: Floats) -> tuple[Floats, Floats]:
        """Exact, whatever the exponentials do near the singularity."""
        power, beta = self.model.hurst + 0.5, self.model.beta
        total, moment = _damped_power_integral(power, beta, dt), _damped_power_integral(power + 1, beta, dt)
        first = np.array([self.scale, 0.0]) / np.sqrt(dt)[:, None]
        return (total - moment / dt)[:, None] * first, total[:, None] * first

    def variance(self, t: Floats) -> Floats:
        return self.scale**2 * _damped_power_integral(2 * self.model.hurst, 2 * self.model.beta, t)

    def exponentials(self, times: Floats) -> ExponentialKernel:
        """A fit over the lags that the grid resolves. Their number grows only as the log of the steps'."""
        horizon = times[-1]
        shortest = np.quantile(np.diff(times), 0.05) / 4
        count = int(np.ceil(np.log(8 * horizon / shortest) / np.log(RATE_RATIO))) + 1
        rates = np.append(0.0, np.geomspace(0.5 / horizon, 4 / shortest, count))
        lags = np.geomspace(shortest, horizon, 12 * count)
        relative = np.exp(-lags[:, None] * rates) * lags[:, None] ** (0.5 - self.model.hurst)
        weights = nnls(relative, np.ones(len(lags)), maxiter=100 * count)[0]
        return ExponentialKernel(rates + self.model.beta, np.outer(weights, [self.scale, 0.0]))


Kernel = ExponentialKernel | RoughKernel


def two_factor_kernel(model: Bergomi2F, driver_loads: Floats) -> ExponentialKernel:
    loads = np.array([[1 - model.theta], [model.theta]]) * driver_loads
    norm = np.linalg.norm(loads.sum(axis=0))
    if norm < 1e-6:
        raise InputError(
            "model.rho_xy", "with theta = 0.5 and rho_xy = -1 the two factors cancel; change either"
        )
    return ExponentialKernel(np.array([model.kappa_x, model.kappa_y]), model.nu * loads / norm)


def average_variance(kernel: Kernel, times: Floats) -> Floats:
    """Var log V, averaged over each step."""
    points, weights = np.polynomial.legendre.leggauss(4)
    return kernel.variance(times[:-1, None] + np.diff(times)[:, None] * (points + 1) / 2) @ weights / 2


def _damped_power_integral(power: float, damping: float, t: Floats) -> Floats:
    """∫ u^(power − 1) exp(−damping u) du over [0, t]."""
    return t**power / power * hyp1f1(power, power + 1, -damping * t)
