"""What each trade pays, with times in years and levels in the underlying's units. No model appears here.

A payoff's `value` is a coroutine: it is sent one `Observation` for each of its `times`, in order, and returns
each path's discounted cash flows. So it keeps running sums and never a whole path.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from lsv.smooth import ramp

Values = Any  # an array with an entry for each path, or one number for all
HIT_TIME_STEP = 1 / 16  # in √years. A continuous barrier's hit is dated to within one such step


class Observation(Protocol):
    """One underlying at one time, on every path."""

    @property
    def spot(self) -> Values: ...

    @property
    def log_spot(self) -> Values: ...

    @property
    def discount(self) -> Values: ...

    @property
    def realised_variance(self) -> Values:
        """The quadratic variation of the log spot since today, without the drops on ex-dates."""

    def survival(self, level: float) -> Values:
        """The probability, given the path's steps, that the spot has not touched one of `watched`."""


Valuation = Generator[None, Observation, Values]


class Payoff(ABC):
    @property
    @abstractmethod
    def times(self) -> tuple[float, ...]:
        """Rising, from 0 at the earliest. The last is the expiry."""

    @property
    def watched(self) -> tuple[float, ...]:
        """The levels that are watched continuously. None is at today's spot."""
        return ()

    @abstractmethod
    def value(self, smoothing: float) -> Valuation:
        """A digital feature turns from off to on between `smoothing` below its log level and as far above."""


def above(spot: Values, level: float, smoothing: float) -> Values:
    """1 where the spot is at or above the level, else 0."""
    if not (smoothing and level):
        return (spot >= level).astype(spot.dtype)
    return ramp(np.log(spot / level), -smoothing, smoothing)


def below(spot: Values, level: float, smoothing: float) -> Values:
    return 1 - above(spot, level, smoothing) if smoothing else (spot <= level).astype(spot.dtype)


def intrinsic(spot: Values, strike: Values, is_call: bool) -> Values:
    return np.maximum(spot - strike if is_call else strike - spot, 0)


@dataclass(frozen=True)
class Terminal(Payoff):
    """Depends on the spot at its expiry alone."""

    expiry: float

    @property
    def times(self) -> tuple[float, ...]:
        return (self.expiry,)

    @abstractmethod
    def amount(self, spot: Values, smoothing: float) -> Values: ...

    def value(self, smoothing: float) -> Valuation:
        now = yield
        return now.discount * self.amount(now.spot, smoothing)


@dataclass(frozen=True)
class Cash(Terminal):
    cash: float

    def amount(self, spot: Values, smoothing: float) -> Values:
        return self.cash


@dataclass(frozen=True)
class Vanilla(Terminal):
    strike: float
    is_call: bool

    def amount(self, spot: Values, smoothing: float) -> Values:
        return intrinsic(spot, self.strike, self.is_call)


@dataclass(frozen=True)
class CashOrNothing(Vanilla):
    def amount(self, spot: Values, smoothing: float) -> Values:
        call = above(spot, self.strike, smoothing)
        return call if self.is_call else 1 - call


@dataclass(frozen=True)
class Knock(Payoff):
    """`claim`, knocked in or out. A knock-out's rebate is paid at the hit, and a knock-in's at expiry."""

    claim: Terminal
    lower: float | None
    upper: float | None
    knocks_in: bool
    rebate: float

    @property
    def pays_at_hit(self) -> bool:
        return bool(self.rebate) and not self.knocks_in

    def at_expiry(self, now: Observation, alive: Values, smoothing: float) -> Values:
        amount = self.claim.amount(now.spot, smoothing)
        return now.discount * (amount + alive * (self.rebate - amount) if self.knocks_in else alive * amount)


@dataclass(frozen=True)
class ContinuousKnock(Knock):
    """The spot starts between the levels. A step is too short to reach both, so their survivals multiply."""

    @property
    def times(self) -> tuple[float, ...]:
        expiry = self.claim.expiry
        checks = np.arange(0.0, expiry**0.5 - HIT_TIME_STEP / 4, HIT_TIME_STEP)[1:] ** 2
        return (*checks.tolist(), expiry) if self.pays_at_hit else (expiry,)

    @property
    def watched(self) -> tuple[float, ...]:
        return tuple(level for level in (self.lower, self.upper) if level is not None)

    def value(self, smoothing: float) -> Valuation:
        alive: Values = 1.0
        rebates, discount = 0.0, 1.0
        for _ in self.times:
            now = yield
            first, *second = map(now.survival, self.watched)
            before, alive = alive, first * second[0] if second else first.copy()
            if self.pays_at_hit:
                rebates += (before - alive) * (self.rebate * (discount + now.discount) / 2)
                discount = now.discount
        return rebates + self.at_expiry(now, alive, smoothing)


