"""What a run will take. Work is in particle-steps of one Heston asset. benchmarks/costs.py checks it.

A request is costed in outline as it arrives, before anything large is allocated. Each `Plan` made from
it is costed again, on its own models and grids, before any particle moves.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_kernels.tables import BATCHES, BRIDGED, ESTIMATION_NODES, FACTORS, NODES
from lsv.arrays import Floats
from lsv.calibration import defaults
from lsv.calibration.defect_correction import MOST_PATH_FACTOR
from lsv.calibration.fit_settings import Fit
from lsv.calibration.plan import Plan
from lsv.calibration.results import Result, inputs_and_model
from lsv.fitting import targets as mixing
from lsv.models import LocalVol, Rates
from lsv.models.base import VarianceModel
from lsv.numerics import FilledNumerics, Numerics
from lsv.pricing.engine import GROUPS
from lsv.products.resolved import Portfolio
from lsv.reporter import STEP_OVERHEAD
from lsv.risk import particle_sweep, tangents
from lsv.risk.adjoint import MOST_GRADIENT_VALUES, SURFACE_WORK
from lsv.risk.moves import curve_points, given_yield
from lsv.risk.orders import SINGLE, VEGAS, GreekOrder, RiskSizes, count_runs
from lsv.risk.recalibration import has_particle_noise, replica_particles
from lsv.runs.pricing_cost import PricingCost
from lsv.simulation.hedging import PERIODS, PERIODS_PER_EXPIRY
from lsv.simulation.slices import STEP_FACTOR, Slices
from lsv.simulation.time_grid import GRADED_UNTIL, SAME_STOP, STEPS_PER_YEAR, knots
from lsv.surface.adjoint import FEWEST_SMILES
from lsv.surface.fit import fit_work

BASE_BYTES = 10 * 2**20
# Taking the early exercise premium out of a chain.
AMERICAN_WORK_PER_EXPIRY, AMERICAN_WORK_PER_QUOTE, AMERICAN_BYTES_PER_EXPIRY = 4e6, 1.5e4, 600_000
SURFACE_BYTES_PER_SMILE, SURFACE_BYTES_PER_QUOTE = 150_000, 7_000
# The model's fit. The work is for each parameter, and the first two for each expiry too.
FOURIER_WORK, CONDITIONAL_WORK, FIT_WORK_PER_QUOTE = 2e5, 2.5e6, 1000
FIT_BYTES_PER_EXPIRY, FIT_BYTES_PER_EXPIRY_PAIR, FIT_BYTES_PER_QUOTE = 400_000, 1000, 3000
BYTES_PER_ROW = 10_000  # the leverage, its target and the reply
BYTES_PER_STEP = 1_000  # tables
BYTES_PER_KNOT = 20_000  # the quantiles of one surface at a time
NUMPY_BYTES_PER_PARTICLE, NUMPY_SLOWNESS = 300, 20
WORK_PER_FACTOR, WORK_PER_HEDGE_PERIOD = 0.05, 15_000
FOREIGN_RATE_WORK = 1.4  # as a factor
RUNS_PER_DELTA = 5
SCENARIO_BYTES_PER_ROW, SCENARIO_BYTES_PER_QUOTE = 8_000, 100  # its result and its reply
BYTES_PER_REPLICA_ROW, BYTES_PER_GRADIENT_VALUE = 5_000, 48
TAPE_BYTES = 2**28
BYTES_PER_ID_CHARACTER = 12  # at worst: escaped, in the reply and in its copy
BYTES_PER_FIGURE = 300  # a price or a Greek with its error, in the result and the reply


@dataclass(frozen=True)
class Cost:
    """`reserve` is the most work that a repricing which misses, or is noisy, can add."""

    particle_steps: float = 0.0
    memory_bytes: float = 0.0
    reserve: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*(own + getattr(other, name) for name, own in vars(self).items()))


class _GridSize(NamedTuple):
    knots: int
    hedge_periods: float
    rows: float
    calibration_steps: float
    repricing_steps: float


@dataclass(frozen=True, eq=False)
class Workload:
    """A plan's sizes. It has a model for each asset, and the dates of every underlying in turn.

    Without `slices` the steps are estimated from the dates and the models.
    """

    expiries: Floats
    quotes: int
    models: Sequence[VarianceModel]
    rates: Rates
    numerics: Numerics
    ex_dates: Floats = field(default_factory=lambda: np.zeros(0))
    american_quotes: int = 0
    has_index: bool = False
    slices: Slices | None = None
    curve_points: int = 1  # of the longest

    @classmethod
    def of(cls, result: Result) -> "Workload":
        (inputs, model), members = inputs_and_model(result), result.members
        quotes = [
            part.repricing.quotes for part in (*members, *[result] * inputs.has_index) if part.repricing
        ]
        return cls(
            np.concatenate([np.unique(own.expiry[own.expiry > 0]) for own in quotes]),
            sum(map(len, quotes)),
            [asset.variance for asset in model.assets],
            inputs.rates,
            result.numerics,
            np.array([dividend.time for member in members for dividend in member.curves.dividends]),
            has_index=inputs.has_index,
            slices=replace(model.slices, repricing_times=model.fine_times()),
            curve_points=max(
                len(curve_points(own))
                for a in inputs.assets
                for own in (a.market.rate, given_yield(a.market))
            ),
        )

    def knowing(self, plan: Plan | None) -> "Workload":
        return replace(self, models=plan.models, slices=plan.slices[0]) if plan else self

    def with_numerics(self, **changes: object) -> "Workload":
        return replace(self, numerics=self.numerics.model_copy(update=changes))

    def reaching(self, horizon: float) -> "Workload":
        return self.with_numerics(horizon=horizon) if horizon > self._filled.horizon + SAME_STOP else self

    def calibration(self) -> Cost:
        """The work of the first pass and its repricing, and the most memory that any round takes."""
        filled, size, paths = self._filled, self._grid(), self._filled.repricing_paths
        american = self._smiles * self.american_quotes / max(self.quotes, 1)
        reading = AMERICAN_WORK_PER_EXPIRY * american + AMERICAN_WORK_PER_QUOTE * self.american_quotes
        members = [*self.models, *[LocalVol()] * self.has_index]
        steps, periods = (size.repricing_steps, size.hedge_periods) if paths else (0.0, 0.0)
        solving = self._solving(filled.particles)
        sample = self._step_work(paths) * steps + len(members) * WORK_PER_HEDGE_PERIOD * periods
        # The first repricing and its probes. Then a finer one for each refinement, a last, and its probes.
        rounds = filled.max_refinements if paths else 0
        repricings = 2 + (STEP_FACTOR * (rounds + 1) + 1 if rounds else 0)
        samples = repricings * (MOST_PATH_FACTOR if self.numerics.repricing_paths is None else 1)

        most_steps = max(size.calibration_steps, steps * (STEP_FACTOR if filled.max_refinements else 1))
        temporaries = NUMPY_BYTES_PER_PARTICLE if filled.backend == "numpy" else 0
        memory = (
            BASE_BYTES
            + self._surface_bytes
            + AMERICAN_BYTES_PER_EXPIRY * american
            + BYTES_PER_KNOT * size.knots
        )
        memory += sum(
            (4 * (FACTORS + model.most_factors + BRIDGED) + temporaries) * max(filled.particles, paths)
            + (BYTES_PER_STEP + 3 * 8 * model.most_factors**2) * most_steps
            + BYTES_PER_ROW * size.rows
            + 8 * BATCHES * ESTIMATION_NODES * periods
            for model in members
        )
        return Cost(reading + solving + sample, memory, (samples - 1) * sample + rounds * solving)

    def fit(self, fit: Fit | None, targets: Portfolio | None) -> Cost:
        if fit is None:
            return Cost()
        expiries, quotes = len(np.unique(self.expiries)), self.quotes / len(self.models)
        work = sum(
            len(model.fit_ranges(0.2, 0.2))
            * (
                expiries * (CONDITIONAL_WORK if model.is_lognormal else FOURIER_WORK)
                + FIT_WORK_PER_QUOTE * quotes
            )
            for model in self.models
        )
        memory = (
            FIT_BYTES_PER_EXPIRY + FIT_BYTES_PER_EXPIRY_PAIR * expiries
        ) * expiries + FIT_BYTES_PER_QUOTE * quotes
        if not targets:
            return Cost(work, memory)
        pricing = self.pricing(targets, None, 0)
        rounds = sum([self.calibration() + pricing] * (mixing.ROUNDS - 1), pricing)
        small = self.with_numerics(horizon=targets.horizon).scenarios(1) + pricing
        runs = 1 + mixing.RESPONSES * len(mixing.NODES) * len({trade.expiry for trade in targets.trades})
        return Cost(
            work + rounds.particle_steps + runs * small.particle_steps / mixing.DIVISOR,
            memory,
            rounds.reserve,
        )

    def scenarios(self, count: int) -> Cost:
        rows = self._grid().rows * (len(self.models) + self.has_index)
        memory = SCENARIO_BYTES_PER_ROW * rows + SCENARIO_BYTES_PER_QUOTE * self.quotes
        return Cost(count * self._solving(self._filled.particles), count * memory)

    def pricing(
        self, portfolio: Portfolio, risk: GreekOrder | None, scenarios: int, cash_flows: bool = False
    ) -> Cost:
        """Without the calibrations of the base and of the scenarios."""
        paths, assets, trades = self._filled.pricing_paths, len(self.models), len(portfolio.trades)
        horizon, greeks = max(portfolio.horizon, defaults.SHORTEST_HORIZON), risk.greeks if risk else []
        steps = paths, self._grid(horizon).repricing_steps, self._path_work(assets > 1), self._slowness
        runs = PricingCost(portfolio, self.models, len(self.rates), *steps)
        work, fits, sweeps = runs.prices(1 + scenarios), 0.0, Cost()
        if self._is_noisy:
            work, fits = work + runs.particle_noise(), self._replicas(horizon)
        sizes = self._risk_sizes(risk, horizon, RUNS_PER_DELTA * runs.groups)
        if risk and greeks:
            counted, columns = count_runs(greeks, sizes), trades if risk.greeks_of == "trades" else 1
            work += runs.greeks(counted.full, counted.light) + counted.sweeps * runs.sweeps(columns)
            fits += (counted.full + counted.light) * self._replicas(horizon)
            sweeps = self.sweeps(columns, horizon, greeks) if counted.sweeps else sweeps

        by_quote = self.quotes * len({"vega_by_quote", "vega_by_pillar"} & {*greeks})
        by_pair = assets**2 // 2 * len({"cross_gamma", "correlation"} & {*greeks})
        by_asset = assets * sum(max(sizes.points, sizes.parameters) for name in greeks if name not in SINGLE)
        figures = 1 + len(greeks) + ("vega_by_expiry" in greeks) * len(np.unique(self.expiries))
        figures += by_quote + by_pair + by_asset
        most_paths = max(paths, defaults.MOST_CHOSEN_PATHS * bool(self.numerics.pricing_std_error))
        memory = runs.memory(most_paths, bool(greeks), cash_flows)
        with_greeks = 1 if risk and risk.greeks_of == "total" else trades + 1
        memory += BYTES_PER_ID_CHARACTER * (1 + scenarios) * sum(len(str(own.id)) for own in portfolio.trades)
        memory += BYTES_PER_FIGURE * (
            (1 + scenarios) * trades + figures * with_greeks + cash_flows * runs.dates
        )
        refits = self._surface_bytes if greeks or scenarios or self._is_noisy else 0.0
        refits += self._is_noisy * GROUPS * BYTES_PER_REPLICA_ROW * assets * self._grid(horizon).rows
        finer = STEP_FACTOR - 1 if self.numerics.max_refinements else 0
        return Cost(work + fits, memory + refits, finer * work) + sweeps

    def sweeps(self, columns: int, horizon: float, greeks: Collection[str] = ("vega",)) -> Cost:
        """Of the particles and the surfaces' fits, for so many gradients by the leverage."""
        size, fit = self._grid(horizon), fit_work(self._smiles, self.quotes)
        alone, joint = (
            particle_sweep.group_particles(self._filled.particles, n) for n in (1, len(self.models))
        )
        step = self._is_noisy * alone * self._path_work(False) + self.has_index * joint * self._path_work(
            True
        )
        step = GROUPS * (
            particle_sweep.runs_for(columns + 1) * step + tangents.PILOT_PATHS * self._path_work(False)
        )
        fits = (
            1
            + SURFACE_WORK * bool(VEGAS & {*greeks})
            + self.quotes * ("vega_by_pillar" in greeks) / len(self.models)
        )
        values = min(
            GROUPS * NODES * size.rows * (len(self.models) + self.has_index) * columns,
            2 * MOST_GRADIENT_VALUES,
        )
        memory = TAPE_BYTES + BYTES_PER_GRADIENT_VALUE * values
        return Cost(step * size.repricing_steps + fits * fit, memory)

    def _risk_sizes(self, risk: GreekOrder | None, horizon: float, ladder: int) -> RiskSizes:
        expiries, underlyings = np.unique(self.expiries), len(self.models) + self.has_index
        reached = min(max(int(np.searchsorted(expiries, horizon)) + 2, FEWEST_SMILES), len(expiries))
        bumped = underlyings * bool(risk and risk.greeks_by == "bump")
        quotes = -(-self.quotes * reached // (underlyings * len(expiries)))
        return RiskSizes(len(self.models), bumped, ladder, reached, quotes, self.curve_points)

    def _replicas(self, horizon: float) -> float:
        """The work of the surfaces' fits, and of their replicas of the calibration."""
        passes = (GROUPS if self._is_noisy else 1) * self._grid(horizon).calibration_steps
        particles = replica_particles(self._filled.particles)
        return fit_work(self._smiles, self.quotes) + passes * self._step_work(particles)

    @property
    def _is_noisy(self) -> bool:
        return has_particle_noise(self.models, self.rates, self.has_index)

    @cached_property
    def _filled(self) -> FilledNumerics:
        last = float(self.expiries.max())
        return defaults.fill_numerics(self.numerics, last, self.models, self.rates, self.has_index)

    @property
    def _slowness(self) -> float:
        return NUMPY_SLOWNESS if self.numerics.backend == "numpy" else 1

    @property
    def _smiles(self) -> int:
        return min(len(self.expiries), self.quotes)

    @property
    def _surface_bytes(self) -> float:
        return SURFACE_BYTES_PER_SMILE * self._smiles + SURFACE_BYTES_PER_QUOTE * self.quotes

    def _grid(self, horizon: float | None = None) -> _GridSize:
        filled, horizon = self._filled, horizon or self._filled.horizon
        fixed, is_divided = knots(np.append(self.expiries, self.ex_dates), horizon), filled.substeps == "auto"
        graded_years = horizon + GRADED_UNTIL * (2 + max(np.log(min(GRADED_UNTIL, horizon) / fixed[1]), 0))
        rows = filled.steps_per_year * (horizon if filled.time_grid == "uniform" else graded_years) + len(
            fixed
        )
        factor = float(defaults.step_factors(self.models, horizon)(np.linspace(0.0, horizon, 9)[1:]).mean())
        needed = max(rows, max(filled.steps_per_year * is_divided, STEPS_PER_YEAR) * factor * graded_years)
        periods = min(
            PERIODS + PERIODS_PER_EXPIRY * len(knots(self.expiries, horizon)), 2 * STEP_FACTOR * needed
        )
        if self.slices and horizon <= self.slices.times[-1] + SAME_STOP:
            own = self.slices.until(horizon)
            grids = own.times, own.calibration_times, own.repricing_times
            return _GridSize(len(fixed), periods, *(len(times) - 1 for times in grids))
        return _GridSize(len(fixed), periods, rows, needed if is_divided else rows, 2 * needed)

    def _path_work(self, is_joint: bool) -> float:
        """Of one step of one particle or path."""
        work = sum(1 + WORK_PER_FACTOR * max(model.most_factors - 1, 0) for model in self.models)
        if is_joint:  # The cost of correlating the assets grows with their number.
            work = (work + 1) * (1.5 + len(self.models) / 200)
        return work * (FOREIGN_RATE_WORK if self.rates.foreign_rate else 1) * self._slowness

    def _step_work(self, particles: int) -> float:
        return (
            self._path_work(self.has_index) * particles + (len(self.models) + self.has_index) * STEP_OVERHEAD
        )

    def _solving(self, particles: int) -> float:
        """The work of the surfaces' fits and of one pass of the particles."""
        return (
            fit_work(self._smiles, self.quotes) + self._step_work(particles) * self._grid().calibration_steps
        )
