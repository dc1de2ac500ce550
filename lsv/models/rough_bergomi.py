"""Rough Bergomi (Bayer, Friz and Gatheral, 2016): V = ξ₀(t) exp(ν Y − ½ ν² Var Y), with

    Y = √(2H) ∫ (t − s)^(H − ½) exp(−β (t − s)) dZ.

The kernel is exact over the current step and a sum of exponentials over the past, so a particle keeps a
dozen factors and not its whole path.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.optimize import nnls
from scipy.special import hyp1f1

from lsv.arrays import Floats
from lsv.models.correlations import Drivers
from lsv.models.kernels import ExponentialKernel
from lsv.models.lognormal import LognormalVariance
from lsv.models.ranges import Range
from lsv.parameters import Correlation

RATE_RATIO = 3.5  # between neighbouring exponentials; the power law is then matched to a few parts in 10,000


class RoughBergomi(LognormalVariance):
    """Y = √(2H) ∫ (t − s)^(H − ½) exp(−β (t − s)) dZ."""

    type: Literal["rough_bergomi"] = "rough_bergomi"
    hurst: float = Field(gt=0, le=0.5)
    """Roughness H."""
    beta: float = Field(0.0, ge=0, le=1000)
    """Damping of the kernel, per year."""
    rho: Correlation
    """Correlation of spot and variance."""

    most_factors: ClassVar[int] = 18

    def drivers(self) -> Drivers:
        return Drivers.single(self.rho)

    @classmethod
    def fit_ranges(cls, first_vol: float, last_vol: float) -> dict[str, Range]:
        return {
            "nu": Range(1.5, 0.01, 20.0, 1.0),
            "hurst": Range(0.15, 0.03, 0.5, 1.0),
            "rho": Range.correlation(),
        }

    def step_factor(self, t: Floats, horizon: float) -> float:
        """Its step is of lower order than the other models'."""
        return 1.3 * self._spread(horizon)

    def kernel(self) -> "RoughKernel":
        return RoughKernel(self.nu, self.hurst, self.beta)


@dataclass(frozen=True)
class RoughKernel:
    """K(u) = ν √(2H) u^(H − ½) exp(−β u), on the first variance normal."""

    nu: float
    hurst: float
    beta: float

    @property
    def scale(self) -> float:
        return self.nu * np.sqrt(2 * self.hurst)

    @property
    def reversion(self) -> float:
        return self.beta

    def step_loads(self, dt: Floats) -> tuple[Floats, Floats]:
        """Exact, whatever the exponentials do near the singularity."""
        power, beta = self.hurst + 0.5, self.beta
        total, moment = _damped_power_integral(power, beta, dt), _damped_power_integral(power + 1, beta, dt)
        first = np.array([self.scale, 0.0]) / np.sqrt(dt)[:, None]
        return (total - moment / dt)[:, None] * first, total[:, None] * first

    def variance(self, t: Floats) -> Floats:
        return self.scale**2 * _damped_power_integral(2 * self.hurst, 2 * self.beta, t)

    def exponentials(self, times: Floats) -> ExponentialKernel:
        """A fit over the lags that the grid resolves. Their number grows only as the log of the steps'."""
        horizon = times[-1]
        # A sub-step that is growing from nothing is always followed by a whole one, and does not count.
        dt = np.diff(times)
        shortest = np.quantile(np.maximum(dt, np.append(dt[1:], 0.0)), 0.05) / 4
        count = int(np.ceil(np.log(8 * horizon / shortest) / np.log(RATE_RATIO))) + 1
        rates = np.append(0.0, np.geomspace(0.5 / horizon, 4 / shortest, count))
        lags = np.geomspace(shortest, horizon, 12 * count)
        relative = np.exp(-lags[:, None] * rates) * lags[:, None] ** (0.5 - self.hurst)
        weights = nnls(relative, np.ones(len(lags)), maxiter=100 * count)[0]
        return ExponentialKernel(rates + self.beta, np.outer(weights, [self.scale, 0.0]))


def _damped_power_integral(power: float, damping: float, t: Floats) -> Floats:
    """∫ u^(power − 1) exp(−damping u) du over [0, t]."""
    return t**power / power * hyp1f1(power, power + 1, -damping * t)
