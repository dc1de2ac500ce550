"""What option prices say about each expiry's forward and discount factor.

Pairs fade in and out by smooth weights, in a fixed number of rounds, so that prices can be bumped.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from lsv.arrays import Floats
from lsv.market.black import implied_total_vol, vega
from lsv.smooth import positive_part, ramp

NEAR_PAIRS = (1.5, 4.5)  # strikes from the money, over which a pair loses its weight in the forward
STRAY = (3.0, 7.0)  # typical misses, over which it loses all weight
SEARCH_ROUNDS, FINAL_ROUNDS = 12, 3
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Exercise:
    """How much each pair may count, from 0 to 1, and by how much its premiums may be wrong."""

    weight_in_rate: Floats
    weight_in_forward: Floats
    doubt: Floats


@dataclass(frozen=True, eq=False)
class Pairs:
    """Call mid minus put mid, which is discount × (forward − strike), by expiry and rising strike.

    `smile` is each pair's place among the `times`. American pairs are restated to obey the same law, and
    come with their `exercise`.
    """

    times: Floats
    smile: np.ndarray
    strike: Floats
    difference: Floats
    half_spread: Floats
    exercise: Exercise | None = None

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.smile, minlength=len(self.times))

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.smile, prepend=-1))

    def total(self, values: Floats) -> Floats:
        """For each expiry."""
        totals, paired = np.zeros(len(self.times)), self.counts > 0
        totals[paired] = np.add.reduceat(values, self._starts)
        return totals

    def mean(self, values: Floats, weight: Floats) -> Floats:
        return self.total(weight * values) / (self.total(weight) + _TINY)

    def centred(self, values: Floats, weight: Floats) -> Floats:
        return values - self.mean(values, weight)[self.smile]

    def slope(self, values: Floats, weight: Floats) -> Floats:
        """Of each expiry's weighted line through `values`, against the strike."""
        x, y = self.centred(self.strike, weight), self.centred(values, weight)
        return self.mean(x * y, weight) / (self.mean(x * x, weight) + _TINY)

    def residual(self, values: Floats, weight: Floats) -> Floats:
        """From that line."""
        return self.centred(values - self.slope(values, weight)[self.smile] * self.strike, weight)


def parity_rates(pairs: Pairs) -> tuple[Floats, Floats]:
    """Each expiry's zero rate from the slope in strike, and its standard error: huge if it implies none."""
    base_weight = pairs.exercise.weight_in_rate if pairs.exercise else np.ones(len(pairs.strike))
    trust = _trust(pairs, base_weight, lambda weight: pairs.residual(pairs.difference, weight))
    weight = trust / pairs.half_spread**2
    discounts = np.maximum(-pairs.slope(pairs.difference, weight), _TINY)
    # The floor keeps a few pairs that happen to lie on a line from seeming exact.
    squares = pairs.mean(
        pairs.residual(pairs.difference, weight) ** 2 + (pairs.half_spread / 100) ** 2, weight
    )
    information = positive_part(pairs.total(trust) - 3, 0.5) * pairs.mean(
        pairs.centred(pairs.strike, weight) ** 2, weight
    )
    errors = np.sqrt((squares + _TINY) / (information + _TINY**2))
    if pairs.exercise:
        # A wrong premium is wrong at every strike, so it neither shows as scatter nor averages out.
        variance = pairs.mean(pairs.centred(pairs.strike, weight) ** 2, weight)
        errors = np.hypot(errors, np.sqrt(pairs.mean(pairs.exercise.doubt**2, weight) / (variance + _TINY)))
    return -np.log(discounts) / pairs.times, errors / (discounts * pairs.times)


