"""Surfaces given as vols: quotes, grids, SVI slices and local vols."""

import re
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Literal, NotRequired

import numpy as np
from pydantic import Field, with_config
from typing_extensions import TypedDict

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.market.local_vol import LocalVolGrid
from lsv.market.market import Market, MarketCurves
from lsv.market.quotes import Quotes
from lsv.market.times import DayCounter, Expiry
from lsv.quoting.svi import SAMPLES, SviSlice, svi_arbitrage, svi_quotes
from lsv.validation.fields import (
    CONFIG,
    FEW_ERRORS,
    Array,
    Number,
    Price,
    Rows,
    Schema,
    Time,
    check_length,
    column,
)

FIELD = "market.surface"
FURTHEST_STRIKES = 5.0
"""A surface whose nearest strike is further than this factor from the spot is in other units."""

Vol = Annotated[float, Field(strict=True, ge=1e-4, le=1e6)]
SideVol = Annotated[float, Field(strict=True, ge=0, le=1e6)]


class SurfaceSchema(Schema):
    """One spelling of a volatility surface."""

    @property
    @abstractmethod
    def quote_count(self) -> int:
        """About how many quotes it makes."""

    @property
    @abstractmethod
    def given_times(self) -> list[Time]:
        """Its expiries as they are written."""

    def as_quoted(self, day_counter: DayCounter) -> tuple[Expiry, ...]:
        return day_counter.named(self.given_times)

    @abstractmethod
    def times_in_years(self, day_counter: DayCounter) -> Floats:
        """Its expiries, in any order and with repeats."""

    @abstractmethod
    def attach(self, market: MarketCurves, day_counter: DayCounter) -> Market:
        """The market that this surface makes with those curves."""

    def check(self, market: MarketCurves, day_counter: DayCounter) -> None:
        """Raises what `attach` would, as far as that can be known cheaply."""
        self.attach(market, day_counter)


@with_config(CONFIG)
class Quote(TypedDict):
    """The Black vol of a European option."""

    expiry: Time
    strike: Price
    """In the spot's units."""
    vol: Vol
    """A decimal: 0.2 is 20%."""
    bid_vol: NotRequired[SideVol | None]
    """A decimal, at or below `vol`. The spread sets how closely the quote is fitted."""
    ask_vol: NotRequired[SideVol | None]
    """A decimal, at or above `vol`."""


class QuoteSurface(SurfaceSchema):
    """Implied vols, in any order."""

    type: Literal["quotes"]
    quotes: Rows[Quote]
    """One `{expiry, strike, vol}` an option."""

    @property
    def quote_count(self) -> int:
        return len(self.quotes)

    @property
    def given_times(self) -> list[Time]:
        return [quote["expiry"] for quote in self.quotes]

    def times_in_years(self, day_counter: DayCounter) -> Floats:
        return day_counter.all_years(self.given_times, FIELD + ".quotes[{}].expiry")

    def attach(self, market: MarketCurves, day_counter: DayCounter) -> Market:
        columns = (column(self.quotes, name) for name in ("strike", "vol", "bid_vol", "ask_vol"))
        quotes = Quotes(self.times_in_years(day_counter), *columns)
        check_strikes(quotes.strike, market.spot, f"{FIELD}.quotes")
        for name, side, wrong, place in (
            ("bid_vol", quotes.bid_vol, quotes.bid_vol > quotes.vol * (1 + 1e-9), "above"),
            ("ask_vol", quotes.ask_vol, quotes.ask_vol < quotes.vol * (1 - 1e-9), "below"),
            ("ask_vol", quotes.ask_vol, quotes.ask_vol > np.maximum(5.0, 30 * quotes.vol), "far above"),
        ):
            for index in np.flatnonzero(wrong)[:1]:
                raise InputError(
                    f"{FIELD}.quotes[{index}].{name}",
                    f"{side[index]:g} is {place} the vol of {quotes.vol[index]:g}; "
                    "give decimals with bid_vol ≤ vol ≤ ask_vol, or leave the bid and ask out",
                )
        return market.with_surface(quotes)


