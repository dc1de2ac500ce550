"""The chain of adjoints: from prices to the leverage, from that to the local vol, and on to the quotes.

Gradients have the `GROUPS` on their first axis. Each has paths and particles of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpu_kernels.tables import NODES
from lsv.arrays import Floats
from lsv.calibration.plan import Plan
from lsv.calibration.rate_timing import timed_by_rates
from lsv.market.quotes import Quotes
from lsv.pricing.book import MOST_ROWS, Book, in_turns, rows_of
from lsv.pricing.engine import GROUPS, PRICING, Engine, batch_count
from lsv.products.resolved import Portfolio
from lsv.risk.particle_sweep import MOST_TANGENT_ERROR, ParticleSweep, tangent_error
from lsv.risk.recalibration import Recalibration, has_particle_noise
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
        book, notionals = (
            Book(trades[part], model, portfolio.spots),
            [t.script.notional for t in trades[part]],
        )
        seeds = np.diag(notionals) if by_trade else np.array([notionals])
        with engine.reporter.part(number, len(turns)):
            held.append(book.simulation.split_gradient(engine.gradients(book, samples, seeds)))
        columns = list(zip(*held, strict=True))
        if not by_trade:
            held = [(sum(columns[0]), sum(columns[1]))]
        if part is turns[-1] or (by_trade and (len(held) + 1) * TRADES_A_TAPE > at_once):
            yield np.concatenate([own for own, _ in held], 2), np.concatenate([own for _, own in held], 2)
            held = []


class AssetAdjoint:
    """Of one asset's calibration, as far as the row that holds `until`."""

    def __init__(self, recalibration: Recalibration, number: int, until: float, engine: Engine) -> None:
        self.recalibration, self.number, self.until, self.engine = (
            recalibration,
            number,
            until,
            engine.aside(),
        )
        asset, self.market = recalibration.model.assets[number], recalibration.base.markets[number]
        self.slices = asset.slices.until(until)
        self.asset = replace(asset, slices=self.slices, leverage=asset.leverage[: len(self.slices.middles)])

    def is_too_steep(self) -> bool:
        return not tangent_error(self.asset, self.engine) < MOST_TANGENT_ERROR

    def to_local_vol(self, by_leverage: Floats) -> Floats:
        """From `GROUPS` × sweeps × rows × nodes, to as many sweeps by the logs of the local vols."""
        found = by_leverage * self.asset.leverage
        if found.any() and has_particle_noise([self.asset.variance], self.asset.rates, False):
            found = self._sweep.pull_back(found, self.engine)
        return found.reshape(*found.shape[:2], -1)

    def to_quotes(self, by_local_vol: Floats) -> Floats:
        market, slices, quotes = self.market, self.slices, self.market.surface.quotes
        if not by_local_vol.any():
            return np.zeros((*by_local_vol.shape[:2], len(quotes)))
        is_fitted = isinstance(self.recalibration.base.inputs.surfaces[self.number], Quotes)

        def read(local_vol: LocalVolFunction) -> Floats:
            surface = replace(market.surface, local_vol=local_vol)
            return np.sqrt(
                slices.local_variance(timed_by_rates(surface, market.rates) if is_fitted else surface)
            )

        self.engine.reporter.budget.charge(SURFACE_WORK * market.work)
        points, rows = (slices.middles[:, None], slices.nodes), np.concatenate(list(by_local_vol))
        return pull_to_quotes(market.curves, quotes, points, read, rows).reshape(*by_local_vol.shape[:2], -1)

    def change_of(self, plan: Plan) -> Floats:
        """In the logs of the local vols."""
        self.engine.reporter.budget.charge(self.market.work)
        return (
            np.log(self.slices.local_variance(plan.markets[self.number].target) / self._variance).ravel() / 2
        )

    @cached_property
    def _variance(self) -> Floats:
        return self.slices.local_variance(self.market.target)

    @cached_property
    def _sweep(self) -> ParticleSweep:
        base = self.recalibration.base
        replicas = self.recalibration.replicas(base, self.engine.reporter, self.until)
        records = np.mean([each.assets[self.number].records for each in replicas], axis=0)
        return ParticleSweep(self.asset, self._variance, records, base.numerics.particles)
