"""Greeks by the adjoints. Values are `GROUPS` × columns, which are the trades or else their total."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.defaults import fewer
from lsv.pricing.engine import GROUPS, Engine
from lsv.products.resolved import Portfolio, ResolvedTrade
from lsv.reporter import Tally
from lsv.risk.adjoint import Adjoint, price_gradients, to_local_vols
from lsv.risk.path_counts import GAMMA_DIVISOR, sweep_paths
from lsv.risk.recalibration import Recalibration
from lsv.risk.scales import Scales
from lsv.risk.shifts import Shift, Sticky

SPOT_BUMP = 1e-3  # in standard deviations, over which the surface's move with the spot is taken


class Swept(NamedTuple):
    """An underlying's derivatives: by its log spot and, on a last axis, by its quotes and along shifts."""

    spot: Floats
    quotes: Floats
    shifts: Floats

    @classmethod
    def joined(cls, parts: Sequence["Swept"]) -> "Swept":
        return cls(*(np.concatenate(each, 1) for each in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Sweeper:
    """`engine` and `paths` are the price's. `steadied` gathers the underlyings whose sweeps had to be."""

    scales: Scales
    recalibration: Recalibration
    engine: Engine
    paths: int
    tally: Tally
    sticky: Sticky
    by_trade: bool
    steadied: set[int] = field(default_factory=set)

    def sweep(self, shifts: Mapping[int, Sequence[Shift]], by_spot: bool, by_quote: bool) -> dict[int, Swept]:
        """For the underlyings that are the keys of `shifts`."""
        return self._sweep(self.scales.portfolio, self.recalibration, shifts, by_spot, by_quote)

    def gammas(self, assets: Collection[int]) -> Floats:
        """Of the trades with continuous barriers, as these spots move together: times their squares.

        There a difference of deltas has less noise than a second difference of prices.
        """
        again, portfolio = self.recalibration, self.scales.portfolio
        direction = np.isin(range(len(portfolio.spots)), list(assets))
        found = np.zeros((GROUPS, len(portfolio.trades) if self.by_trade else 1))
        sweep = replace(self, paths=fewer(self.paths, GAMMA_DIVISOR))._sweep
        for ladder in self.scales.ladders(self.scales.is_watched, of_deltas=True):
            trades = [portfolio.trades[number] for number in ladder.trades]
            for move, weights in ladder.rungs:
                part = replace(portfolio, trades=tuple(map(_times, trades, weights.tolist())))
                moved = again.around(again.shifted(Shift(np.expm1(move) * direction, sticky=self.sticky)))
                slopes = sum(own.spot for own in sweep(part, moved, dict.fromkeys(assets, ())).values())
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
        count, parts, changes = len(portfolio.spots), dict[int, list[Swept]](), {}
        index = {count} if replicas[0].index else set()
        adjoints = {number: Adjoint(replicas, number, engine) for number in sorted({*shifts, *index})}
        for number, own in shifts.items():
            moves = by_spot * np.expm1(bump) * (np.arange(count) == number)
            plans = list(again.each_shifted([Shift(moves, sticky=self.sticky), *own]))
            changes[number] = {
                n: np.transpose(list(map(adjoints[n].change_of, plans))) for n in {number, *index}
            }
        with self.tally.next():
            for gradients in price_gradients(portfolio, engine, paths, self.by_trade):
                by_local_vols, by_spots = to_local_vols(adjoints, *gradients)
                for number, own_changes in changes.items():
                    along = np.sum([by_local_vols[n] @ change for n, change in own_changes.items()], axis=0)
                    quotes = along[..., :0]
                    if by_quote:
                        quotes = adjoints[number].to_quotes(by_local_vols[number], again.is_fitted(number))
                    slope = along[..., 0] / bump + (by_spots[number] if number < count else 0.0)
                    parts.setdefault(number, []).append(Swept(slope, quotes, along[..., 1:]))
        self.steadied.update(number for number, adjoint in adjoints.items() if adjoint.is_steadied)
        return {number: Swept.joined(own) for number, own in parts.items()}


def _times(trade: ResolvedTrade, weight: float) -> ResolvedTrade:
    return replace(trade, script=trade.script.model_copy(update={"notional": weight * trade.script.notional}))
