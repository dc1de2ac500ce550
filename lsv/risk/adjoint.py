"""The chain of adjoints: from prices to the calibrated tables, to the local vols, and on to the quotes.

Gradients have the `GROUPS` on their first axis. Each has its own paths and replica of the tables.
"""

from collections.abc import Iterator, Mapping, Sequence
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
from lsv.risk.causes import NO_NUMBERS, NoDerivativeError
from lsv.risk.correctors import correlation_corrector, leverage_corrector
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
    at_once = max(MOST_GRADIENT_VALUES // (GROUPS * model.rows * model.table_count * NODES), 1)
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


class Adjoint:
    """Of one underlying's calibration, in each of some `replicas`."""

    def __init__(self, replicas: Sequence[Solution], number: int, engine: Engine) -> None:
        self.replicas, self.number, self.engine = replicas, number, engine.aside()
        first = replicas[0]
        self.market, self.slices = first.plan.markets[number], first.plan.slices[number]
        self.local_variance = self.slices.local_variance(self.market.target)
        self.is_steadied = False

    def to_local_vol(self, by_leverage: Floats) -> Floats:
        """An asset's: from `GROUPS` × sweeps × rows × nodes, to as many sweeps by the log local vols."""
        assets = [own.model.assets[self.number] for own in self.replicas]
        if by_leverage.any() and has_particle_noise([assets[0].variance], assets[0].rates, False):
            return _flat(self._pull_back(by_leverage)[0])
        return _flat(by_leverage * np.array([[own.leverage] for own in assets]))

    def through_index(self, by_local_corr: Floats) -> tuple[Floats, Floats, Floats]:
        """The same for an index, and then what that adds to the two parts of a `split_gradient`."""
        by_local_vol, gradient = self._pull_back(by_local_corr)
        return _flat(by_local_vol), *self._sweep.simulation.split_gradient(gradient)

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
        return np.log(moved / self.local_variance).ravel() / 2

    def _pull_back(self, by_table: Floats) -> tuple[Floats, Floats]:
        found = self._sweep.pull_back(by_table, self.engine)
        self.is_steadied = self._sweep.is_steadied
        return found

    @cached_property
    def _sweep(self) -> ParticleSweep:
        replicas, particles = self.replicas, self.replicas[0].plan.inputs.numerics.particles or MOST_PARTICLES
        if self.number < len(replicas[0].assets):
            return ParticleSweep(leverage_corrector(replicas, self.number), particles)
        return ParticleSweep(correlation_corrector(replicas), particles)


def to_local_vols(
    adjoints: Mapping[int, Adjoint], by_tables: Floats, by_spots: Floats
) -> tuple[dict[int, Floats], Floats]:
    """From a `split_gradient`. An index comes first, as its calibration rests on the assets'."""
    count, found = len(by_spots), {}
    assets = [number for number in adjoints if number < count]
    if not (np.isfinite(by_tables[assets]).all() and np.isfinite(by_spots[assets]).all()):
        raise NoDerivativeError(NO_NUMBERS)
    if count in adjoints:
        found[count], more_tables, more_spots = adjoints[count].through_index(by_tables[count])
        by_tables, by_spots = by_tables + more_tables, by_spots + more_spots
    return found | {number: adjoints[number].to_local_vol(by_tables[number]) for number in assets}, by_spots


def _flat(by_local_vol: Floats) -> Floats:
    return by_local_vol.reshape(*by_local_vol.shape[:2], -1)
