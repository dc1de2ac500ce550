"""Trades as the user writes them, and the payoff that each comes to on today's market."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool, StrictInt, StrictStr, model_validator

from lsv.diagnostics import InputError, Notice, shown
from lsv.market.times import DayCounter
from lsv.parameters import Parameters
from lsv.products import payoffs
from lsv.products.payoffs import Payoff
from lsv.validation.fields import Array, Number, Price, Time, as_json, check_length, check_rising

REMOTE = 20.0  # a level this many times above or below the spot is probably in other units

Option = Annotated[Literal["call", "put"], Field(description="Whether it pays above the strike or below.")]
Strike = Annotated[Number, Field(ge=0, le=1e15, description="In the underlying's units.")]
Return = Annotated[Number, Field(ge=-1e6, le=1e6)]


@dataclass
class Today:
    """What a trade is read against. Errors name the trade's own fields; `notices` collects the warnings."""

    spot: float
    day_counter: DayCounter
    notices: list[Notice] = field(default_factory=list)

    def years(self, time: float | str, name: str) -> float:
        years = self.day_counter.years(time, name)
        if years < 0:
            remedy = "past fixings are not supported, so keep only the times that are left"
            raise InputError(name, f"{shown(time)} is in the past; {remedy}")
        return years

    def expiry(self, time: float | str, name: str = "expiry") -> float:
        if (years := self.day_counter.years(time, name)) <= 0:
            raise InputError(name, f"{shown(time)} is not in the future; leave out a trade that has expired")
        return years

    def rising(self, times: list[float | str], name: str) -> list[float]:
        years = [self.years(time, f"{name}[{number}]") for number, time in enumerate(times)]
        check_rising(name, np.array(years), times)
        return years

    def schedule(self, times: list[float | str], name: str, expiry: float | None = None) -> tuple[float, ...]:
        """Rising times from today on, which end by the expiry or else are it."""
        years, last = self.rising(times, name), f"{name}[{len(times) - 1}]"
        if expiry is None:
            self.expiry(times[-1], last)
        elif abs(years[-1] - expiry) < 1e-9:
            years[-1] = expiry
        elif years[-1] > expiry:
            raise InputError(last, f"{shown(times[-1])} is after the expiry; leave it out")
        return tuple(years)

    def returns(self, start: float | str, fixings: tuple[float, ...]) -> tuple[float, ...]:
        """The times between which returns are taken."""
        first = self.years(start, "start")
        if first > fixings[0] or first == fixings[-1]:
            raise InputError("start", f"{shown(start)} leaves no time before the first return ends")
        return tuple(dict.fromkeys((first, *fixings)))

    def level(self, given: float, name: str, unit: float = 1.0) -> float:
        """`given` × `unit`, with a warning if that is nowhere near the spot."""
        if given and not 1 / REMOTE < given * unit / self.spot < REMOTE:
            message = (
                f"{name} is {given:g}, where the underlying is at {self.spot / unit:g}; check its units."
            )
            self.notices.append(Notice("remote_level", message))
        return given * unit


class BaseTrade(Parameters):
    id: StrictStr | StrictInt | None = None
    """Repeated beside the price."""
    underlying: StrictStr | None = None
    """In a basket: an asset's name, `index`, `worst_of` or `best_of`. The last two are 1 today."""

    @model_validator(mode="before")
    @classmethod
    def _read_arrays(cls, given: Any) -> Any:
        return {name: as_json(value) for name, value in given.items()} if isinstance(given, dict) else given

    @abstractmethod
    def payoff(self, today: Today) -> Payoff: ...


class European(BaseTrade):
    """A call or a put."""

    type: Literal["european"] = "european"
    expiry: Time
    strike: Strike
    option: Option

    def payoff(self, today: Today) -> Payoff:
        strike = today.level(self.strike, "strike")
        return payoffs.Vanilla(today.expiry(self.expiry), strike, self.option == "call")


