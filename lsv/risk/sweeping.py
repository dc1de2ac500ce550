"""Greeks by the adjoints. Values are `GROUPS` × columns, which are the trades or else their total."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsv.arrays import Floats
from lsv.pricing.engine import GROUPS, Engine
from lsv.products.resolved import Portfolio, ResolvedTrade
from lsv.reporter import Tally
from lsv.risk.adjoint import AssetAdjoint, price_gradients
from lsv.risk.obstacles import NoDerivativeError
from lsv.risk.path_counts import sweep_paths
from lsv.risk.recalibration import Recalibration
from lsv.risk.scales import Scales
from lsv.risk.shifts import Shift, Sticky

SPOT_BUMP = 1e-3  # in standard deviations, over which the surface's move with the spot is taken


class Swept(NamedTuple):
    """One asset's derivatives: by its log spot and, on a last axis, by its quotes and along some shifts."""

    spot: Floats
    quotes: Floats
    shifts: Floats

    @classmethod
    def joined(cls, parts: Sequence["Swept"]) -> "Swept":
        return cls(*(np.concatenate(each, 1) for each in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Sweeper:
    """`engine` and `paths` are the price's."""

    scales: Scales
    recalibration: Recalibration
    engine: Engine
    paths: int
    tally: Tally
    sticky: Sticky
    by_trade: bool

    def sweep(self, shifts: Mapping[int, Sequence[Shift]], by_spot: bool, by_quote: bool) -> dict[int, Swept]:
        """For the assets that are the keys of `shifts`."""
        return self._sweep(self.scales.portfolio, self.recalibration, shifts, by_spot, by_quote)

    def gammas(self, assets: Collection[int]) -> Floats:
        """Of the trades with continuous barriers, as these spots move together: times their squares.

        There a difference of deltas has less noise than a second difference of prices.
        """
        again, portfolio = self.recalibration, self.scales.portfolio
        direction = np.isin(range(len(portfolio.spots)), list(assets))
        found = np.zeros((GROUPS, len(portfolio.trades) if self.by_trade else 1))
        for ladder in self.scales.ladders(self.scales.is_watched, of_deltas=True):
            trades = [portfolio.trades[number] for number in ladder.trades]
            for move, weights in ladder.rungs:
                part = replace(portfolio, trades=tuple(map(_times, trades, weights.tolist())))
                moved = again.around(again.shifted(Shift(np.expm1(move) * direction, sticky=self.sticky)))
                slopes = sum(own.spot for own in self._sweep(part, moved, dict.fromkeys(assets, ())).values())
                found[:, ladder.trades if self.by_trade else [0]] += slopes * np.exp(-move)
        return found

    def _sweep(
        self,
        portfolio: Portfolio,
        again: Recalibration,
        shifts: Mapping[int, Sequence[Shift]],
        by_spot: bool = True,
        by_quote: bool = False,
    ) -> dict[int, Swept]:
        replicas = again.replicas(again.base, self.engine.aside().reporter, portfolio.horizon)
        engine = self.engine.bumped(*(each.model for each in replicas))
        bump, is_watched = SPOT_BUMP * self.scales.total_vol, bool(self.scales.is_watched.any())
        paths = sweep_paths(self.paths, is_watched, len(portfolio.trades), self.by_trade)
        adjoints, changes, parts = {}, {}, dict[int, list[Swept]]()
        for number, own in shifts.items():
            adjoints[number] = adjoint = AssetAdjoint(replicas, number, engine)
            moves = by_spot * np.expm1(bump) * np.eye(len(portfolio.spots))[number]
            plans = again.each_shifted([Shift(moves, sticky=self.sticky), *own])
            changes[number] = np.transpose(list(map(adjoint.change_of, plans)))
        with self.tally.next():
            for by_leverages, by_spots in price_gradients(portfolio, engine, paths, self.by_trade):
                if not (np.isfinite(by_leverages).all() and np.isfinite(by_spots).all()):
                    raise NoDerivativeError
                for number, adjoint in adjoints.items():
                    by_local_vol = adjoint.to_local_vol(by_leverages[number])
                    along = by_local_vol @ changes[number]
                    quotes = along[..., :0]
                    if by_quote:
                        quotes = adjoint.to_quotes(by_local_vol, again.is_fitted(number))
                    found = Swept(by_spots[number] + along[..., 0] / bump, quotes, along[..., 1:])
                    parts.setdefault(number, []).append(found)
        return {number: Swept.joined(own) for number, own in parts.items()}


def _times(trade: ResolvedTrade, weight: float) -> ResolvedTrade:
    return replace(trade, script=trade.script.model_copy(update={"notional": weight * trade.script.notional}))