class GridSurface(SurfaceSchema):
    """A matrix of implied vols. Its quotes are read row by row, without the holes."""

    type: Literal["grid"]
    expiries: Array[Time]
    """Years, tenors or ISO dates."""
    strikes: Array[Price] | None = None
    """In the spot's units."""
    moneyness: Array[Price] | None = None
    """In place of `strikes`: strike / spot, so that 1 is at the money."""
    relative_to: Literal["spot", "forward"] = "spot"
    """`forward` makes `moneyness` strike / forward."""
    vols: Array[Array[Vol | None]]
    """Decimals: a row an expiry, a column a strike, and null for a hole."""

    @property
    def quote_count(self) -> int:
        return sum(len(row) - row.count(None) for row in self.vols)

    @property
    def given_times(self) -> list[Time]:
        return self.expiries

    def times_in_years(self, day_counter: DayCounter) -> Floats:
        expiries = day_counter.all_years(self.expiries, FIELD + ".expiries[{}]")
        check_length(f"{FIELD}.vols", self.vols, "expiries", expiries)
        quoted = [row.count(None) < len(row) for row in self.vols]
        if not any(quoted):
            raise InputError(f"{FIELD}.vols", "holds only nulls; give at least one vol")
        return expiries[quoted]

    def attach(self, market: MarketCurves, day_counter: DayCounter) -> Market:
        expiries = day_counter.all_years(self.expiries, FIELD + ".expiries[{}]")[:, None]
        if (self.strikes is None) == (self.moneyness is None):
            raise InputError(FIELD, "give either `strikes` or `moneyness`, and not both")
        axis = "strikes" if self.strikes else "moneyness"
        columns = np.array(getattr(self, axis))
        vols = _matrix(self.vols, "expiries", expiries, axis, columns)
        expiries, strikes = np.broadcast_arrays(expiries, self._strikes(columns, market, expiries))
        quoted = ~np.isnan(vols)
        try:
            return market.with_surface(Quotes(expiries[quoted], strikes[quoted], vols[quoted]))
        except InputError as error:
            cell = np.argwhere(quoted)[int(re.findall(r"\d+", error.field)[0])]
            raise InputError("{}.vols[{}][{}]".format(FIELD, *cell), error.message) from None

    def _strikes(self, columns: Floats, market: MarketCurves, expiries: Floats) -> Floats:
        if self.strikes:
            if self.relative_to != "spot":
                raise InputError(f"{FIELD}.relative_to", '"forward" applies to `moneyness` only; remove it')
            check_strikes(columns, market.spot, f"{FIELD}.strikes")
            return columns
        if columns.min() > FURTHEST_STRIKES:
            raise InputError(
                f"{FIELD}.moneyness",
                f"the least is {columns.min():g}; moneyness is a ratio: 90% → 0.9. For prices use `strikes`",
            )
        return columns * (market.spot if self.relative_to == "spot" else market.forward(expiries.clip(0)))


class Slice(Schema):
    """Raw SVI: total variance is a + b (ρ (k − m) + √((k − m)² + σ²)) at k = log(strike / forward)."""

    expiry: Time
    a: Number = Field(ge=-100, le=100)
    """Level, in total variance (vol² × years)."""
    b: Number = Field(ge=0, le=100)
    """Slope of the wings."""
    rho: Number = Field(ge=-1, le=1)
    """Tilt."""
    m: Number = Field(ge=-100, le=100)
    """Shift, in log-moneyness."""
    sigma: Number = Field(gt=0, le=100)
    """Width of the rounded bottom, in log-moneyness."""


class SviSurface(SurfaceSchema):
    """One SVI smile an expiry."""

    type: Literal["svi"]
    slices: Annotated[list[Slice], Field(min_length=1, max_length=1000), FEW_ERRORS]
    """One `{expiry, a, b, rho, m, sigma}` an expiry."""

    @property
    def quote_count(self) -> int:
        return len(SAMPLES) * len(self.slices)

    @property
    def given_times(self) -> list[Time]:
        return [smile.expiry for smile in self.slices]

    def times_in_years(self, day_counter: DayCounter) -> Floats:
        return day_counter.future_years(self.given_times, FIELD + ".slices[{}].expiry")

    def attach(self, market: MarketCurves, day_counter: DayCounter) -> Market:
        slices = [
            SviSlice(expiry, smile.a, smile.b, smile.rho, smile.m, smile.sigma)
            for expiry, smile in zip(self.times_in_years(day_counter).tolist(), self.slices, strict=True)
        ]
        quotes = svi_quotes(slices, market.forward)
        return replace(market, notices=(*market.notices, *svi_arbitrage(slices))).with_surface(quotes)


class LocalVolSurface(SurfaceSchema):
    """A local volatility that is used as it is, with no fit."""

    type: Literal["local_vol"]
    times: Array[Time]
    """Rising: years, tenors or ISO dates. The vol is linear between nodes, and flat outside them."""
    strikes: Array[Price]
    """Rising, in the spot's units."""
    vols: Array[Array[Vol]]
    """Decimals: a row a time, a column a strike."""

    @property
    def quote_count(self) -> int:
        return min(len(self.times), 50) * min(len(self.strikes), 25)

    @property
    def given_times(self) -> list[Time]:
        return self.times

    def times_in_years(self, day_counter: DayCounter) -> Floats:
        return day_counter.all_years(self.times, FIELD + ".times[{}]")

    def attach(self, market: MarketCurves, day_counter: DayCounter) -> Market:
        times, strikes = self.times_in_years(day_counter), np.array(self.strikes)
        check_strikes(strikes, market.spot, f"{FIELD}.strikes")
        vols = _matrix(self.vols, "times", times, "strikes", strikes)
        return market.with_surface(LocalVolGrid(times, strikes, vols))


def check_strikes(strikes: Floats, spot: float, field: str) -> None:
    """Refuses strikes that are all in other units than the spot."""
    if strikes.min() > FURTHEST_STRIKES * spot or strikes.max() < spot / FURTHEST_STRIKES:
        raise InputError(
            field,
            f"the strikes run from {strikes.min():g} to {strikes.max():g} but the spot is {spot:g}; "
            "give both in the same units, or use a `grid` with `moneyness`",
        )


def _matrix(rows: list, row_name: str, times: Floats, column_name: str, columns: Floats) -> Floats:
    check_length(f"{FIELD}.vols", rows, row_name, times)
    for index, row in enumerate(rows):
        check_length(f"{FIELD}.vols[{index}]", row, column_name, columns)
    return np.array(rows, dtype=float)