@dataclass(frozen=True)
class DiscreteKnock(Knock):
    monitoring: tuple[float, ...]

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys((*self.monitoring, self.claim.expiry)))

    def value(self, smoothing: float) -> Valuation:
        alive: Values = 1.0
        rebates, lowest, highest = 0.0, np.inf, 0.0
        for left in reversed(range(len(self.monitoring))):
            now = yield
            lowest = lowest if self.lower is None else np.minimum(lowest, now.spot)
            highest = highest if self.upper is None else np.maximum(highest, now.spot)
            if self.pays_at_hit or not left:
                before = alive
                alive = 1.0 if self.lower is None else 1 - below(lowest, self.lower, smoothing)
                alive = alive if self.upper is None else alive * (1 - above(highest, self.upper, smoothing))
            if self.pays_at_hit:
                rebates += (before - alive) * (self.rebate * now.discount)
        if self.monitoring[-1] < self.claim.expiry:
            now = yield
        return rebates + self.at_expiry(now, alive, smoothing)


@dataclass(frozen=True)
class Scheduled(Payoff):
    fixings: tuple[float, ...]

    @property
    def times(self) -> tuple[float, ...]:
        return self.fixings


@dataclass(frozen=True)
class AveragePrice(Scheduled):
    strike: float
    is_call: bool
    is_geometric: bool

    def value(self, smoothing: float) -> Valuation:
        now = yield
        # Summing differences from the first fixing keeps single precision enough for thousands of them.
        first, total = now.log_spot if self.is_geometric else now.spot, 0.0
        for _ in self.fixings[1:]:
            now = yield
            total += (now.log_spot if self.is_geometric else now.spot) - first
        mean = first + total / len(self.fixings)
        return now.discount * intrinsic(
            np.exp(mean) if self.is_geometric else mean, self.strike, self.is_call
        )


@dataclass(frozen=True)
class ResetOption(Scheduled):
    """Struck at `moneyness` times the first of two fixings, and exercised at the second."""

    moneyness: float
    is_call: bool

    def value(self, smoothing: float) -> Valuation:
        strike = self.moneyness * (yield).spot
        now = yield
        return now.discount * intrinsic(now.spot, strike, self.is_call)


@dataclass(frozen=True)
class SumOfReturns(Scheduled):
    """Each pair of bounds is a floor and a cap, which may be infinite."""

    local_bounds: tuple[float, float]
    global_bounds: tuple[float, float]

    def value(self, smoothing: float) -> Valuation:
        now, total = (yield), 0.0
        for _ in self.fixings[1:]:
            before, now = now.spot, (yield)
            total += np.clip(now.spot / before - 1, *self.local_bounds)
        return now.discount * np.clip(total, *self.global_bounds)


@dataclass(frozen=True)
class RealisedVariance(Scheduled):
    """From the first fixing to the last: continuous, or the sum of squared log returns between them."""

    expiry: float
    strike: float
    is_continuous: bool

    @property
    def times(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys((*self.fixings, self.expiry)))

    def value(self, smoothing: float) -> Valuation:
        now, total = (yield), 0.0
        for _ in self.fixings[1:]:
            before = now.realised_variance if self.is_continuous else now.log_spot
            now = yield
            total += now.realised_variance - before if self.is_continuous else (now.log_spot - before) ** 2
        if self.fixings[-1] < self.expiry:
            now = yield
        return now.discount * (total / (self.fixings[-1] - self.fixings[0]) - self.strike**2)


@dataclass(frozen=True)
class CallableNote(Scheduled):
    """An autocall, with a call level, a coupon and a coupon level for each fixing."""

    reference: float
    call_levels: tuple[float, ...]
    coupons: tuple[float, ...]
    coupon_levels: tuple[float, ...]
    has_memory: bool
    protection: float | None

    def value(self, smoothing: float) -> Valuation:
        alive: Values = 1.0
        total, owed = 0.0, 0.0  # `owed` is the missed coupons, times `alive`
        for call_level, coupon, coupon_level in zip(
            self.call_levels, self.coupons, self.coupon_levels, strict=True
        ):
            now = yield
            called, earned = (above(now.spot, level, smoothing) for level in (call_level, coupon_level))
            due = owed + alive * coupon
            total += now.discount * (alive * called + due * earned)
            if self.has_memory:
                owed = due * (1 - np.maximum(called, earned))
            alive = alive * (1 - called)
        if self.protection is None:
            return total + now.discount * alive
        loss = (1 - above(now.spot, self.protection, smoothing)) * (1 - now.spot / self.reference)
        return total + now.discount * alive * (1 - loss)
