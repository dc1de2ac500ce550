"""Swaps on realised variance and volatility."""

from typing import Any, Literal

from pydantic import Field

from lsv.diagnostics import InputError
from lsv.market.schedules import Times
from lsv.products.script import BaseTrade, Script
from lsv.products.today import Today
from lsv.validation.fields import Number, Time

HIGH_CAP = 1.5


class RealisedSwap(BaseTrade):
    expiry: Time
    fixings: Times | None = None
    """The fixing times, in order. Each ends a log return. By default the variance is sampled continuously."""
    strike: Number = Field(0.0, ge=0, le=3)
    """A vol: 0.2 is 20%."""
    start: Time = 0.0
    annualisation: Number | None = Field(None, gt=0, le=1e6)
    """Multiplies the mean squared return: 252, say. By default the sum is divided by the years it spans."""
    cap: Number | None = Field(None, gt=0, le=10)
    """The cap on the realised vol: 0.5 is 50%."""

    def _swap(self, today: Today, amount: str) -> Script:
        """`amount` is paid at the expiry, with `{}` for the capped variance."""
        today.years(self.expiry, "expiry")
        fixings = today.returns(
            self.start, today.dates(self.fixings or [self.expiry], "fixings", self.expiry)
        )
        start = today.years(self.start, "start")
        if self.fixings:
            first, each = "last = spot()", ["total += log(spot() / last) ** 2", "last = spot()"]
        elif self.annualisation or start < 0:
            why = "`annualisation` counts them" if self.annualisation else "the swap has begun"
            raise InputError("fixings", f'is required, as {why}; give a schedule with "every": "1B"')
        else:
            first, each = "total = -realised_variance()", ["total += realised_variance()"]
        if self.cap and self.cap >= max(HIGH_CAP, 4 * self.strike):
            today.doubt(
                "cap",
                self.cap,
                f"it is a vol, so for that multiple of the strike write {self.cap * self.strike:g}",
            )
        variance = "min(factor * total, cap ** 2)" if self.cap else "factor * total"
        events: list[dict[str, Any]] = [
            {"times": [self.start], "do": first},
            {"times": fixings.written, "do": each},
            {"times": [self.expiry], "do": f"pay({amount.format(variance)})"},
        ]
        factor = (
            self.annualisation / len(fixings.years)
            if self.annualisation
            else 1 / float(fixings.years[-1] - start)
        )
        return self._script(
            events, terms={"strike": self.strike, "cap": self.cap, "factor": factor}, state={"total": 0.0}
        )


class VarianceSwap(RealisedSwap):
    """Pays the annualised realised variance from `start`, less `strike`², at expiry."""

    type: Literal["variance_swap"] = "variance_swap"

    def payoff(self, today: Today) -> Script:
        return self._swap(today, "{} - strike ** 2")


class VolatilitySwap(RealisedSwap):
    """Pays the annualised realised vol from `start`, less `strike`, at expiry."""

    type: Literal["volatility_swap"] = "volatility_swap"

    def payoff(self, today: Today) -> Script:
        return self._swap(today, "sqrt({}) - strike")