class Digital(BaseTrade):
    """Pays 1 if the option ends in the money."""

    type: Literal["digital"] = "digital"
    expiry: Time
    strike: Price
    """In the underlying's units."""
    option: Option

    def payoff(self, today: Today) -> Payoff:
        strike = today.level(self.strike, "strike")
        return payoffs.CashOrNothing(today.expiry(self.expiry), strike, self.option == "call")


class WatchedTrade(BaseTrade):
    expiry: Time
    lower: Price | None = None
    """The lower barrier, in the underlying's units."""
    upper: Price | None = None
    """The upper barrier, in the underlying's units."""
    monitoring: Array[Time] | None = None
    """The times at which the barriers are watched. By default they are watched continuously."""

    def knocked(self, today: Today, claim: payoffs.Terminal, knocks_in: bool, rebate: float) -> Payoff:
        lower, upper = self.lower, self.upper
        if lower is None and upper is None:
            raise InputError("lower", "is missing, and so is `upper`; give one barrier or both")
        if lower and upper and lower >= upper:
            raise InputError("lower", f"{lower:g} is not below `upper`, which is {upper:g}")
        for name, level in (("lower", lower), ("upper", upper)):
            today.level(level or 0.0, name)
        dates = today.schedule(self.monitoring, "monitoring", claim.expiry) if self.monitoring else ()
        if not (dates and dates[0]) and not (lower or 0.0) < today.spot < (upper or np.inf):
            message = f"the underlying, at {today.spot:g}, has reached a barrier; it is priced as hit today."
            today.notices.append(Notice("barrier_already_hit", message))
            return claim if knocks_in else payoffs.Cash(0.0, rebate)
        terms = claim, lower, upper, knocks_in, rebate
        return payoffs.DiscreteKnock(*terms, dates) if dates else payoffs.ContinuousKnock(*terms)


class Barrier(WatchedTrade):
    """A call or a put that is knocked in or out when the underlying reaches a barrier."""

    type: Literal["barrier"] = "barrier"
    strike: Strike
    option: Option
    knock: Literal["out", "in"]
    """Whether a touch ends the option or starts it."""
    rebate: Number = Field(0.0, ge=0, le=1e15)
    """Cash. A knock-out pays it at the hit, and a knock-in at expiry if there was none."""

    def payoff(self, today: Today) -> Payoff:
        strike = today.level(self.strike, "strike")
        option = payoffs.Vanilla(today.expiry(self.expiry), strike, self.option == "call")
        return self.knocked(today, option, self.knock == "in", self.rebate)


class Touch(WatchedTrade):
    """Pays 1 at expiry if a barrier was reached, or if none was."""

    type: Literal["touch"] = "touch"
    pays_on: Literal["touch", "no_touch"]
    """Whether it pays if a level is touched, or if none is."""

    def payoff(self, today: Today) -> Payoff:
        return self.knocked(today, payoffs.Cash(today.expiry(self.expiry), 1.0), self.pays_on == "touch", 0.0)


class Asian(BaseTrade):
    """A call or a put on the average of the fixings, paid at the last."""

    type: Literal["asian"] = "asian"
    fixings: Array[Time]
    """Rising. A fixing at 0 is today's spot."""
    strike: Strike
    option: Option
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    """Of the fixings."""

    def payoff(self, today: Today) -> Payoff:
        fixings, strike = today.schedule(self.fixings, "fixings"), today.level(self.strike, "strike")
        return payoffs.AveragePrice(fixings, strike, self.option == "call", self.average == "geometric")


class ForwardStart(BaseTrade):
    """A call or a put, struck at `moneyness` times the underlying at `start`."""

    type: Literal["forward_start"] = "forward_start"
    start: Time
    expiry: Time
    moneyness: Number = Field(ge=0, le=1e6)
    """1 is at the money."""
    option: Option

    def payoff(self, today: Today) -> Payoff:
        today.level(self.moneyness, "moneyness", today.spot)
        times = today.returns(self.start, (today.expiry(self.expiry),))
        return payoffs.ResetOption(times, self.moneyness, self.option == "call")


