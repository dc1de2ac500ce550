"""Calibrates again to a shifted market, so that nothing but the shift sets the result apart from the base.

The time grid, the random numbers, the model's parameters and the defect correction are the base's.
"""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.cpu.backend import default_threads
from gpu_kernels.protocol import Backend
from lsv.arrays import Floats
from lsv.calibration.assembly import assemble, describe_run
from lsv.calibration.defaults import fewer, fill_numerics
from lsv.calibration.defect_correction import Round
from lsv.calibration.inputs import Inputs
from lsv.calibration.particle_method import LeverageSolution
from lsv.calibration.plan import FittedMarket, Plan, breaks_of, fit_markets
from lsv.calibration.rate_timing import timed_by_rates
from lsv.calibration.results import Result, inputs_and_model
from lsv.calibration.solver import Solver
from lsv.market.local_vol import LocalVolGrid
from lsv.market.market import Market, MarketCurves
from lsv.market.quotes import Quotes
from lsv.reporter import Reporter
from lsv.risk.shifts import Shift, shift_inputs, shift_quotes
from lsv.simulation.nodes import NodeLayout
from lsv.simulation.quantiles import SpotQuantiles
from lsv.simulation.time_grid import knots
from lsv.surface.fit import fit_each, fit_quotes
from lsv.surface.surface import Surface


class Move(NamedTuple):
    """Shifted inputs, still with the old quotes, and the curves and quotes of each underlying that moves."""

    inputs: Inputs
    markets: dict[int, tuple[MarketCurves, Quotes]]


class Recalibration:
    """`base` is the plan of the result, without a repricing, and with its particles over `divisor`."""

    def __init__(self, result: Result, backend: Backend, divisor: int = 1) -> None:
        given, self.model = inputs_and_model(result)
        self.names, self.backend = result.names, backend
        models = [asset.variance for asset in self.model.assets]
        numerics = fill_numerics(result.numerics, given.last_expiry, models, given.rates, given.has_index)
        changes = {"repricing_paths": 0, "particles": fewer(numerics.particles, divisor)}
        assets = tuple(replace(asset, model=model) for asset, model in zip(given.assets, models, strict=True))
        inputs = replace(given, assets=assets, numerics=result.numerics, fit=None, notices=()).with_numerics(
            **changes
        )
        parts = self.model.underlyings
        markets = [
            replace(market, correction=part.correction)
            for market, part in zip(fit_markets(inputs, Reporter(None)), parts, strict=True)
        ]
        slices = [part.slices for part in parts]
        self.base = Plan(inputs, numerics.model_copy(update=changes), models, markets, slices)
        self._unmoved: dict[int, dict[FittedMarket, LeverageSolution]] = {}  # by the number of rows
        self._grid_fits: dict[int, Surface] = {}

    def shifted(self, shift: Shift) -> Plan:
        """An underlying that does not move keeps the base's fitted market."""
        (plan,) = self.plans([self.moved(shift)])
        return plan

    def moved(self, shift: Shift) -> Move:
        base, spots = self.base, np.broadcast_to(shift.spots, len(self.base.models))
        inputs, moved = shift_inputs(base.inputs, spots, shift.rate), {}
        moves = [spot or (shift.rate and fx is None) for spot, fx in zip(spots, inputs.fx, strict=True)]
        moves.append(any(moves))
        for number, (market, vols) in enumerate(zip(base.markets, shift.vols or repeat(0.0), strict=False)):
            if moves[number] or np.any(vols):
                curves = inputs.curves[number]
                with inputs.within(number):
                    quotes = shift_quotes(market.surface.quotes, market.curves, curves, vols, shift.sticky)
                moved[number] = curves.with_surface(quotes) if isinstance(curves, Market) else curves, quotes
        return Move(inputs, moved)

    def plans(self, moves: Sequence[Move]) -> Generator[Plan, None, None]:
        """In turn, while later surfaces are fitted on other cores. Close it if it is left unfinished."""
        to_fit = [market for move in moves for market in move.markets.values()]
        with closing(fit_each(to_fit, default_threads())) as fits:
            for inputs, moved in moves:
                markets, surfaces = list(self.base.markets), self.base.inputs.surfaces
                for number, (curves, quotes) in moved.items():
                    with inputs.within(number):
                        surface = self._as_base(number, next(fits))
                    markets[number] = replace(markets[number], curves=curves, surface=surface)
                    surfaces[number] = quotes
                pairs = zip(inputs.assets, surfaces, strict=False)
                assets = tuple(replace(asset, market=asset.market.with_surface(own)) for asset, own in pairs)
                inputs = replace(
                    inputs, assets=assets, index_surface=surfaces[-1] if inputs.has_index else None
                )
                yield replace(self.base, inputs=inputs, markets=markets)

    def calibrate(self, plan: Plan, reporter: Reporter, until: float = np.inf) -> Result:
        """As far as the row that holds `until`. The nodes follow each shifted market's law, smoothly."""
        times = plan.slices[0]
        fixed = knots(breaks_of(plan.markets), float(times.times[-1]))
        layouts = (
            NodeLayout.around(SpotQuantiles(market.surface.local_vol, fixed)) for market in plan.markets
        )
        plan = replace(plan, slices=[replace(times.until(until), layout=layout) for layout in layouts])
        unmoved = self._unmoved.setdefault(len(plan.slices[0].times), {})
        solver = Solver(self.backend, reporter, dict(unmoved))
        solution = solver.solve(plan)
        unmoved |= {market: found for market, found in solver.solved.items() if market in self.base.markets}
        return assemble(Round.unchecked(solution), describe_run(self.backend, plan, 0, reporter))

    def _as_base(self, underlying: int, after: Surface) -> Surface:
        """A fit of shifted quotes, made into a surface in the way of the base's."""
        base = self.base.markets[underlying]
        if not isinstance(self.base.inputs.surfaces[underlying], LocalVolGrid):
            return timed_by_rates(after, base.rates)
        # A grid's quotes are its own prices. It is scaled by what the shift does to a fit of those.
        if underlying not in self._grid_fits:
            self._grid_fits[underlying] = fit_quotes(base.curves, base.surface.quotes)
        before = self._grid_fits[underlying]

        def local_vol(t: ArrayLike, x: ArrayLike) -> Floats:
            return base.surface.local_vol(t, x) * after.local_vol(t, x) / before.local_vol(t, x)

        known = {notice.code for notice in before.notices}
        notices = tuple(notice for notice in after.notices if notice.code not in known)
        return Surface(
            after.quotes,
            base.surface.vols + after.vols - before.vols,
            base.surface.breaks,
            local_vol,
            notices,
        )
