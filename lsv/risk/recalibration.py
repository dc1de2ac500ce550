"""Calibrates again to a shifted market, so that nothing but the shift sets the result apart from the base.

The time grid, the random numbers, the model's parameters and the defect correction are the base's.
"""

from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import closing
from copy import copy
from dataclasses import replace
from itertools import islice, repeat
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.cpu.backend import default_threads
from gpu_kernels.protocol import Backend
from lsv.arrays import Floats
from lsv.calibration.assembly import assemble, describe_run
from lsv.calibration.defaults import fill_numerics
from lsv.calibration.defect_correction import Round
from lsv.calibration.inputs import Inputs
from lsv.calibration.particle_method import LeverageSolution
from lsv.calibration.plan import Plan, breaks_of, fit_markets
from lsv.calibration.rate_timing import timed_by_rates
from lsv.calibration.results import Result, inputs_and_model
from lsv.calibration.solver import Solution, Solver
from lsv.market.local_vol import LocalVolGrid
from lsv.market.market import Market, MarketCurves
from lsv.market.quotes import Quotes
from lsv.models import LocalVol, Rates
from lsv.models.base import VarianceModel
from lsv.pricing.engine import GROUPS
from lsv.products.history import INDEX
from lsv.reporter import Reporter
from lsv.risk.shifts import Shift, shift_inputs, shift_quotes, years_of
from lsv.simulation.nodes import NodeLayout
from lsv.simulation.quantiles import SpotQuantiles
from lsv.simulation.time_grid import SAME_TIME, knots
from lsv.surface.fit import fit_each, fit_quotes
from lsv.surface.surface import Surface

# A replica has a share of the particles. The sampling errors on either side of a difference all but cancel.
PARTICLE_DIVISOR, FEWEST_PARTICLES = 16, 2**13
STREAMS_APART = 2**12
PLANS_AT_ONCE = 32
MOST_KEPT = 2 * GROUPS

_Kept = dict[Hashable, dict[int, LeverageSolution]]
_UNMOVED: WeakKeyDictionary[Any, _Kept] = WeakKeyDictionary()
"""For a calibrated model, while it lives: the latest solutions of its own markets, by their settings."""


