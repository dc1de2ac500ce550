"""What a run will do with its inputs: the fitted surfaces, the models, the grids, the sizes and the seed."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from gpu_kernels.cpu.backend import default_threads
from lsv.arrays import Floats
from lsv.calibration import defaults
from lsv.calibration.inputs import Inputs
from lsv.calibration.particle_method import LeverageProblem
from lsv.calibration.rate_timing import timed_by_rates
from lsv.calibration.target_surface import target_surface
from lsv.market.market import Market, MarketCurves
from lsv.models import Rates
from lsv.models.base import VarianceModel
from lsv.numerics import FilledNumerics
from lsv.reporter import Reporter
from lsv.simulation.slices import Slices, make_slices, market_breaks
from lsv.surface.fit import fit_each, fit_work
from lsv.surface.surface import Surface


@dataclass(frozen=True, eq=False)
class FittedMarket:
    """One underlying's curves and fitted surface, and any refinement's `correction` of that.

    `fx` is the number of the asset that converts it, if it is not in the payment currency. The surface is
    timed by the `rates`.
    """

    curves: MarketCurves
    surface: Surface
    correction: Floats | None = None
    fx: int | None = None
    rates: Rates = field(default_factory=Rates)

    @cached_property
    def target(self) -> Surface:
        """What the particles aim at."""
        return target_surface(self.curves, self.surface, self.correction, self.rates)

    @property
    def work(self) -> float:
        """Of one fit, in particle-steps."""
        return fit_work(len(np.unique(self.surface.quotes.expiry)), len(self.surface.quotes))


@dataclass(frozen=True, eq=False)
class Plan:
    """`models` has an entry for each asset. `markets` and `slices` have one more for an index smile."""

    inputs: Inputs
    numerics: FilledNumerics
    models: Sequence[VarianceModel]
    markets: Sequence[FittedMarket]
    slices: Sequence[Slices]

    def problem(self, asset: int) -> LeverageProblem:
        market = self.markets[asset]
        own = self.slices[asset], self.models[asset], self.inputs.rates_of(asset), self.numerics
        return LeverageProblem(cast(Market, market.curves), market.surface, *own)


def fit_markets(inputs: Inputs, reporter: Reporter) -> list[FittedMarket]:
    markets, given = [], list(zip(inputs.curves, inputs.surfaces, strict=False))
    with closing(fit_each(given, default_threads())) as surfaces:
        for number, (curves, _) in enumerate(given):
            fx = (*inputs.fx, None)[number]  # An index is in the payment currency.
            rates = inputs.rates if fx is None else Rates()
            with inputs.within(number), reporter.part(number, len(given)):
                surface = timed_by_rates(next(surfaces), rates)
            markets.append(FittedMarket(curves, surface, fx=fx, rates=rates))
    return markets


def make_plan(inputs: Inputs, markets: Sequence[FittedMarket], models: Sequence[VarianceModel]) -> Plan:
    """`models` are the inputs' own, with any fit done."""
    numerics = defaults.fill_numerics(
        inputs.numerics, inputs.last_expiry, models, inputs.rates, inputs.has_index
    )
    surfaces = [market.surface for market in markets]
    filled = [defaults.fill_model(*own, numerics.horizon) for own in zip(models, surfaces, strict=False)]
    slices = make_slices(
        surfaces, breaks_of(markets), numerics, defaults.step_factors(filled, numerics.horizon)
    )
    return Plan(inputs, numerics, filled, markets, slices)


def breaks_of(markets: Sequence[FittedMarket]) -> Floats:
    return np.concatenate([market_breaks(market.curves, market.surface) for market in markets])
