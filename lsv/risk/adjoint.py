"""The chain of adjoints: from prices to the leverage, from that to the local vol, and on to the quotes.

Gradients have the `GROUPS` on their first axis. Each has its own paths and replica of the leverage.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpu_kernels.tables import NODES
from lsv.arrays import Floats
from lsv.calibration.plan import Plan
from lsv.calibration.rate_timing import timed_by_rates
from lsv.calibration.solver import Solution
from lsv.pricing.book import MOST_ROWS, Book, in_turns, rows_of
from lsv.pricing.engine import GROUPS, PRICING, Engine, batch_count
from lsv.products.resolved import Portfolio
from lsv.risk.particle_sweep import MOST_PARTICLES, ParticleSweep
from lsv.risk.recalibration import has_particle_noise
from lsv.surface.adjoint import pull_to_quotes
from lsv.surface.time_change import LocalVolFunction

TRADES_A_TAPE = 8  # A sweep passes over the others' entries, and more would cost it more than a new tape.
MOST_GRADIENT_VALUES = 2**23  # on the host at once. More trades take further turns
SURFACE_WORK = 10  # of the surface's adjoint, in fits


def price_gradients(
    portfolio: Portfolio, engine: Engine, paths: int, by_trade: bool
) -> Iterator[tuple[Floats, Floats]]:
    """As `Simulation.split_gradient` gives them, for the total or for some trades at a time."""
    model, trades = engine.lay_out(portfolio.trades), portfolio.trades
    samples = engine.samples(paths, batch_count(paths), PRICING)
    at_once = max(MOST_GRADIENT_VALUES // (GROUPS * model.rows * len(model.markets) * NODES), 1)
    least = -(-MOST_ROWS // min(TRADES_A_TAPE, at_once)) * by_trade
    turns, held = list(in_turns([max(rows_of(trade), least) for trade in trades], MOST_ROWS)), []
    for number, part in enumerate(turns):
        book = Book(trades[part], model, portfolio.spots)
        notionals = [trade.script.notional for trade in trades[part]]
        seeds = np.diag(notionals) if by_trade else np.array([notionals])
        with engine.reporter.part(number, len(turns)):
            held.append(book.simulation.split_gradient(engine.gradients(book, samples, seeds)))
        columns = list(zip(*held, strict=True))
        if not by_trade:
            held = [(np.sum(columns[0], axis=0), np.sum(columns[1], axis=0))]
        if part is turns[-1] or (by_trade and (len(held) + 1) * TRADES_A_TAPE > at_once):
            yield np.concatenate([own for own, _ in held], 2), np.concatenate([own for _, own in held], 2)
            held = []


class AssetAdjoint:
    """Of one asset's calibration, in each of some `replicas`."""

    def __init__(self, replicas: Sequence[Solution], number: int, engine: Engine) -> None:
        self.number, self.engine, plan = number, engine.aside(), replicas[0].plan
        self.assets = [each.model.assets[number] for each in replicas]
        self.solutions = [each.assets[number] for each in replicas]
        self.market, self.slices = plan.markets[number], plan.slices[number]
        self.particles = plan.inputs.numerics.particles

    def to_local_vol(self, by_leverage: Floats) -> Floats:
        """From `GROUPS` × sweeps × rows × nodes, to as many sweeps by the logs of the local vols."""
        found, asset = by_leverage * np.array([[each.leverage] for each in self.assets]), self.assets[0]
        if found.any() and has_particle_noise([asset.variance], asset.rates, False):
            found = self._sweep.pull_back(found, self.engine)
        return found.reshape(*found.shape[:2], -1)

    def to_quotes(self, by_local_vol: Floats, is_timed: bool) -> Floats:
        """A surface `is_timed` by the rates unless it was given as a local vol."""
        market, slices, quotes = self.market, self.slices, self.market.surface.quotes
        if not by_local_vol.any():
            return np.zeros((*by_local_vol.shape[:2], len(quotes)))

        def read(local_vol: LocalVolFunction) -> Floats:
            surface = replace(market.surface, local_vol=local_vol)
            return np.sqrt(
                slices.local_variance(timed_by_rates(surface, market.rates) if is_timed else surface)
            )

        self.engine.reporter.budget.charge(SURFACE_WORK * market.work)
        points, rows = (slices.middles[:, None], slices.nodes), np.concatenate(list(by_local_vol))
        return pull_to_quotes(market.curves, quotes, points, read, rows).reshape(*by_local_vol.shape[:2], -1)

    def change_of(self, plan: Plan) -> Floats:
        """In the logs of the local vols."""
        self.engine.reporter.budget.charge(self.market.work)
        moved = self.slices.local_variance(plan.markets[self.number].target)
        return np.log(moved / self.solutions[0].local_variance).ravel() / 2

    @cached_property
    def _sweep(self) -> ParticleSweep:
        return ParticleSweep(self.assets, self.solutions, self.particles or MOST_PARTICLES)
