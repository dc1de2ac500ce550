"""Greeks by the adjoints. Values are `GROUPS` × columns, which are the trades or else their total."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.defaults import fewer
from lsv.pricing.engine import GROUPS, Engine
from lsv.products.resolved import Portfolio
from lsv.reporter import Tally
from lsv.risk.adjoint import AssetAdjoint, price_gradients
from lsv.risk.recalibration import Recalibration
from lsv.risk.scales import Scales
from lsv.risk.shifts import Shift, Sticky

SPOT_BUMP = 1e-3  # in standard deviations, over which the surface's move with the spot is taken
# Only the few paths that graze a continuous barrier carry its derivative, so it takes more of them.
WATCHED_PATH_FACTOR, GAMMA_PATH_FACTOR = 4, 2
FEW_TRADES, PATH_DIVISOR = 4, 4  # More trades than the first share the paths out, down to one in the second.


def sweep_paths(paths: int, columns: int, factor: float) -> int:
    return max(round(paths * factor * min(FEW_TRADES / columns, 1.0)), fewer(paths, PATH_DIVISOR))


class Swept(NamedTuple):
    """One asset's derivatives: by its log spot and, on a last axis, by its quotes and along some shifts."""

    spot: Floats
    quotes: Floats
    shifts: Floats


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
        factor = WATCHED_PATH_FACTOR if self.scales.is_watched.any() else 1
        return self._sweep(self.scales.portfolio, self.recalibration, factor, shifts, by_spot, by_quote)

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
                weighed = (
                    replace(
                        own, script=own.script.model_copy(update={"notional": weight * own.script.notional})
                    )
                    for own, weight in zip(trades, weights.tolist(), strict=True)
                )
                part, shift = (
                    replace(portfolio, trades=tuple(weighed)),
                    Shift(np.expm1(move) * direction, sticky=self.sticky),
                )
                moved = again.around(again.shifted(shift))
                slopes = sum(
                    own.spot
                    for own in self._sweep(part, moved, GAMMA_PATH_FACTOR, dict.fromkeys(assets, ())).values()
                )
                found[:, ladder.trades if self.by_trade else [0]] += slopes * np.exp(-move)
        return found

    def _sweep(
        self,
        portfolio: Portfolio,
        again: Recalibration,
        factor: int,
        shifts: Mapping[int, Sequence[Shift]],
        by_spot: bool = True,
        by_quote: bool = False,
    ) -> dict[int, Swept]:
        replicas = again.replicas(again.base, self.engine.aside().reporter, portfolio.horizon)
        engine, bump = (
            self.engine.bumped(*(each.model for each in replicas)),
            SPOT_BUMP * self.scales.total_vol,
        )
        paths = sweep_paths(self.paths, len(portfolio.trades) if self.by_trade else 1, factor)
        adjoints, changes, parts = {}, {}, dict[int, list[Swept]]()
        for number, own in shifts.items():
            adjoints[number] = adjoint = AssetAdjoint(replicas, number, engine)
            spot = Shift(
                by_spot * np.expm1(bump) * np.equal(range(len(portfolio.spots)), number), sticky=self.sticky
            )
            changes[number] = np.transpose(list(map(adjoint.change_of, again.each_shifted([spot, *own]))))
        with self.tally.next():
            for by_leverages, by_spots in price_gradients(portfolio, engine, paths, self.by_trade):
                for number, adjoint in adjoints.items():
                    by_local_vol = adjoint.to_local_vol(by_leverages[number])
                    along = by_local_vol @ changes[number]
                    quotes = (
                        adjoint.to_quotes(by_local_vol, again.is_fitted(number))
                        if by_quote
                        else along[..., :0]
                    )
                    found = Swept(by_spots[number] + along[..., 0] / bump, quotes, along[..., 1:])
                    parts.setdefault(number, []).append(found)
        return {
            n: Swept(*(np.concatenate(each, 1) for each in zip(*own, strict=True)))
            for n, own in parts.items()
        }
