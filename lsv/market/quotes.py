"""Implied-volatility quotes."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import BriefRepr, Floats
from lsv.diagnostics import InputError
from lsv.market.checks import require, require_decimal_vols, require_positive
from lsv.market.frames import frame_arguments, quote_columns
from lsv.market.times import DayCounter, Expiry

_FIELD = "market.surface.quotes"
_LONGEST_EXPIRY = 100.0


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Quotes(BriefRepr):
    """Black vols of European options, one entry a quote, in any order. An absent bid or ask is NaN.

    The arguments broadcast against each other; or `vol` is a grid, with a row an expiry, a column a strike
    and NaN for a hole. Expiries may be years, tenors or, with `as_of`, dates.
    """

    expiry: Floats
    strike: Floats
    vol: Floats
    bid_vol: Floats
    ask_vol: Floats

    def __init__(
        self,
        expiry: Any,
        strike: ArrayLike | None = None,
        vol: ArrayLike | None = None,
        bid_vol: ArrayLike = np.nan,
        ask_vol: ArrayLike = np.nan,
        *,
        as_of: date | str | None = None,
        day_count: str = "ACT/365F",
    ) -> None:
        """A long or wide data frame may be given alone, in place of `expiry`."""
        given = {"expiry": expiry, "strike": strike, "vol": vol, "bid_vol": bid_vol, "ask_vol": ask_vol}
        if strike is None and vol is None:
            given |= frame_arguments(expiry)
        try:
            day_counter = DayCounter.of(as_of, day_count)
            columns = quote_columns(given, day_counter)
        except InputError as error:
            if error.field != "market.as_of":
                raise
            raise InputError("as_of", f"{error.message}, as Quotes(..., as_of=)") from None
        for name, column in zip(self.__dataclass_fields__, columns, strict=True):
            object.__setattr__(self, name, column)
        self._check()
        object.__setattr__(self, "_named", day_counter.named(given["expiry"]))

    @property
    def named_expiries(self) -> tuple[Expiry, ...]:
        """The expiries that were given as tenors or dates, or as FX smiles."""
        return vars(self).get("_named", ())

    def quoted_as(self, expiries: Sequence[Expiry]) -> "Quotes":
        own = copy(self)
        object.__setattr__(own, "_named", tuple(sorted(expiries, key=lambda each: each.time)))
        return own

    def dated_by(self, day_counter: DayCounter) -> "Quotes":
        """With the expiries that were given as tenors on its dates."""
        names = {each.time: each.name for each in self.named_expiries if each.name}
        named = day_counter.named(list(names.values()))
        if not names or named == self.named_expiries:
            return self
        years = day_counter.array_years(
            [names.get(t, t) for t in self.expiry.tolist()], _FIELD + "[{}].expiry"
        )
        return Quotes(years, self.strike, self.vol, self.bid_vol, self.ask_vol).quoted_as(named)

    def __len__(self) -> int:
        return len(self.expiry)

    @property
    def last_time(self) -> float:
        return float(self.expiry.max())

    def miss(self, vols: Floats) -> Floats:
        """How far `vols` lie outside the bids and asks. The quoted vol stands in for an absent side."""
        bid, ask = (np.where(np.isnan(side), self.vol, side) for side in (self.bid_vol, self.ask_vol))
        return np.maximum(np.maximum(bid - vols, vols - ask), 0.0)

    def _check(self) -> None:
        if not len(self):
            raise InputError(_FIELD, "is empty; give at least one quote")
        entry = _FIELD + "[{}]."
        in_years = np.isfinite(self.expiry) & (self.expiry <= _LONGEST_EXPIRY)
        problem = f"is not a time of at most {_LONGEST_EXPIRY:g} years; expiries are in years, not days"
        require(in_years, entry + "expiry", self.expiry, problem)
        require_positive(entry + "strike", self.strike)
        require_positive(entry + "vol", self.vol)
        require_decimal_vols(entry + "vol", self.vol, self.expiry)
        for name, side in (("bid_vol", self.bid_vol), ("ask_vol", self.ask_vol)):
            problem = "is not a vol; leave an absent side out"
            require(~(side < 0) & ~np.isinf(side), entry + name, side, problem)
        problem = "is far above its vol; give bid_vol and ask_vol as decimals too, not in percent"
        require(~(self.bid_vol > 10 * self.vol), entry + "bid_vol", self.bid_vol, problem)
        problem = "is above its ask_vol; swap them or leave both out"
        require(~(self.bid_vol > self.ask_vol), entry + "bid_vol", self.bid_vol, problem)