def parity_forwards(pairs: Pairs, discounts: Floats) -> tuple[Floats, Floats]:
    """Each expiry's forward from the pairs near the money, and their typical half spread; NaN without any."""
    estimates = pairs.strike + pairs.difference / discounts[pairs.smile]
    base_weight = pairs.exercise.weight_in_forward if pairs.exercise else nearness(pairs)
    trust = _trust(pairs, base_weight, lambda weight: pairs.centred(estimates, weight))
    weight = trust / pairs.half_spread**2
    forwards = pairs.mean(estimates, weight)
    if not pairs.exercise:
        # An inexact discount tilts the estimates, so they are read off at the money.
        reach = 3 * np.sqrt(pairs.mean(pairs.centred(pairs.strike, weight) ** 2, weight)) + _TINY
        to_money = reach * np.tanh((forwards - pairs.mean(pairs.strike, weight)) / reach)
        forwards += to_money * pairs.slope(estimates, weight) * ramp(pairs.total(trust), 2.0, 4.0)
    forwards[pairs.counts == 0] = np.nan
    return forwards, pairs.mean(pairs.half_spread, trust)


def line_misses(pairs: Pairs, values: Floats) -> Floats:
    """From each expiry's line through the bulk of `values`, against the strike."""
    trust = _trust(pairs, np.ones(len(values)), lambda weight: pairs.residual(values, weight))
    return pairs.residual(values, trust / pairs.half_spread**2)


def nearness(pairs: Pairs) -> Floats:
    """The money is a soft count of the strikes below it, which a bad price moves by one at most."""
    place = np.arange(len(pairs.smile)) - np.searchsorted(pairs.smile, pairs.smile)
    gaps = np.where(np.diff(pairs.smile) == 0, np.diff(pairs.strike), np.nan)
    gap = np.nan_to_num(np.fmax(np.append(gaps, np.nan), np.append(np.nan, gaps)), nan=1.0)[: len(place)]
    money = pairs.total(ndtr(pairs.difference / gap)) - 0.5
    return 1 - ramp(np.abs(place - money[pairs.smile]), *NEAR_PAIRS)


def _trust(pairs: Pairs, base_weight: Floats, residual: Callable[[Floats], Floats]) -> Floats:
    """`base_weight`, less what stale pairs lose. `residual` gives the misses of a fit under some weights.

    Cauchy's weights find the bulk of the pairs, starting from equal weights so that no tight quote can
    capture the fit. The typical miss is a geometric mean, which a few large ones barely raise.
    """
    weight = trust = base_weight
    for done in range(SEARCH_ROUNDS + FINAL_ROUNDS):
        miss = residual(weight) / pairs.half_spread
        typical = np.exp(pairs.mean(np.log(np.hypot(miss, 0.3)), base_weight))[pairs.smile]
        if done < SEARCH_ROUNDS:
            trust = base_weight / (1 + (miss / typical) ** 2)
        else:
            trust = base_weight * (1 - ramp(np.abs(miss) / typical, *STRAY))
        weight = trust / pairs.half_spread**2
    return trust


def seam_forward(strike: Floats, is_call: np.ndarray, price: Floats) -> float:
    """The forward at which the puts' vols and the calls' join into one smooth smile; NaN if they do not.

    It serves chains that quote only one side of each strike. `price` is undiscounted, and `strike` rises.
    """
    puts, calls = np.flatnonzero(~is_call)[-4:], np.flatnonzero(is_call)[:4]
    if min(len(puts), len(calls)) < 3 or strike[puts[-1]] > strike[calls[0]]:
        return np.nan
    near = np.append(puts, calls)
    strike, sign, price = strike[near], np.where(is_call[near], 1.0, -1.0), price[near]
    forward = (strike[len(puts) - 1] + strike[len(puts)]) / 2
    for _ in range(10):
        k = np.log(strike / forward)
        total_vol = implied_total_vol(k, (price - np.maximum(sign * (forward - strike), 0)) / forward)
        if np.isnan(total_vol).any():
            return np.nan
        # By how much each total vol falls as the log forward rises: delta over vega.
        sensitivity = sign * ndtr(sign * (total_vol / 2 - k / total_vol)) / vega(k, total_vol)
        design = np.column_stack([sensitivity, np.vander(k / np.ptp(k), 4)])
        step = np.linalg.lstsq(design, total_vol)[0][0]
        forward *= np.exp(np.clip(step, -total_vol.min(), total_vol.min()))
        if abs(step) < 1e-8:
            return forward
    return np.nan
