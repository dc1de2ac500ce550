"""Strips of forwards that end early: target redemption forwards and accumulators."""

from typing import Any, Literal

from pydantic import Field

from lsv.diagnostics import InputError
from lsv.market.schedules import Times
from lsv.products.script import BaseTrade, Script
from lsv.products.today import Today
from lsv.validation.fields import Number, Price

HIGH_LEVERAGE = 10.0


class ForwardStrip(BaseTrade):
    fixings: Times
    """The fixing times, in order. Each trades one unit at the strike."""
    strike: Price
    """In the underlying's units."""
    option: Literal["call", "put"] = "call"
    """With `call` the holder buys, and gains above the strike. With `put` the holder sells."""
    leverage: Number = Field(1.0, ge=0, le=1e6)
    """The units that are traded at a fixing where the holder loses."""

    @property
    def _gain(self) -> str:
        return "gain = spot() - strike" if self.option == "call" else "gain = strike - spot()"

    def _terms(self, today: Today) -> dict[str, Any]:
        if self.leverage > HIGH_LEVERAGE:
            today.doubt("leverage", self.leverage, f"for {self.leverage:g}% write {self.leverage / 100:g}")
        return {"strike": today.level(self.strike, "strike"), "leverage": self.leverage}


class Tarf(ForwardStrip):
    """A target redemption forward: it settles each fixing, and ends when the gains add up to `target`."""

    type: Literal["tarf"] = "tarf"
    target: Price
    """The gains, in the underlying's units, at which the trade ends. Losses do not count against them."""
    final_payment: Literal["remainder", "full", "none"] = "remainder"
    """What the fixing that reaches the target pays: what was left of the target, all its gain, or nothing."""
    loss_level: Price | None = None
    """A loss is paid only at a fixing at or beyond this level. By default every loss is."""

    def payoff(self, today: Today) -> Script:
        if self.target > 2 * self.strike:
            today.doubt("target", self.target, "it is in the underlying's units, not in pips or in cash")
        final = {"remainder": "pay(target - gains); ", "full": "pay(gain); ", "none": ""}[self.final_payment]
        counts = (
            f"if spot() {'<=' if self.option == 'call' else '>='} loss_level: " if self.loss_level else ""
        )
        lines = [
            self._gain,
            f"if gains + gain >= target: {final}stop()",
            "gains += max(gain, 0)",
            "pay(max(gain, 0))",
            f"{counts}pay(leverage * min(gain, 0))",
        ]
        loss_level = self.loss_level and today.level(self.loss_level, "loss_level")
        terms = self._terms(today) | {"target": self.target, "loss_level": loss_level}
        events = [{"times": today.dates(self.fixings, "fixings").written, "do": lines}]
        return self._script(events, terms=terms, state={"gains": 0.0})


class Accumulator(ForwardStrip):
    """Buys at the strike at each fixing, or with `put` sells, until a fixing reaches `knock_out`."""

    type: Literal["accumulator"] = "accumulator"
    knock_out: Price
    """The level that ends the trade. A fixing that reaches it adds nothing, and settles what has accrued."""
    settlements: Times | None = None
    """When the accrued units are settled, at that time's spot. By default at every fixing."""

    def payoff(self, today: Today) -> Script:
        buys, fixings = self.option == "call", today.dates(self.fixings, "fixings")
        if (self.knock_out > self.strike) != buys:
            side = "above" if buys else "below"
            raise InputError("knock_out", f"{self.knock_out:g} is not {side} the strike; check `option`")
        settlements = today.dates(self.settlements, "settlements") if self.settlements else fixings
        if settlements.years[-1] < fixings.years[-1]:
            raise InputError("settlements", "end before the last fixing, whose units would never be settled")
        accrual = [
            self._gain,
            f"if spot() {'>=' if buys else '<='} knock_out: pay(units * gain); stop()",
            "units += 1 if gain >= 0 else leverage",
        ]
        events: list[dict[str, Any]] = [
            {"times": fixings.written, "do": accrual},
            {"times": settlements.written, "do": [self._gain, "pay(units * gain)", "units = 0"]},
        ]
        terms = self._terms(today) | {"knock_out": today.level(self.knock_out, "knock_out")}
        return self._script(events, terms=terms, state={"units": 0.0})
