"""Gaussian short rates: r = φ(t) + y, with dy = −κ y dt + σ dY and y(0) = 0.

Hull and White (1990) choose φ to fit the market's discount curve. In Vasicek's model the parameters fix it.
"""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import exprel

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.market.curves import Curve
from lsv.models.correlations import RATE, SPOT, Drivers
from lsv.models.gaussian import average_build_up, average_decay, factor_covariances
from lsv.parameters import Correlation, Parameters


class GaussianRate(Parameters):
    """A short rate that is an Ornstein-Uhlenbeck factor plus a function of time."""

    kappa: float = Field(ge=0, le=100)
    """Speed of mean reversion, per year."""
    sigma: float = Field(ge=0, le=0.5)
    """Normal volatility of the rate: 0.01 is 100 basis points a year."""
    rho_spot: Correlation = 0.0
    """Correlation of the rate and the spot."""
    rho_factors: tuple[Correlation, ...] | None = None
    """Correlation of the rate and each variance driver; 0 by default."""

    def drivers(self, variance_drivers: tuple[str, ...]) -> Drivers:
        count = len(variance_drivers)
        given = (0.0,) * count if self.rho_factors is None else self.rho_factors
        if len(given) != count:
            raise InputError(
                "short_rate.rho_factors",
                f"{len(given)} given, but the model has {count} variance drivers; give one for each",
            )
        pairs = [(RATE, name) for name in (*variance_drivers, SPOT)]
        described = f"short_rate.rho_spot = {self.rho_spot:g}, short_rate.rho_factors = {list(given)}"
        return Drivers(
            "short_rate", (RATE,), dict(zip(pairs, (*given, self.rho_spot), strict=True)), described
        )

    def tabulate(self, steps: np.ndarray, times: Floats) -> None:
        """The drifts come from the discrete moments, so the simulated E[D] is the curve's to rounding."""
        dt = np.diff(times)
        z = self.kappa * dt
        decay, slope = np.exp(-z), dt * average_decay(z)
        load = self.sigma * np.sqrt(dt) * average_decay(z)
        integral_load = self.sigma * dt**1.5 * average_build_up(z)
        variance = factor_covariances(decay**2, load**2)[:-1]
        with_integral = factor_covariances(decay, decay * slope * variance + load * integral_load)
        steps["decay"], steps["load"] = decay, load
        steps["integral_slope"], steps["integral_load"] = slope, integral_load
        steps["integral_base"] = slope * with_integral[:-1] + (slope**2 * variance + integral_load**2) / 2
        steps["excess"] = with_integral[1:]

    def bond_terms(self, t: Floats, lag: Floats) -> tuple[Floats, Floats]:
        """A and B: at `t`, the bond that pays `lag` later is worth its forward price times A exp(−B y)."""
        slope, build_up = lag * average_decay(self.kappa * lag), t * average_decay(self.kappa * t)
        variance = t * average_decay(2 * self.kappa * t)
        return np.exp(-0.5 * self.sigma**2 * slope * (build_up**2 + slope * variance)), slope


class HullWhite(GaussianRate):
    """Fits the market's discount curve."""

    type: Literal["hull_white"] = "hull_white"


class Vasicek(GaussianRate):
    """dr = (r₀ − κ r) dt + σ dY with r(0) = r₀. It implies the discount curve."""

    type: Literal["vasicek"] = "vasicek"
    r0: float = Field(ge=-1, le=1)
    """The initial rate, and the constant of the drift."""

    def discount_curve(self, horizon: float) -> Curve:
        """The implied curve up to `horizon` years, sampled finely enough to be read log-linearly."""
        # Quadrature of the forward rate has no special case at κ = 0, where the closed form cancels.
        edges = horizon * np.linspace(0.0, 1.0, 401) ** 1.5
        points, weights = np.polynomial.legendre.leggauss(4)
        t = edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2
        b = t * exprel(-self.kappa * t)
        forward_rate = self.r0 * (np.exp(-self.kappa * t) + b) - 0.5 * (self.sigma * b) ** 2
        return Curve(edges[1:], np.exp(-np.cumsum(forward_rate @ weights * np.diff(edges) / 2)))


ShortRate = HullWhite | Vasicek
