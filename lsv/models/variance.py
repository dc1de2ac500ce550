"""Parameters of the variance models that ship."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lsv.parameters import Correlation, Parameters

Variance = Annotated[float, Field(ge=1e-10, le=100)]


class ForwardVariance(Parameters):
    """A forward variance curve ξ₀(t): linear between its points and flat outside them."""

    times: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = Field(min_length=1)
    """Years, rising."""
    values: tuple[Variance, ...]
    """Variances: 0.04 is a vol of 20%."""

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.times) != len(self.values):
            raise ValueError(f"{len(self.times)} times but {len(self.values)} values; give one value a time")
        if any(later <= earlier for earlier, later in pairwise(self.times)):
            raise ValueError("times must rise; sort them and remove repeats")
        return self


class LocalVol(Parameters):
    """V = 1: the leverage is the local volatility."""

    type: Literal["local_vol"] = "local_vol"


class Heston(Parameters):
    """dV = κ (θ − V) dt + mixing · ξ √V dZ."""

    type: Literal["heston"] = "heston"
    v0: Variance
    """Initial variance: 0.04 is a vol of 20%."""
    kappa: float = Field(ge=0, le=1000)
    """Speed of mean reversion, per year."""
    theta: Variance
    """Long-run variance."""
    xi: float = Field(ge=0, le=50)
    """Volatility of variance."""
    rho: Correlation
    """Correlation of spot and variance."""
    mixing: float = Field(1.0, ge=0, le=10)
    """Multiplies `xi`: 0 is local volatility, 1 the whole model."""


class LognormalVariance(Parameters):
    """V = ξ₀(t) exp(ν Y − ½ ν² Var Y) for a Gaussian process Y."""

    nu: float = Field(ge=0, le=50)
    """Volatility of log variance: 2 is 200%. It is twice Bergomi's volatility of volatility."""
    xi0: Variance | ForwardVariance | None = None
    """Forward variance, flat or a curve. By default it is taken from the surface at the money."""


class Bergomi1F(LognormalVariance):
    """Y = ∫ exp(−κ (t − s)) dZ."""

    type: Literal["bergomi_1f"] = "bergomi_1f"
    kappa: float = Field(ge=0, le=1000)
    """Speed of mean reversion, per year."""
    rho: Correlation
    """Correlation of spot and variance."""


class Bergomi2F(LognormalVariance):
    """Y = α ((1 − θ) ∫ exp(−κ_x (t − s)) dX + θ ∫ exp(−κ_y (t − s)) dY), with α giving unit volatility."""

    type: Literal["bergomi_2f"] = "bergomi_2f"
    theta: float = Field(ge=0, le=1)
    """Weight of the factor Y."""
    kappa_x: float = Field(ge=0, le=1000)
    """Mean reversion of the factor X, per year."""
    kappa_y: float = Field(ge=0, le=1000)
    """Mean reversion of the factor Y, per year."""
    rho_sx: Correlation
    """Correlation of the spot and X."""
    rho_sy: Correlation
    """Correlation of the spot and Y."""
    rho_xy: Correlation
    """Correlation of X and Y."""


class RoughBergomi(LognormalVariance):
    """Y = √(2H) ∫ (t − s)^(H − ½) exp(−β (t − s)) dZ."""

    type: Literal["rough_bergomi"] = "rough_bergomi"
    hurst: float = Field(gt=0, le=0.5)
    """Roughness H."""
    beta: float = Field(0.0, ge=0, le=1000)
    """Damping of the kernel, per year."""
    rho: Correlation
    """Correlation of spot and variance."""


Model = Heston | RoughBergomi | Bergomi2F | Bergomi1F | LocalVol
