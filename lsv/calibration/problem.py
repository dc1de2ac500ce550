"""One underlying, ready for the particles: its market, fitted surface and model, with defaults filled in."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lsv.calibration import defaults
from lsv.calibration.results import Curves
from lsv.diagnostics import InputError
from lsv.market.market import Market, MarketCurves
from lsv.models import ShortRate, Vasicek
from lsv.models.base import VarianceModel
from lsv.models.diffusion import driver_loads
from lsv.numerics import Numerics
from lsv.simulation.grid import Grid
from lsv.simulation.model import CalibratedModel
from lsv.simulation.slices import Slices, make_slices, market_breaks
from lsv.simulation.time_grid import SAME_TIME
from lsv.surface.fit import fit_surface
from lsv.surface.surface import Surface


@dataclass(frozen=True, eq=False)
class Underlying:
    """Something with options on it: an asset or an index."""

    market: MarketCurves
    surface: Surface
    slices: Slices

    def grid(self, values: np.ndarray) -> Grid:
        strikes = self.market.strike(self.slices.middles[:, None], self.slices.nodes)
        return Grid(self.slices.times[:-1], float(self.slices.times[-1]), strikes, values)

    def repriced_coarsely(self, divisor: int) -> Self:
        return replace(self, slices=replace(self.slices, repricing_times=self.slices.probing_times(divisor)))

    def curves(self) -> Curves:
        return Curves.of(self.market, self.slices.times[1:])


@dataclass(frozen=True, eq=False)
class LeverageProblem(Underlying):
    market: Market
    model: VarianceModel
    short_rate: ShortRate | None
    numerics: Numerics
    given_market: Market | None = None

    def with_leverage(self, leverage: np.ndarray) -> CalibratedModel:
        return CalibratedModel(
            self.market, self.model, self.short_rate, self.slices, leverage, given_market=self.given_market
        )


def modelled_market(market: Market, short_rate: ShortRate | None, horizon: float | None) -> Market:
    market = with_implied_rate(market, short_rate, horizon or 0.0)
    return with_modelled_dividends(market, short_rate, horizon or market.surface.last_time)


def pose(
    market: Market,
    model: VarianceModel,
    short_rate: ShortRate | None,
    numerics: Numerics,
    surface: Surface | None = None,
) -> LeverageProblem:
    """`surface` is that of the `modelled_market`, if it has been fitted already."""
    given, market = market, modelled_market(market, short_rate, numerics.horizon)
    surface = surface or fit_surface(market)
    numerics = defaults.fill_numerics(numerics, surface.quotes.last_time, [model], short_rate)
    assert numerics.horizon
    model = defaults.fill_model(model, surface, numerics.horizon)
    factors = defaults.step_factors([model], numerics.horizon)
    slices = make_slices(surface, market_breaks(market, surface), numerics, factors)
    return LeverageProblem(market, surface, slices, model, short_rate, numerics, given)


def check_combination(
    market: Market,
    model: VarianceModel,
    short_rate: ShortRate | None,
    numerics: Numerics,
    with_correlations: bool = True,
) -> None:
    if with_correlations:
        driver_loads(model, short_rate)
    custom = not model.runs_on_kernels
    if numerics.estimator == "lognormal" and not model.is_lognormal:
        kind = "a process of your own is not known to be" if custom else f"{type(model).__name__}'s is not"
        raise InputError("numerics.estimator", f"lognormal needs a lognormal variance, and {kind}; use exact")
    if custom and numerics.backend not in ("auto", "numpy"):
        raise InputError(
            "numerics.backend", f"{numerics.backend} cannot run a process of your own; use numpy"
        )
    if isinstance(short_rate, Vasicek) and market.rate is not None:
        raise InputError(
            "market.rate", "vasicek implies the discount curve; leave the rate out, or use hull_white"
        )


def with_modelled_dividends(market: Market, short_rate: ShortRate | None, horizon: float) -> Market:
    market = market.with_cash_until(horizon + SAME_TIME)
    if short_rate and short_rate.sigma and any(dividend.cash for dividend in market.dividends):
        raise InputError(
            "market.dividends",
            "cash dividends need deterministic rates, as their present value is taken to be known; "
            "give them as proportional, or leave out short_rate",
        )
    return market


def with_implied_rate(market: Market, short_rate: ShortRate | None, horizon: float) -> Market:
    if not isinstance(short_rate, Vasicek):
        return market
    return replace(market, rate=short_rate.discount_curve(max(horizon, market.surface.last_time, 1e-3)))
