"""Options that a barrier knocks in or out, and touches."""

from typing import Any, Literal, NamedTuple, NotRequired

import numpy as np
from pydantic import Field, StrictBool, with_config
from typing_extensions import TypedDict

from lsv.diagnostics import InputError
from lsv.market.schedules import STRICT, Times
from lsv.products.past import already_hit, check_levels, hit_time
from lsv.products.script import INTRINSIC, BaseTrade, Option, Script, Strike
from lsv.products.today import Today
from lsv.validation.fields import Number, Price, Time

Window = TypedDict("Window", {"from": NotRequired[Time], "until": NotRequired[Time]})
Window.__doc__ = "When continuous barriers are watched."
with_config(STRICT)(Window)


class Claim(NamedTuple):
    """What a trade pays at its expiry if it is alive."""

    amount: str
    strike: float | None = None


class WatchedTrade(BaseTrade):
    expiry: Time
    lower: Price | None = None
    """The lower barrier, in the underlying's units."""
    upper: Price | None = None
    """The upper barrier, in the underlying's units."""
    monitoring: Times | None = None
    """The times at which the barriers are watched. By default they are watched continuously."""
    window: Window | None = None
    """`from` and `until`, for continuous barriers. By default from today until the expiry."""
    hit: StrictBool | Time | None = None
    """Whether a barrier was touched before today, or else the time when it was."""

    def knocked(self, today: Today, claim: Claim, knocks_in: bool, rebate: float) -> Script:
        """A knock-out's rebate is paid at the hit, and a knock-in's at expiry."""
        expiry, levels = (
            today.years(self.expiry, "expiry"),
            self.model_dump(include={"lower", "upper"}, exclude_none=True),
        )
        check_levels(levels, "", today, today.spot)
        on_hit = "hit = True" if knocks_in else "pay(rebate); stop()" if rebate else "stop()"
        last = {"times": [self.expiry], "do": f"pay({claim.amount}{' if hit else rebate' * knocks_in})"}
        terms = {"strike": claim.strike, "rebate": rebate if knocks_in or rebate else None}
        if self.monitoring:
            events = [self._discrete_event(today, levels, on_hit), last]
            return self._script(events, terms=terms | levels, state={"hit": False} if knocks_in else {})

        window: dict[str, Any] = dict(self.window or {})
        start, end = (
            today.years(window.get(name, self.expiry), f"window.{name}") for name in ("from", "until")
        )
        if end > expiry or (start > end and "from" in window):
            raise InputError("window", "must run forward, and end by the expiry")
        if (when := hit_time(self.hit, "hit", today)) is not None and "from" in window and when < start:
            raise InputError("hit", "is before the barrier is watched; check `window`")
        barrier = levels | window | ({} if self.hit is None else {"hit": self.hit})
        events = [last] if knocks_in else [{"during": "hit", "do": f"if hit: {on_hit}"}, last]
        return self._script(events, terms=terms, barriers={"hit": barrier})

    def _discrete_event(self, today: Today, levels: dict[str, float], on_hit: str) -> dict[str, Any]:
        if self.window is not None:
            raise InputError(
                "window", "is for continuous barriers; with `monitoring`, list only the times to watch"
            )
        dates = today.dates(self.monitoring, "monitoring", self.expiry)
        if (when := hit_time(self.hit, "hit", today, float(dates.years[-1]))) is not None:
            return {"times": [when], "do": on_hit}
        if 0 in dates.years and not levels.get("lower", 0.0) < today.spot < levels.get("upper", np.inf):
            today.notices.append(already_hit(today.spot))
        test = " or ".join({"lower": "spot() <= lower", "upper": "spot() >= upper"}[side] for side in levels)
        watched = dates if self.hit is None else dates.where(dates.years >= 0)
        return {"times": watched.written, "do": f"if {test}: {on_hit}"}


class Barrier(WatchedTrade):
    """A call or a put that is knocked in or out when the underlying reaches a barrier."""

    type: Literal["barrier"] = "barrier"
    strike: Strike
    option: Option
    knock: Literal["out", "in"]
    """Whether a touch ends the option or starts it."""
    rebate: Number = Field(0.0, ge=0, le=1e15)
    """Cash. A knock-out pays it at the hit, and a knock-in at expiry if there was none."""

    def payoff(self, today: Today) -> Script:
        claim = Claim(INTRINSIC[self.option].format("spot()"), today.level(self.strike, "strike"))
        return self.knocked(today, claim, self.knock == "in", self.rebate)


class Touch(WatchedTrade):
    """Pays 1 if a barrier was reached, or if none was."""

    type: Literal["touch"] = "touch"
    pays_on: Literal["touch", "no_touch"]
    """Whether it pays if a level is touched, or if none is."""
    paid: Literal["at_expiry", "at_hit"] = "at_expiry"
    """When a touch is paid."""

    def payoff(self, today: Today) -> Script:
        if self.paid == "at_expiry":
            return self.knocked(today, Claim("1"), self.pays_on == "touch", 0.0)
        if self.pays_on == "no_touch":
            raise InputError("paid", "is at_hit, but a no-touch pays only if there is no hit; leave it out")
        return self.knocked(today, Claim("0"), False, 1.0)