class Cliquet(BaseTrade):
    """The bounded sum of the bounded returns from `start` through the fixings, paid at the last."""

    type: Literal["cliquet"] = "cliquet"
    fixings: Array[Time]
    """Rising. Each ends a return."""
    local_floor: Return | None = None
    """On each return: −0.02 is −2%."""
    local_cap: Return | None = None
    """On each return."""
    global_floor: Return | None = None
    """On the sum."""
    global_cap: Return | None = None
    """On the sum."""
    start: Time = 0.0

    def payoff(self, today: Today) -> Payoff:
        times = today.returns(self.start, today.schedule(self.fixings, "fixings"))
        local = _bounds("local", self.local_floor, self.local_cap)
        return payoffs.SumOfReturns(times, local, _bounds("global", self.global_floor, self.global_cap))


def _bounds(kind: str, floor: float | None, cap: float | None) -> tuple[float, float]:
    floor, cap = -np.inf if floor is None else floor, np.inf if cap is None else cap
    if floor > cap:
        raise InputError(f"{kind}_floor", f"{floor:g} is above `{kind}_cap`, which is {cap:g}")
    return floor, cap


class VarianceSwap(BaseTrade):
    """Pays the annualised realised variance from `start`, less `strike`², at expiry."""

    type: Literal["variance_swap"] = "variance_swap"
    expiry: Time
    fixings: Array[Time] | None = None
    """Rising. Each ends a log return. By default the variance is sampled continuously."""
    strike: Number = Field(0.0, ge=0, le=3)
    """A vol: 0.2 is 20%."""
    start: Time = 0.0

    def payoff(self, today: Today) -> Payoff:
        expiry = today.expiry(self.expiry)
        fixings = today.schedule(self.fixings, "fixings", expiry) if self.fixings else (expiry,)
        return payoffs.RealisedVariance(
            today.returns(self.start, fixings), expiry, self.strike, self.fixings is None
        )


class Autocall(BaseTrade):
    """A note that pays coupons, and repays 1 early. Its levels are shares of `reference`."""

    type: Literal["autocall"] = "autocall"
    observations: Array[Time]
    """Rising. The last is the maturity."""
    call_level: Price | Array[Price]
    """At or above it the note repays 1 and ends. One share, such as 1.0, or one for each observation."""
    coupon: Return | Array[Return]
    """Paid at an observation, not a year: 0.02 is 2%. One amount, or one for each observation."""
    coupon_level: Strike | Array[Strike] | None = Field(
        None, description="At or above it the coupon is paid. By default `call_level`."
    )
    memory: StrictBool = False
    """Whether a coupon also pays those that were missed since the last."""
    protection_level: Number | None = Field(None, ge=0, le=1e15)
    """Below it at maturity the note repays underlying / reference. By default it always repays 1."""
    reference: Price | None = None
    """In the underlying's units. By default today's level."""

    def payoff(self, today: Today) -> Payoff:
        times = today.schedule(self.observations, "observations")
        today.expiry(self.observations[0], "observations[0]")
        unit = today.level(self.reference or today.spot, "reference")

        def each(name: str) -> tuple[float, ...]:
            given = getattr(self, name)
            given = given if isinstance(given, list) else [given] * len(times)
            check_length(name, given, "observations", times)
            return tuple(given)

        def levels(name: str) -> tuple[float, ...]:
            return tuple(today.level(share, name, unit) for share in each(name))

        calls = levels("call_level")
        return payoffs.CallableNote(
            times,
            unit,
            calls,
            each("coupon"),
            calls if self.coupon_level is None else levels("coupon_level"),
            self.memory,
            today.level(self.protection_level, "protection_level", unit) if self.protection_level else None,
        )


Trade = Annotated[
    European | Digital | Barrier | Touch | Asian | ForwardStart | Cliquet | VarianceSwap | Autocall,
    Field(discriminator="type"),
]