def replica_particles(particles: int) -> int:
    return max(particles // PARTICLE_DIVISOR, min(particles, FEWEST_PARTICLES))


def has_particle_noise(models: Sequence[VarianceModel], rates: Rates, has_index: bool) -> bool:
    return bool(rates or has_index or not all(isinstance(model, LocalVol) for model in models))


class Move(NamedTuple):
    """Shifted inputs, still with the old quotes, and the curves and quotes of each underlying that moves."""

    inputs: Inputs
    markets: dict[int, tuple[MarketCurves, Quotes]]
    years: float


class Recalibration:
    """`base` is the plan of the result, without a repricing."""

    def __init__(self, result: Result, backend: Backend) -> None:
        given, self.model = inputs_and_model(result)
        self.names, self.backend = result.names, backend
        models = [asset.variance for asset in self.model.assets]
        numerics = fill_numerics(result.numerics, given.last_expiry, models, given.rates, given.has_index)
        changes = {"repricing_paths": 0, "particles": numerics.particles}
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
        self.is_noisy = has_particle_noise(models, given.rates, given.has_index)
        self._unmoved = _UNMOVED.setdefault(result.dynamics, {})
        self._grid_fits: dict[int, Surface] = {}

    def name_of(self, underlying: int) -> str | None:
        return [*self.names, INDEX][underlying] if self.names else None

    def shifted(self, shift: Shift) -> Plan:
        """An underlying that does not move keeps the base's fitted market."""
        (plan,) = self.each_shifted([shift])
        return plan

    def each_shifted(self, shifts: Iterable[Shift]) -> Iterator[Plan]:
        """A few are fitted at a time, on several cores."""
        left = iter(shifts)
        while some := list(islice(left, PLANS_AT_ONCE)):
            plans = iter(list(self.plans([self.moved(shift) for shift in some if not shift.is_zero])))
            yield from (self.base if shift.is_zero else next(plans) for shift in some)

    def moved(self, shift: Shift) -> Move:
        base, inputs, moved = self.base, shift_inputs(self.base.inputs, shift), {}
        moves = [
            new.market is not old.market for new, old in zip(inputs.assets, base.inputs.assets, strict=True)
        ]
        moves.append(any(moves))
        years = years_of(shift.days, base.inputs)
        for number, (market, vols) in enumerate(zip(base.markets, shift.vols or repeat(0.0), strict=False)):
            if moves[number] or np.any(vols) or number in shift.quotes:
                curves, quotes = inputs.curves[number], shift.quotes.get(number, market.surface.quotes)
                with inputs.within(number):
                    quotes = shift_quotes(quotes, market.curves, curves, vols, shift.sticky, years)
                moved[number] = curves.with_surface(quotes) if isinstance(curves, Market) else curves, quotes
        return Move(inputs, moved, years)

    def plans(self, moves: Sequence[Move]) -> Generator[Plan, None, None]:
        """In turn, while later surfaces are fitted on other cores. Close it if it is left unfinished."""
        to_fit = [market for move in moves for market in move.markets.values()]
        with closing(fit_each(to_fit, default_threads())) as fits:
            for move in moves:
                yield self._plan(move, fits)

    def calibrate(self, plan: Plan, reporter: Reporter) -> Result:
        return self._assembled(self._solve(self._laid_out(plan, np.inf), reporter, 0), reporter)

    def warnings_of(self, solution: Solution) -> set[str]:
        result = self._assembled(solution, Reporter(None))
        return {warning.code for each in (result, *result.members) for warning in each.warnings}

    def replicas(self, plan: Plan, reporter: Reporter, until: float) -> list[Solution]:
        """One for each of the `GROUPS`, on a few particles of its own, as far as the row that holds `until`.

        Without the particles' noise there is only one.
        """
        numerics = plan.numerics.model_copy(update={"particles": replica_particles(plan.numerics.particles)})
        plan, found = replace(self._laid_out(plan, until), numerics=numerics), []
        reporter.budget.charge(sum(market.work for market in plan.markets if market not in self.base.markets))
        for group in range(count := GROUPS if self.is_noisy else 1):
            with reporter.part(group, count):
                found.append(self._solve(plan, reporter, STREAMS_APART * (group + 1)))
        return found

    def around(self, plan: Plan) -> "Recalibration":
        """With `plan` for its base. It keeps what is solved of the assets that have not moved."""
        moved, stays = (
            copy(self),
            [new is old for new, old in zip(plan.markets, self.base.markets, strict=True)],
        )
        moved.base, moved._unmoved = (
            plan,
            {
                key: {number: own for number, own in kept.items() if stays[number]}
                for key, kept in list(self._unmoved.items())
            },
        )
        return moved

    def is_fitted(self, underlying: int) -> bool:
        return not isinstance(self.base.inputs.surfaces[underlying], LocalVolGrid)

    def _assembled(self, solution: Solution, reporter: Reporter) -> Result:
        return assemble(Round.unchecked(solution), describe_run(self.backend, solution.plan, 0, reporter))

    def _plan(self, move: Move, fits: Iterator[Surface]) -> Plan:
        (inputs, moved, years), base = move, self.base
        markets, surfaces = list(base.markets), base.inputs.surfaces
        for number, (curves, quotes) in moved.items():
            rates = inputs.rates if markets[number].fx is None else Rates()
            with inputs.within(number):
                surface = self._as_base(number, next(fits), rates, years)
            markets[number] = replace(markets[number], curves=curves, surface=surface, rates=rates)
            surfaces[number] = quotes
        pairs = zip(inputs.assets, surfaces, strict=False)
        assets = tuple(replace(asset, market=asset.market.with_surface(own)) for asset, own in pairs)
        inputs = replace(inputs, assets=assets, index_surface=surfaces[-1] if inputs.has_index else None)
        plan = replace(base, inputs=inputs, markets=markets, models=cast(list[VarianceModel], inputs.models))
        if not years:
            return plan
        fixed = knots(breaks_of(base.markets), base.numerics.horizon)
        slices = [own.later(years, fixed[fixed > years + SAME_TIME][0]) for own in base.slices]
        return replace(
            plan, slices=slices, numerics=base.numerics.model_copy(update={"horizon": inputs.horizon})
        )

    def _laid_out(self, plan: Plan, until: float) -> Plan:
        """The nodes follow each shifted market's law, smoothly."""
        times = plan.slices[0]
        fixed = knots(breaks_of(plan.markets), float(times.times[-1]))
        layouts = (
            NodeLayout.around(SpotQuantiles(market.surface.local_vol, fixed)) for market in plan.markets
        )
        return replace(plan, slices=[replace(times.until(until), layout=layout) for layout in layouts])

    def _solve(self, plan: Plan, reporter: Reporter, first_stream: int) -> Solution:
        """An asset that has not moved is solved only once."""
        key, base = (self.backend.name, plan.numerics, len(plan.slices[0].times), first_stream), self.base
        unmoved = {
            number: market
            for number, (market, model) in enumerate(zip(plan.markets, plan.models, strict=False))
            if market is base.markets[number] and model is base.models[number]
        }
        kept = self._unmoved.pop(key, {})
        known = {market: kept[number] for number, market in unmoved.items() if number in kept}
        solution = Solver(self.backend, reporter, known, first_stream).solve(plan)
        if kept := kept | {number: solution.assets[number] for number in unmoved}:
            self._unmoved[key] = kept
        for oldest in list(self._unmoved)[:-MOST_KEPT]:
            self._unmoved.pop(oldest, None)
        return solution

    def _as_base(self, underlying: int, after: Surface, rates: Rates, years: float) -> Surface:
        """A fit of shifted quotes, made into a surface in the way of the base's."""
        base = self.base.markets[underlying]
        if self.is_fitted(underlying):
            return timed_by_rates(after, rates)
        # A grid's quotes are its own prices. It is scaled by what the shift does to a fit of those.
        if underlying not in self._grid_fits:
            self._grid_fits[underlying] = fit_quotes(base.curves, base.surface.quotes)
        before = self._grid_fits[underlying]

        def local_vol(t: ArrayLike, x: ArrayLike) -> Floats:
            then = np.add(t, years)
            return base.surface.local_vol(then, x) * after.local_vol(t, x) / before.local_vol(then, x)

        known = {notice.code for notice in before.notices}
        notices = tuple(notice for notice in after.notices if notice.code not in known)
        return Surface(
            after.quotes,
            base.surface.vols + after.vols - before.vols,
            base.surface.breaks[base.surface.breaks > years + SAME_TIME] - years,
            local_vol,
            notices,
        )
