"""The scales of a portfolio: how far to bump for it, how much to smooth it, and what it depends on."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lsv.arrays import Floats
from lsv.pricing.engine import Engine
from lsv.products.resolved import Portfolio, ResolvedTrade
from lsv.risk import bumps, ramps
from lsv.risk.recalibration import Recalibration
from lsv.simulation.underlyings import Watch, level_of
from lsv.surface.adjoint import last_expiry_with_a_say


class Ladder(NamedTuple):
    """Trades that share a `step` in log spot. Each has `weights`, with `bumps.NODES` on the last axis."""

    trades: np.ndarray
    step: float
    weights: Floats

    @property
    def rungs(self) -> list[tuple[float, Floats]]:
        """The moves in log spot that count, and their weights."""
        pairs = zip((bumps.NODES * self.step).tolist(), np.moveaxis(self.weights, -1, 0), strict=True)
        return [(move, weights) for move, weights in pairs if weights.any()]


class Scales:
    """Its `portfolio` is the one given, with ramps in place of the digital features."""

    def __init__(self, portfolio: Portfolio, recalibration: Recalibration, engine: Engine) -> None:
        self.markets, self.model, trades = recalibration.base.markets, recalibration.model, portfolio.trades
        self.horizon = portfolio.horizon or float(self.model.slices.times[1])
        self._total_vols = [bumps.TotalVol.of(market, self.model.slices.times) for market in self.markets]
        self._calmest = min(self._total_vols, key=lambda total_vol: float(total_vol(self.horizon)))
        self.total_vol = float(self._calmest(self.horizon))
        self._level = level = partial(level_of, spots=portfolio.spots, weights=self.model.weights)
        # The total's delta is by the trades' one underlying, or else by a relative move of all.
        underlyings = [trade.underlying for trade in trades]
        underlyings.append(underlyings[0] if len(set(underlyings)) == 1 else None)
        self.levels = np.array([1.0 if own is None else level(own) for own in underlyings])
        self._distances = [
            np.log([watch.level / level(watch.underlying) for watch in trade.watches if not watch.start])
            for trade in trades
        ]
        self._steps, smoothed, all_gaps = np.zeros(len(trades)), [], ramps.find_gaps(portfolio, engine)
        for number, (trade, gaps) in enumerate(zip(trades, all_gaps, strict=True)):
            own, total_vol = (trade.expiry, self._distances[number]), self._total_vol(trade)
            self._steps[number] = bumps.spot_step(*own, gaps, total_vol)
            widths = [bumps.ramp_width(*own, gap, total_vol) for gap in gaps]
            half_width = partial(self._barrier_width, bumps.spot_step(*own, [], total_vol))
            smoothed.append(ramps.with_barriers(ramps.with_ramps(trade, gaps, widths), half_width))
        self.portfolio = ramps.narrowed(replace(portfolio, trades=tuple(smoothed)), engine)
        self.is_watched = np.array([bool(trade.watches) for trade in trades])
        self.is_smooth = all(np.isfinite(gap.mean).all() for gaps in all_gaps for gap in gaps)

    def ladders(self, chosen: np.ndarray, of_deltas: bool = False) -> Iterator[Ladder]:
        """For the `chosen` trades. What is left of one without events is decided, and no spot moves it."""
        live = np.flatnonzero(chosen & [trade.expiry > 0 for trade in self.portfolio.trades])
        stencil = bumps.delta_stencil if of_deltas else bumps.stencil
        for members in bumps.group_steps(self._steps[live]):
            group, step = np.sort(live[members]), float(self._steps[live[members[0]]])
            yield Ladder(group, step, np.array([stencil(self._distances[i], step) for i in group]))

    @cached_property
    def dependences(self) -> set[frozenset[int]]:
        """For each trade, the underlyings that can move it. A local correlation ties all together."""
        model, count = self.model, len(self.model.assets)
        if model.index:
            return {frozenset(range(count + 1))}
        assets = (trade.assets(count) for trade in self.portfolio.trades if trade.expiry)
        return {frozenset({*own, *(fx for i in own if (fx := model.fx[i]) is not None)}) for own in assets}

    def counts(self, *underlyings: int) -> bool:
        """Whether some trade depends on them all."""
        return any(own.issuperset(underlyings) for own in self.dependences)

    @cached_property
    def reaches(self) -> dict[int, float]:
        """For each underlying that counts, the last expiry that does."""
        return {
            number: last_expiry_with_a_say(market.curves, market.surface.quotes, self.horizon)
            for number, market in enumerate(self.markets)
            if self.counts(number)
        }

    def _barrier_width(self, step: float, watch: Watch) -> float:
        return bumps.barrier_width(
            step, np.inf if watch.start else float(np.log(watch.level / self._level(watch.underlying)))
        )

    def _total_vol(self, trade: ResolvedTrade) -> bumps.TotalVol:
        if isinstance(trade.underlying, int) and trade.underlying < len(self.model.assets):
            return self._total_vols[trade.underlying]
        return self._calmest
