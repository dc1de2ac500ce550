"""Calibrates again to a shifted market, so that nothing but the shift sets the result apart from the base.

The time grid, the random numbers, the model's parameters and the defect correction are the base's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.protocol import Backend
from lsv.arrays import Floats
from lsv.basket.calibration import assemble_basket
from lsv.basket.correlation import find_loadings
from lsv.basket.inputs import Asset, IndexCurves, within_asset, within_index
from lsv.basket.results import BasketCalibration, CalibratedBasket
from lsv.basket.system import BasketSystem
from lsv.calibration.assembly import assemble, describe_run
from lsv.calibration.defect_correction import Round
from lsv.calibration.particle_method import LeverageSolution, solve_leverage
from lsv.calibration.problem import LeverageProblem, Underlying
from lsv.calibration.results import Calibration
from lsv.calibration.target_surface import target_surface
from lsv.market.local_vol import LocalVolGrid
from lsv.market.market import Market, MarketCurves
from lsv.market.quotes import Quotes
from lsv.models import HullWhite, Model, Vasicek
from lsv.numerics import Numerics
from lsv.pricing.dynamics import Dynamics, assets_of
from lsv.reporter import Reporter
from lsv.risk.shifts import Shift, Sticky, shift_curves, shift_quotes
from lsv.simulation.model import CalibratedModel
from lsv.simulation.nodes import NodeLayout
from lsv.simulation.quantiles import SpotQuantiles
from lsv.simulation.repricing import to_vols
from lsv.simulation.slices import Slices, market_breaks
from lsv.simulation.time_grid import SAME_TIME, knots
from lsv.surface.fit import fit_quotes
from lsv.surface.surface import Surface


@dataclass(frozen=True, eq=False)
class FittedMarket:
    """One underlying's curves, its surface as given and as fitted, and the base's defect correction."""

    curves: MarketCurves
    given: Quotes | LocalVolGrid
    surface: Surface
    correction: Floats | None

    @cached_property
    def target(self) -> Surface:
        return target_surface(self.curves, self.surface, self.correction)

    @cached_property
    def _own_prices_fitted(self) -> Surface:
        return fit_quotes(self.curves, self.surface.quotes)

    def shifted(self, curves: MarketCurves, vol_shift: float | Floats, sticky: Sticky) -> "FittedMarket":
        if curves is self.curves and not np.any(vol_shift):
            return self
        quotes = shift_quotes(self.surface.quotes, self.curves, curves, vol_shift, sticky)
        surface = fit_quotes(curves, quotes)
        if isinstance(self.given, LocalVolGrid):
            # A grid's quotes are its own prices. It is scaled by what the shift does to a fit of those.
            before, after = self._own_prices_fitted, surface

            def local_vol(t: ArrayLike, x: ArrayLike) -> Floats:
                return self.surface.local_vol(t, x) * after.local_vol(t, x) / before.local_vol(t, x)

            known = {notice.code for notice in before.notices}
            notices = tuple(notice for notice in after.notices if notice.code not in known)
            vols = self.surface.vols + after.vols - before.vols
            surface = Surface(quotes, vols, self.surface.breaks, local_vol, notices)
        return FittedMarket(curves, quotes, surface, self.correction)


@dataclass(frozen=True, eq=False)
class Recalibration:
    """`names` are a basket's. Lists of markets hold a basket's index first, and then its assets."""

    dynamics: Dynamics
    names: Sequence[str]
    numerics: Numerics
    backend: Backend
    _solved: dict[int, dict[Surface, LeverageSolution]] = field(default_factory=dict)

    @cached_property
    def base(self) -> list[FittedMarket]:
        assets, basket = assets_of(self.dynamics), self.dynamics
        parts: list[tuple[MarketCurves, Quotes | LocalVolGrid, Floats | None]]
        parts = [(asset.market, asset.market.surface, asset.correction) for asset in assets]
        if isinstance(basket, CalibratedBasket):
            index = IndexCurves.of(basket.weights.tolist(), [asset.market for asset in assets])
            parts.insert(0, (index, basket.index_surface, basket.correction))
        return [FittedMarket(curves, given, fit_quotes(curves, given), own) for curves, given, own in parts]

    def fit(self, shift: Shift) -> list[FittedMarket]:
        assets, vols = assets_of(self.dynamics), shift.vols or [0.0] * len(self.base)
        spots = np.broadcast_to(shift.spots, len(assets)).tolist()
        if not isinstance(self.dynamics, CalibratedBasket):
            curves = _shifted(assets[0], spots[0], shift.rate)
            return [self.base[0].shifted(curves, vols[0], shift.sticky)]
        members = []
        for number, (asset, base) in enumerate(zip(assets, self.base[1:], strict=True)):
            with within_asset(number):
                curves = _shifted(asset, spots[number], shift.rate)
                members.append(base.shifted(curves, vols[1 + number], shift.sticky))
        index = self.base[0].curves
        if shift.rate or any(spots):
            index = IndexCurves.of(self.dynamics.weights.tolist(), [member.curves for member in members])
        with within_index():
            return [self.base[0].shifted(index, vols[0], shift.sticky), *members]

    def calibrate(
        self, markets: list[FittedMarket], reporter: Reporter, until: float = np.inf
    ) -> Calibration | BasketCalibration:
        """Without repricing, and only as far as the row that holds `until`."""
        assets, basket, backend = assets_of(self.dynamics), self.dynamics, self.backend
        numerics = self.numerics.model_copy(update={"repricing_paths": 0})
        slices = _slices(basket.slices, markets, until)
        problems = []
        for asset, fitted, own in zip(assets, markets[-len(assets) :], slices[-len(assets) :], strict=True):
            market, rate = replace(cast(Market, fitted.curves), surface=fitted.given), asset.short_rate
            if isinstance(rate, Vasicek) and market.rate is not asset.market.rate:
                rate = HullWhite(**rate.model_dump(exclude={"type", "r0"}))  # the same factor, on any curve
            given = replace(
                _with_all_cash(asset, market), rate=None if isinstance(rate, Vasicek) else market.rate
            )
            problems.append(
                LeverageProblem(market, fitted.surface, own, asset.variance, rate, numerics, given)
            )
        repricings = [to_vols(market.curves, market.surface, None) for market in markets]
        run = describe_run(backend, slices[0], 0, reporter)
        if not isinstance(basket, CalibratedBasket):
            solution = solve_leverage(problems[0], markets[0].target, backend, reporter)
            return assemble(problems[0], solution, basket.correction, repricings[0], numerics, run)

        index, rate = cast(IndexCurves, markets[0].curves), problems[0].short_rate
        loadings = find_loadings(basket.correlation, rate.rho_spot if rate else 0.0)
        unmoved = self._solved.setdefault(len(slices[0].times), {})
        underlying = Underlying(index, markets[0].surface, slices[0])
        system = BasketSystem(
            index, underlying, problems, basket.correlation, loadings, backend, reporter, dict(unmoved)
        )
        found = system.calibrate([market.target for market in markets])
        unmoved |= {m.target: system.solved[m.target] for m in markets[1:] if m in self.base}
        members = [
            Asset(name, weight, problem.market, cast(Model, problem.model))
            for name, weight, problem in zip(self.names, basket.weights, problems, strict=True)
        ]
        best = Round([market.correction for market in markets], found, repricings, 0)
        return assemble_basket(members, markets[0].given, system, best, numerics, run, ())


def _shifted(asset: CalibratedModel, spot_shift: float, rate_shift: float) -> Market:
    if not (spot_shift or rate_shift):
        return asset.market
    market = shift_curves(_with_all_cash(asset, asset.market), spot_shift, rate_shift)
    return market.with_cash_until(float(asset.slices.times[-1]) + SAME_TIME)


def _with_all_cash(asset: CalibratedModel, market: Market) -> Market:
    """The dividends after the horizon as they were given, before they were made proportional."""
    return replace(market, dividends=(asset.given_market or asset.market).dividends)


def _slices(base: Slices, markets: list[FittedMarket], until: float) -> list[Slices]:
    """The base's times. The nodes follow each shifted market's law, smoothly."""
    breaks = np.concatenate([market_breaks(market.curves, market.surface) for market in markets])
    fixed = knots(breaks, float(base.times[-1]))
    layouts = (NodeLayout.around(SpotQuantiles(market.surface.local_vol, fixed)) for market in markets)
    return [replace(base.until(until), layout=layout) for layout in layouts]
