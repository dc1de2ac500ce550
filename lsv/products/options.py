"""Options without barriers."""

from typing import Any, Literal

from pydantic import Field

from lsv.diagnostics import InputError
from lsv.market.schedules import Times
from lsv.products.script import INTRINSIC, BaseTrade, Option, Return, Script, Strike
from lsv.products.today import Today
from lsv.validation.fields import Number, Price, Time


class European(BaseTrade):
    """A call or a put."""

    type: Literal["european"] = "european"
    expiry: Time
    strike: Strike
    option: Option

    def payoff(self, today: Today) -> Script:
        today.years(self.expiry, "expiry")
        event = {"times": [self.expiry], "do": f"pay({INTRINSIC[self.option].format('spot()')})"}
        return self._script([event], terms={"strike": today.level(self.strike, "strike")})


class Digital(BaseTrade):
    """Pays 1 if the option ends in the money."""

    type: Literal["digital"] = "digital"
    expiry: Time
    strike: Price
    """In the underlying's units."""
    option: Option

    def payoff(self, today: Today) -> Script:
        today.years(self.expiry, "expiry")
        event = {
            "times": [self.expiry],
            "do": f"if spot() {'>=' if self.option == 'call' else '<'} strike: pay(1)",
        }
        return self._script([event], terms={"strike": today.level(self.strike, "strike")})


class Bermudan(BaseTrade):
    """A call or a put that the holder may exercise at any one of some times."""

    type: Literal["bermudan"] = "bermudan"
    exercise_times: Times
    """The exercise times, in order. The last is the expiry. It is taken not to have been exercised yet."""
    strike: Strike
    option: Option

    def payoff(self, today: Today) -> Script:
        *early, expiry = today.dates(self.exercise_times, "exercise_times").written
        amount = INTRINSIC[self.option].format("spot()")
        events = [{"times": early, "do": f"exercise({amount})"}, {"times": [expiry], "do": f"pay({amount})"}]
        return self._script(events, terms={"strike": today.level(self.strike, "strike")})


class Asian(BaseTrade):
    """A call or a put on the average of the fixings, paid at the last."""

    type: Literal["asian"] = "asian"
    fixings: Times
    """The fixing times, in order. Past fixings come from `history`, and one at 0 is today's spot."""
    strike: Strike
    option: Option
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    """The kind of average."""

    def payoff(self, today: Today) -> Script:
        fixings = today.dates(self.fixings, "fixings").written
        # Summing distances from a level near the spot keeps single precision enough for thousands of them.
        term, mean = {
            "arithmetic": ("spot() - near", "(near + total / count)"),
            "geometric": ("log(spot() / near)", "near * exp(total / count)"),
        }[self.average]
        events = [
            {"times": fixings, "do": f"total += {term}"},
            {"times": fixings[-1:], "do": f"pay({INTRINSIC[self.option].format(mean)})"},
        ]
        terms = {
            "strike": today.level(self.strike, "strike"),
            "count": float(len(fixings)),
            "near": today.spot,
        }
        return self._script(events, terms=terms, state={"total": 0.0})


class ForwardStart(BaseTrade):
    """A call or a put, struck at `moneyness` times the underlying at `start`."""

    type: Literal["forward_start"] = "forward_start"
    start: Time
    expiry: Time
    moneyness: Number = Field(ge=0, le=1e6)
    """1 is at the money."""
    option: Option

    def payoff(self, today: Today) -> Script:
        today.years(self.expiry, "expiry")
        today.returns(self.start, today.dates([self.expiry], "expiry"))
        events = [
            {"times": [self.start], "do": "strike = moneyness * spot()"},
            {"times": [self.expiry], "do": f"pay({INTRINSIC[self.option].format('spot()')})"},
        ]
        return self._script(events, terms={"moneyness": today.share(self.moneyness, "moneyness")})


class Cliquet(BaseTrade):
    """The bounded sum of the bounded returns from `start` through the fixings, paid at the last."""

    type: Literal["cliquet"] = "cliquet"
    fixings: Times
    """The fixing times, in order. Each ends a return."""
    local_floor: Return | None = None
    """The floor on each return: −0.02 is −2%."""
    local_cap: Return | None = None
    """The cap on each return."""
    global_floor: Return | None = None
    """The floor on the sum of the returns."""
    global_cap: Return | None = None
    """The cap on that sum."""
    start: Time = 0.0

    def payoff(self, today: Today) -> Script:
        fixings = today.returns(self.start, today.dates(self.fixings, "fixings")).written
        usual = {"local_floor": 1.0, "local_cap": 1.0, "global_floor": 1.0, "global_cap": 2.5}
        terms = {name: getattr(self, name) for name in usual}
        for name, bound in terms.items():
            if abs(bound or 0.0) >= usual[name]:
                today.doubt(name, bound, f"for {bound:g}% write {bound / 100:g}")
        events: list[dict[str, Any]] = [
            {"times": [self.start], "do": "last = spot()"},
            {
                "times": fixings,
                "do": [f"total += {self._bounded('spot() / last - 1', 'local')}", "last = spot()"],
            },
            {"times": fixings[-1:], "do": f"pay({self._bounded('total', 'global')})"},
        ]
        return self._script(events, terms=terms, state={"total": 0.0})

    def _bounded(self, value: str, kind: str) -> str:
        floor, cap = getattr(self, f"{kind}_floor"), getattr(self, f"{kind}_cap")
        if floor is not None and cap is not None and floor > cap:
            raise InputError(f"{kind}_floor", f"{floor:g} is above `{kind}_cap`, which is {cap:g}")
        value = value if floor is None else f"max({value}, {kind}_floor)"
        return value if cap is None else f"min({value}, {kind}_cap)"
