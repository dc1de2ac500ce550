"""The one European vol of each strike, from its call, its put or both, on given curves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lsv.arrays import Floats
from lsv.diagnostics import Notice
from lsv.market.black import implied_total_vol
from lsv.market.market import MarketCurves
from lsv.quoting.european.options import Options
from lsv.smooth import ramp

CROSSOVER = (
    0.5  # the intrinsic value over the price, at which a side no longer counts: 0.2 standard deviations
)


@dataclass(frozen=True, eq=False)
class ImpliedVols:
    """European options, which are live, two-sided and distinct. Arrays hold one entry an option."""

    market: MarketCurves
    options: Options

    @cached_property
    def forward(self) -> Floats:
        return self.market.forward(self.options.expiry)

    @cached_property
    def discount(self) -> Floats:
        return self.market.discount(self.options.expiry)

    @cached_property
    def k(self) -> Floats:
        return np.log(self.options.strike / self.forward)

    @cached_property
    def intrinsic(self) -> Floats:
        """Undiscounted and on a forward of 1, as time values are."""
        return np.maximum(np.where(self.options.is_call, -1, 1) * np.expm1(self.k), 0.0)

    @cached_property
    def weights(self) -> Floats:
        """Each option's part in its strike's vol."""
        weights, puts, share = np.ones(len(self.options)), self.options.paired_puts, self._call_shares()
        weights[puts], weights[puts + 1] = 1 - share, share
        return weights

    @cached_property
    def mid_total_vols(self) -> Floats:
        return self.total_vols(self.options.mid)

    @property
    def unexercised(self) -> Floats:
        """1, but falling to 0 for a strike whose price is all but its exercise value, and so has no vol."""
        return np.ones(len(self.options))

    def with_notices(self, *notices: Notice) -> Self:
        return replace(self, market=replace(self.market, notices=(*self.market.notices, *notices)))

    def total_vols(self, prices: Floats) -> Floats:
        """0 for a price that is too low to have a vol, and NaN for one too high."""
        time_value = self._time_values(prices)
        return np.where(time_value > 0, implied_total_vol(self.k, time_value), 0.0)

    def _time_values(self, prices: Floats) -> Floats:
        puts = self.options.paired_puts
        time_value = self.weights * (prices / (self.discount * self.forward) - self.intrinsic)
        time_value[puts] = time_value[puts + 1] = time_value[puts] + time_value[puts + 1]
        return time_value

    def _call_shares(self) -> Floats:
        """The side out of the money counts. Near the forward the two are blended, so nothing jumps."""
        puts, prices = self.options.paired_puts, self.options.mid / self.discount
        # The harmonic mean of the two prices, so that a wild one cannot widen the crossover.
        height = (self.options.strike - self.forward)[puts] * (1 / prices[puts] + 1 / prices[puts + 1]) / 2
        return ramp(height, -CROSSOVER, CROSSOVER)
