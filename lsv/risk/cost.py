"""What scenarios, prices and Greeks will take, known before anything large is allocated."""

from collections.abc import Collection, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property

import numpy as np

from lsv.arrays import Floats
from lsv.calibration import defaults
from lsv.calibration.cost import Cost, Posed, Steps, count_steps, estimate_cost, work_per_step
from lsv.calibration.defaults import PRICING_PATHS
from lsv.calibration.defect_correction import STEP_FACTOR
from lsv.models import ShortRate
from lsv.models.base import VarianceModel
from lsv.numerics import Numerics
from lsv.pricing.monte_carlo import LARGEST_BATCH, MOST_TRADES, batch_count
from lsv.products.portfolio import Portfolio
from lsv.risk.bumps import SHARED_STEPS
from lsv.risk.greeks import PARTICLE_DIVISOR, PATH_DIVISOR, count_runs, fewer
from lsv.risk.hedges import DEVIATIONS
from lsv.simulation.slices import Slices
from lsv.simulation.time_grid import SAME_STOP
from lsv.surface.cost import fit_bytes, fit_work

BASE_BYTES = 10 * 2**20
# Taking the early exercise premium out of a chain.
AMERICAN_WORK_PER_EXPIRY, AMERICAN_WORK_PER_QUOTE, AMERICAN_BYTES_PER_EXPIRY = 4e6, 1.5e4, 600_000
RUNS_PER_DELTA = 5
SCENARIO_BYTES_PER_ROW, SCENARIO_BYTES_PER_QUOTE = 8_000, 100  # its result and its reply
BYTES_PER_TRADE_PATH = 32
BYTES_PER_FIGURE = 300  # a price or a Greek with its error, in the result and the reply


@dataclass(frozen=True, eq=False)
class Workload:
    """A calibration in outline. It has a model for each asset, and the dates of every underlying in turn."""

    expiries: Floats
    quotes: int
    models: Sequence[VarianceModel]
    short_rate: ShortRate | None
    numerics: Numerics
    ex_dates: Floats = field(default_factory=lambda: np.zeros(0))
    american_quotes: int = 0
    slices: Slices | None = None

    def knowing(self, posed: Posed | None) -> "Workload":
        return replace(self, models=posed.models, slices=posed.slices) if posed else self

    def calibration(self) -> Cost:
        american = self._smiles * self.american_quotes / max(self.quotes, 1)
        reading = Cost(
            AMERICAN_WORK_PER_EXPIRY * american + AMERICAN_WORK_PER_QUOTE * self.american_quotes,
            AMERICAN_BYTES_PER_EXPIRY * american,
        )
        surfaces = Cost(self._fit_work, BASE_BYTES + fit_bytes(self._smiles, self.quotes))
        may_add_paths = self.numerics.repricing_paths is None
        rounds = estimate_cost(self._steps(), self.models, self._filled, may_add_paths, self._fit_work)
        return total(reading, surfaces, rounds)

    def scenarios(self, count: int) -> Cost:
        grids = len(self.models) + (len(self.models) > 1)
        memory = SCENARIO_BYTES_PER_ROW * self._steps().rows * grids + SCENARIO_BYTES_PER_QUOTE * self.quotes
        return Cost(count * (self._fit_work + self._run(self._filled.particles)), count * memory)

    def pricing(self, portfolio: Portfolio, greeks: Collection[str], scenarios: int) -> Cost:
        """Without the calibrations of the base and of the scenarios."""
        trades, paths = portfolio.trades, self.numerics.pricing_paths or PRICING_PATHS
        horizon = max(portfolio.horizon, defaults.SHORTEST_HORIZON)
        lives = {trade.expiry for trade in trades if trade.expiry} or {horizon}
        hedges = min(len(DEVIATIONS) * len(lives) + len(trades), self.quotes) if greeks else 0
        turns = -(-(len(trades) + hedges) // MOST_TRADES)
        stops = {t for trade in trades for t in trade.payoff.times}
        levels = {(trade.underlying, level) for trade in trades for level in trade.payoff.watched}
        steps = (self._steps(horizon).repricing + len(stops)) * work_per_step(
            self.models, self.numerics.backend
        )
        steps *= 2 if levels else 1
        looks = sum(len(trade.payoff.times) for trade in trades)
        per_path = steps * (turns + len(levels) / len(self.models) / 4) + looks

        # Trades of very different lives are bumped apart: their total vols go with the root of time.
        groups = min(len(lives), 1 + int(np.log(horizon / min(lives)) / np.log(SHARED_STEPS**2)))
        expiries = np.unique(self.expiries)
        reached = min(int(np.searchsorted(expiries, horizon)) + 2, len(expiries))
        full, light = count_runs(greeks, RUNS_PER_DELTA * groups, len(self.models), reached)
        assert self._filled.particles
        again = self._fit_work + self._run(fewer(self._filled.particles, PARTICLE_DIVISOR), horizon)
        all_paths = (1 + scenarios + full) * paths + light * fewer(paths, PATH_DIVISOR)

        figures = 1 + scenarios + len(greeks) + ("vega_by_expiry" in greeks) * len(expiries)
        figures += len(self.models) * sum(name.endswith("_by_asset") for name in greeks)
        riding = LARGEST_BATCH * min(len(trades), MOST_TRADES) + 2 * batch_count(paths) * len(trades)
        memory = BYTES_PER_TRADE_PATH * riding + BYTES_PER_FIGURE * figures * len(trades)
        refits = fit_bytes(self._smiles, self.quotes) if greeks or scenarios else 0.0
        finer = STEP_FACTOR - 1 if self.numerics.max_refinements else 0
        return Cost(
            all_paths * per_path + (full + light) * again, memory + refits, finer * all_paths * per_path
        )

    @cached_property
    def _filled(self) -> Numerics:
        return defaults.fill_numerics(self.numerics, float(self.expiries.max()), self.models, self.short_rate)

    @property
    def _smiles(self) -> int:
        return min(len(self.expiries), self.quotes)

    @property
    def _fit_work(self) -> float:
        return fit_work(self._smiles, self.quotes)

    def _steps(self, horizon: float | None = None) -> Steps:
        until = self._filled.model_copy(update={"horizon": horizon or self._filled.horizon})
        steps = count_steps(self.expiries, self.ex_dates, self.models, until)
        if self.slices and until.horizon and until.horizon <= self.slices.times[-1] + SAME_STOP:
            return steps.on(self.slices.until(until.horizon))
        return steps

    def _run(self, particles: int | None, horizon: float | None = None) -> float:
        """The work of the particles alone."""
        numerics = self._filled.model_copy(update={"particles": particles, "repricing_paths": 0})
        return estimate_cost(self._steps(horizon), self.models, numerics).particle_steps


def total(*costs: Cost) -> Cost:
    return Cost(*map(sum, zip(*map(astuple, costs), strict=True)))
