"""The sizes of a portfolio that its cost depends on, and the cost of one run of its paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsv.pricing.book import MOST_ROWS, program_of, rows_of
from lsv.pricing.engine import OPERATIONS_PER_STEP, PADDING
from lsv.pricing.stops import WATCHED_STEPS
from lsv.products.resolved import ResolvedTrade

WORK_PER_LEVEL = 0.04  # on each step of a path
WORK_PER_TRADE = 35_000  # to read it and to answer, once
# On the host, in each run.
WORK_PER_KEY, WORK_PER_EVENT, WORK_PER_DATE = 150, 10_000, 30
BYTES_PER_TRADE, BYTES_PER_EVENT, BYTES_PER_DATE, BYTES_PER_KEY = 9000, 1500, 150, 24


@dataclass(frozen=True)
class BookSize:
    """`dates` counts every event at every time, and `stops` the distinct times. `keys` are the codes' inputs.

    `operations` and `constants` are over all dates, and so are `outputs`, which Greeks probe.
    """

    trades: int
    events: int
    dates: int
    stops: int
    keys: int
    operations: int
    constants: int
    outputs: int
    levels: int
    turns: int

    @classmethod
    def of(cls, trades: Sequence[ResolvedTrade], assets: int, has_rates: bool) -> "BookSize":
        rows = []
        for trade in trades:
            program = program_of(trade, assets, has_rates)
            for event in trade.events:
                code, count = program.code(event.number, "cash"), len(event.times)
                sizes = 1, len(code.lines), len(code.keys), len(program.outputs[event.number])
                rows.append((len(code.keys), *(count * size for size in sizes)))
        keys, dates, operations, constants, outputs = np.sum([(0,) * 5, *rows], axis=0).tolist()
        times = [event.times for trade in trades for event in trade.events if not event.is_loose]
        watches = {watch for trade in trades for watch in trade.watches}
        stops = len(np.unique(np.concatenate([[0.0], *times]))) + WATCHED_STEPS * len(
            {(w.start, w.end) for w in watches}
        )
        turns = 1 + sum(map(rows_of, trades)) // MOST_ROWS
        return cls(
            len(trades), len(rows), dates, stops, keys, operations, constants, outputs, len(watches), turns
        )

    def work(self, paths: float, batches: int, steps: float, step_work: float, slowness: float) -> float:
        """Without the model's tables. `step_work` is of one path, and `slowness` that of the back end."""
        per_path = steps * (step_work * self.turns + slowness * WORK_PER_LEVEL * self.levels)
        per_path += slowness * self.operations / OPERATIONS_PER_STEP
        on_host = WORK_PER_KEY * self.keys + WORK_PER_EVENT * self.events + WORK_PER_DATE * self.dates
        return (paths + PADDING * batches) * per_path + on_host

    @property
    def bytes(self) -> float:
        own = BYTES_PER_TRADE * self.trades + BYTES_PER_EVENT * self.events + BYTES_PER_DATE * self.dates
        return own + BYTES_PER_KEY * self.constants
