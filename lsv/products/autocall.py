"""The autocall, with the terms of a phoenix note."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.market.schedules import Times, lagged
from lsv.products.script import BaseTrade, Return, Script, Strike
from lsv.products.today import Dates, Today
from lsv.simulation.time_grid import SAME_TIME
from lsv.validation.fields import Array, Number, Price, Time, check_length

HIGH_COUPON = 0.3  # at one observation, or for each year between two
LEVEL = "spot() / reference"
Events = list[dict[str, Any]]


class Autocall(BaseTrade):
    """A note that pays coupons, and repays 1 early. Its levels are shares of `reference`."""

    type: Literal["autocall"] = "autocall"
    observations: Times
    """The observation times, in order. The last is the maturity."""
    call_level: Price | Array[Price] | None = None
    """At or above it the note repays 1 and ends. One share, such as 1.0, or one for each observation."""
    coupon: Return | Array[Return]
    """The amount for one observation, not for a year: 0.02 is 2%. A list has one for each observation."""
    coupon_level: Strike | Array[Strike] | None = Field(
        None, description="At or above it the coupon is paid. By default `call_level`."
    )
    memory: StrictBool = False
    """Whether a coupon also pays those that were missed since the last."""
    issuer_call: StrictBool = False
    """Whether the issuer may repay 1 at an observation, after any coupon."""
    first_call: Time | None = None
    """Before this time the note is called neither by its level nor by the issuer."""
    protection_level: Number | None = Field(None, ge=0, le=1e15)
    """Below it the note is knocked in, and repays the performance. By default it always repays 1."""
    protection_monitoring: Literal["at_maturity", "continuous"] | Times = "at_maturity"
    """When the protection level is watched: `at_maturity`, `continuous`, or some times."""
    put_strike: Price = 1.0
    """A note that is knocked in repays the performance divided by this, and at most 1."""
    reference: Price | None = None
    """The underlying's initial level, in its units. By default today's, or 1 for `worst_of` and `best_of`."""
    knocked_in: StrictBool | None = None
    """Whether it was knocked in before today. With it, past monitoring times need no fixings."""
    coupons_owed: Number | None = Field(None, ge=0, le=1e6)
    """The missed coupons that `memory` still owes. With it, observations that are settled need no fixings."""

    def payoff(self, today: Today) -> Script:
        dates = today.dates(self.observations, "observations")
        if self.coupons_owed and not self.memory:
            raise InputError("coupons_owed", "is given, but without `memory` a missed coupon is lost")
        today.has_past |= bool(self.coupons_owed or self.knocked_in)
        knock_in, repayment, members = self._protection(today, dates)
        events = [
            *knock_in,
            *self._observations(today, dates),
            {"times": dates.written[-1:], "do": repayment},
        ]
        if not (self.reference or today.is_performance):
            today.assume_spot("reference", "give the underlying's initial level")
        terms = {
            "reference": self._reference(today),
            "protection_level": self.protection_level,
            "put_strike": today.share(self.put_strike, "put_strike") if self.protection_level else None,
        }
        state = members.pop("state", {}) | ({"owed": self.coupons_owed or 0.0} if self.memory else {})
        return self._script(events, terms=terms, state=state, **members)

    def _reference(self, today: Today) -> float:
        return (
            today.level(self.reference, "reference")
            if self.reference
            else 1.0
            if today.is_performance
            else today.spot
        )

    def _each(self, name: str, dates: Dates) -> Floats | None:
        if (given := getattr(self, name)) is None:
            return None
        if isinstance(given, list):
            check_length(name, given, "observations", dates.written)
        return np.broadcast_to(given, len(dates.years))

    def _observations(self, today: Today, dates: Dates) -> Events:
        if self.call_level is None and self.coupon_level is None:
            raise InputError("call_level", "is missing, and so is `coupon_level`; give one or both")
        terms = {
            name: each
            for name in ("coupon", "coupon_level", "call_level")
            if (each := self._each(name, dates)) is not None
        }
        for name in ("coupon_level", "call_level"):
            for share in dict.fromkeys(terms.get(name, np.ones(0)).tolist()):
                today.share(share, name)
        coupon = min(np.abs(terms["coupon"][terms["coupon"] != 0]), default=0.0)
        if coupon > HIGH_COUPON * max(1.0, np.diff(dates.years, prepend=0.0).max()):
            today.doubt("coupon", coupon, f"for {coupon:g}% at each observation write {coupon / 100:g}")

        is_last, is_open = dates.years == dates.years[-1], np.full(len(dates.years), True)
        if self.coupons_owed is not None:
            is_open = is_last | (lagged(dates.years, self.pay_lag, self.calendar, today.day_counter) >= 0)
        first_call = -np.inf if self.first_call is None else today.years(self.first_call, "first_call")
        is_callable = is_open & (dates.years >= first_call - SAME_TIME)

        def event(chosen: np.ndarray, lines: list[str]) -> dict[str, Any]:
            used = {name: each[chosen] for name, each in terms.items() if name in " ".join(lines)}
            own = {
                name: each.tolist() if len(set(each)) != 1 else float(each[0]) for name, each in used.items()
            }
            return {"times": dates.where(chosen).written, "terms": own, "do": lines}

        accrue, due, clear = (["owed += coupon"], "owed", "; owed = 0") if self.memory else ([], "coupon", "")
        coupon_lines = [
            *accrue,
            f"if {LEVEL} >= {'coupon_level' if 'coupon_level' in terms else 'call_level'}: pay({due}){clear}",
        ]
        if "call_level" not in terms:
            call_lines = coupon_lines
        elif "coupon_level" in terms:
            call_lines = [*coupon_lines, f"if {LEVEL} >= call_level: pay(1); stop()"]
        else:
            call_lines = [*accrue, f"if {LEVEL} >= call_level: pay(1 + {due}); stop()"]
        redemptions = dates.where(is_callable & ~is_last & self.issuer_call).written
        return [
            event(is_open & ~is_callable, coupon_lines),
            event(is_callable, call_lines),
            {"times": redemptions, "do": "redeem(1)"},
        ]

    def _protection(self, today: Today, dates: Dates) -> tuple[Events, str, dict[str, Any]]:
        """The events that knock the note in, its repayment, and the members of the script that those need."""
        watch, loss = self.protection_monitoring, f"min({LEVEL} / put_strike, 1)"
        if not self.protection_level:
            if watch != "at_maturity" or self.knocked_in:
                raise InputError("protection_level", "is required for a note that can be knocked in")
            return [], "pay(1)", {}
        today.share(self.protection_level, "protection_level")
        if self.knocked_in:
            return [], f"pay({loss})", {}
        if watch == "at_maturity":
            return (
                [],
                f"pay({LEVEL if self.put_strike == 1 else loss} if {LEVEL} < protection_level else 1)",
                {},
            )
        repayment = f"pay({loss} if knocked_in else 1)"
        if watch == "continuous":
            barrier = {"lower": self.protection_level * self._reference(today)}
            return (
                [],
                repayment,
                {"barriers": {"knocked_in": barrier | ({} if self.knocked_in is None else {"hit": False})}},
            )
        looks = today.dates(watch, "protection_monitoring", dates.written[-1])
        looks = looks if self.knocked_in is None else looks.where(looks.years >= 0)
        event = {"times": looks.written, "do": f"if {LEVEL} < protection_level: knocked_in = True"}
        return [event], repayment, {"state": {"knocked_in": False}}
