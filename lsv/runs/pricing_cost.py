"""The work and memory of a portfolio's runs of paths, in the units of `cost.py`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lsv.models.base import VarianceModel
from lsv.pricing import exercise
from lsv.pricing.book import MOST_ROWS, REGRESSED_ASSETS, program_of, rows_of
from lsv.pricing.engine import GROUPS, OPERATIONS_PER_STEP, PADDING, RECORDING_WORK, SWEEP_WORK, batch_count
from lsv.pricing.stops import WATCHED_STEPS
from lsv.pricing.wings import wing_paths
from lsv.products.resolved import Portfolio
from lsv.risk import ramps
from lsv.risk.adjoint import TRADES_A_TAPE
from lsv.risk.bumps import SHARED_STEPS
from lsv.risk.hedges import HEDGE_PATHS, TRADES_AT_ONCE
from lsv.risk.particle_noise import noise_paths
from lsv.risk.path_counts import light_paths, sweep_paths

WORK_PER_LEVEL = 0.04  # on each step of a path
WORK_PER_TRADE, WORK_PER_REPLAYED = (
    35_000,
    500,
)  # once: to read a trade and answer, and an operation of its past
WORK_PER_KEY, WORK_PER_EVENT, WORK_PER_DATE = 150, 10_000, 30  # on the host, in each run
TABLE_WORK, TABLE_BYTES = 300, 620  # of one asset's step
BYTES_PER_TRADE, BYTES_PER_EVENT, BYTES_PER_DATE, BYTES_PER_KEY = 9000, 1500, 150, 24
BYTES_PER_SUM = 48  # of an output in a batch, with the copies that a control variate takes
# Of a value that the regression keeps, and of one of its paths for each asset.
WORK_PER_RECORD, BYTES_PER_RECORD, BYTES_PER_REGRESSED_PATH = 15, 6, 1500


class PricingCost:
    """`steps` are the model's own, `step_work` is that of one path, and `slowness` that of the back end."""

    def __init__(
        self,
        portfolio: Portfolio,
        models: Sequence[VarianceModel],
        rates: int,
        paths: int,
        steps: float,
        step_work: float,
        slowness: float,
    ) -> None:
        self.portfolio, self.trades, self.paths = portfolio, portfolio.trades, paths
        self.factors, self.step_work = np.array([model.most_factors for model in models]), step_work
        sizes: list[tuple[int, ...]] = [(0,) * 5]
        for trade in self.trades:
            program = program_of(trade, len(models), rates)
            for event in trade.events:
                code = program.code(event.number, "cash")
                each_time = 1, len(code.lines), len(code.keys), len(program.outputs[event.number])
                sizes.append((len(code.keys), *(len(event.times) * size for size in each_time)))
        keys, self.dates, operations, self.constants, self.outputs = np.sum(sizes, axis=0).tolist()
        self.events = len(sizes) - 1
        self.times = [event.times for trade in self.trades for event in trade.events if not event.is_loose]
        watches = {watch for trade in self.trades for watch in trade.watches}
        windows = len({(watch.start, watch.end) for watch in watches})
        stops = len(np.unique(np.concatenate([[0.0], *self.times]))) + WATCHED_STEPS * windows
        self.steps = steps * (2 if watches else 1) + stops

        turns = 1 + sum(map(rows_of, self.trades)) // MOST_ROWS
        payoffs = slowness * (WORK_PER_LEVEL * len(watches) * self.steps + operations / OPERATIONS_PER_STEP)
        self.path_work = turns * self.steps * step_work + payoffs
        self.host_work = WORK_PER_KEY * keys + WORK_PER_EVENT * self.events + WORK_PER_DATE * self.dates
        callables = (trade for trade in self.trades if trade.has_offers)
        self.regressions = [exercise.regression_size(trade, len(models), rates, paths) for trade in callables]
        self.regressed_assets = min(len(models), REGRESSED_ASSETS)

    def prices(self, markets: int) -> float:
        """On this many markets: the base, and the scenarios."""
        records = sum(values * paths for values, paths in self.regressions)
        rules = np.ceil(records / exercise.MOST_VALUES) * self._run(min(self.paths, exercise.MOST_PATHS))
        rules += WORK_PER_RECORD * self.regressed_assets * records
        once = WORK_PER_TRADE * len(self.trades) + WORK_PER_REPLAYED * self.portfolio.replayed
        return float(once + markets * (self._run(self.paths) + rules) + 2 * self._run(wing_paths(self.paths)))

    def particle_noise(self) -> float:
        return self._run(GROUPS * noise_paths(self.paths))

    def sweeps(self, columns: int) -> float:
        """Back along the paths, for the total or for each trade."""
        tapes = -(-columns // TRADES_A_TAPE)
        paths = sweep_paths(self.paths, self.is_watched, len(self.trades), columns > 1)
        recordings = tapes * RECORDING_WORK * self._run(paths, 1 / tapes)
        return recordings + columns * SWEEP_WORK * self._run(paths, 1 / columns)

    def greeks(self, full: int, light: int) -> float:
        """Of these numbers of runs, on all the paths and on fewer, and of what prepares them."""
        parts = -(-len(self.trades) // TRADES_AT_ONCE)
        work = self._run(ramps.PROBING_PATHS) + 2 * self._run(ramps.CHECKING_PATHS)
        work += parts * self._run(min(self.paths, HEDGE_PATHS), 1 / parts)
        return (
            work
            + full * self._run(self.paths, 1 / self.groups)
            + light * self._run(light_paths(self.paths, self.is_watched))
        )

    @cached_property
    def is_watched(self) -> bool:
        return any(trade.watches for trade in self.trades)

    @cached_property
    def groups(self) -> int:
        """Trades of very different lives are bumped apart: their total vols go with the root of time."""
        if not (firsts := [times[times > 0][0] for times in self.times if times[-1] > 0]):
            return 1
        return min(
            len(self.trades), 1 + int(np.log(self.portfolio.horizon / min(firsts)) / np.log(SHARED_STEPS**2))
        )

    def memory(self, most_paths: int, has_greeks: bool, cash_flows: bool) -> float:
        sums = (
            batch_count(most_paths) * (len(self.trades) + cash_flows * self.dates) + has_greeks * self.outputs
        )
        book = (
            BYTES_PER_TRADE * len(self.trades) + BYTES_PER_EVENT * self.events + BYTES_PER_DATE * self.dates
        )
        book += BYTES_PER_KEY * self.constants + BYTES_PER_SUM * sums
        step = TABLE_BYTES * (len(self.factors) + 1) + 3 * 8 * (
            self.factors.max() ** 2 + 2 * self.factors.sum()
        )
        records = [values * paths for values, paths in self.regressions]
        rules = BYTES_PER_RECORD * min(sum(records), max([exercise.MOST_VALUES, *records]))
        rules += (
            BYTES_PER_REGRESSED_PATH * self.regressed_assets * max([0, *(own for _, own in self.regressions)])
        )
        return float(book + self.steps * step + rules)

    def _run(self, paths: int, share: float = 1.0) -> float:
        """With this `share` of the trades."""
        tables = self.steps * TABLE_WORK * float(np.sum(1 + self.factors**2 / 8))
        per_path = share * self.path_work + (1 - share) * self.steps * self.step_work
        return tables + share * self.host_work + (paths + PADDING * batch_count(paths)) * per_path
