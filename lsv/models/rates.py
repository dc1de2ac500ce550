"""Parameters of the Gaussian short rates."""

from typing import Literal

import numpy as np
from pydantic import Field
from scipy.special import exprel

from lsv.market.curves import Curve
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
