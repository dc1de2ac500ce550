"""The European vol of each strike of an American chain, on given curves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lsv.arrays import Floats
from lsv.market.black import otm_price
from lsv.market.market import MarketCurves
from lsv.quoting.american.exercise import Premiums, exercise_values
from lsv.quoting.european.implied_vols import ImpliedVols
from lsv.quoting.european.options import Options
from lsv.smooth import ramp

UNEXERCISED = (0.05, 0.25)  # the price less the exercise value, over the premium
# Of the search for a log vol. The last step is taken, and leaves an error about a thousand times smaller.
MAX_ITERATIONS, LONGEST_STEP, LAST_STEP = 20, 0.3, 1e-5


@dataclass(frozen=True, eq=False)
class AmericanVols(ImpliedVols):
    """A strike's vol is the one at which its American price is met.

    `table` is on the market's curves, and `adjustments` are added to its log ratios. `gives_way` is the part
    of its weight that an option leaves to its partner. `guesses` of the total vols only save time.
    """

    table: Premiums
    adjustments: Floats
    gives_way: Floats
    guesses: Floats | None = None

    def on(self, market: MarketCurves) -> Self:
        return replace(self, market=market, table=self.table.on(market), guesses=self.found_total_vols)

    @cached_property
    def smile(self) -> np.ndarray:
        return np.searchsorted(self.table.smiles.times, self.options.expiry)

    @cached_property
    def rough_total_vols(self) -> Floats:
        return np.exp(
            np.einsum("na,na->n", self.anchor_weights, np.log(self.table.smiles.total_vols)[self.smile])
        )

    @cached_property
    def anchor_weights(self) -> Floats:
        return self.table.smiles.weights(self.smile, self.k)

    @cached_property
    def premiums(self) -> Floats:
        """What early exercise adds to each price, at its strike's vol."""
        return self.premiums_at(self.found_total_vols)

    @cached_property
    def without_premiums(self) -> Options:
        return replace(
            self.options, bid=self.options.bid - self.premiums, ask=self.options.ask - self.premiums
        )

    @cached_property
    def parity_misses(self) -> Floats:
        """Of each pair, once its premiums are out."""
        puts, mid = self.options.paired_puts, self.without_premiums.mid
        return mid[puts + 1] - mid[puts] - (self.discount * (self.forward - self.options.strike))[puts]

    @cached_property
    def unexercised(self) -> Floats:
        excess = self.options.mid - exercise_values(self.market, self.options)
        premiums = np.maximum(self.premiums, self.premiums_at(self.rough_total_vols))
        own = np.where(
            premiums > 1e-6 * self.forward, ramp(excess / np.maximum(premiums, 1e-300), *UNEXERCISED), 1.0
        )
        return np.minimum(own * self.weights + own[self.partners] * (1 - self.weights), 1.0)

    def premiums_at(self, total_vols: Floats) -> Floats:
        premiums = self._premiums(np.arange(len(total_vols)), total_vols, otm_price(self.k, total_vols))
        return premiums * self.discount * self.forward

    def total_vols(self, prices: Floats) -> Floats:
        """The secant method, from above: at low vols the option is exercised, and its price has no slope."""
        target, partner = self._time_values(prices), self.partners
        leads = (self.weights > 0.5) | ((self.weights == 0.5) & self.options.is_call)
        rows = solved = np.flatnonzero(leads & (target > 0))

        def excess(log_vol: Floats) -> Floats:
            return np.arcsinh(1e3 * self._time_value_at(rows, np.exp(log_vol)) / target[rows]) - np.arcsinh(
                1e3
            )

        guesses = 1.1 * self.rough_total_vols if self.guesses is None else self.guesses
        log_vol = np.log(np.fmin(super().total_vols(prices), guesses)[rows])
        step, before = np.full(len(rows), -1e-3), excess(log_vol + 1e-3)
        found = np.zeros(len(target))
        for _ in range(MAX_ITERATIONS):
            now = excess(log_vol)
            step = np.clip(-now / np.maximum((now - before) / step, 1e-6), -LONGEST_STEP, LONGEST_STEP)
            log_vol, open_ = log_vol + step, np.abs(step) > LAST_STEP
            found[rows] = np.where(open_, np.where(step == LONGEST_STEP, np.nan, 0.0), np.exp(log_vol))
            rows, log_vol, step, before = rows[open_], log_vol[open_], step[open_], now[open_]
            if not rows.size:
                break
        found[partner[solved]] = found[solved]
        return found

    def _time_value_at(self, rows: np.ndarray, total_vols: Floats) -> Floats:
        """The model's counterpart of `_time_values`."""
        blended, time_values = np.flatnonzero(self.weights[rows] < 1), otm_price(self.k[rows], total_vols)
        both, strike = np.append(rows, self.partners[rows[blended]]), np.append(np.arange(len(rows)), blended)
        premiums = self._premiums(both, total_vols[strike], time_values[strike])
        return time_values + np.bincount(strike, self.weights[both] * premiums, len(rows))

    def _premiums(self, rows: np.ndarray, total_vols: Floats, time_values: Floats) -> Floats:
        where = self.smile[rows], self.options.is_call[rows], self.k[rows]
        ratio = self.table.log_ratio(*where, total_vols, self.anchor_weights.take(rows, axis=0))
        european = self.intrinsic[rows] + time_values
        return european * np.expm1(np.minimum(ratio + self.adjustments[rows], 300.0))

    def _call_shares(self) -> Floats:
        puts, share, gives_way = self.options.paired_puts, super()._call_shares(), self.gives_way
        return share + (1 - share) * gives_way[puts] - share * gives_way[puts + 1]

    @cached_property
    def found_total_vols(self) -> Floats:
        return np.where(self.mid_total_vols > 0, self.mid_total_vols, self.rough_total_vols)

    @cached_property
    def partners(self) -> np.ndarray:
        """The other option of each one's strike, or itself."""
        partners, puts = np.arange(len(self.options)), self.options.paired_puts
        partners[puts], partners[puts + 1] = puts + 1, puts
        return partners
