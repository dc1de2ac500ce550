"""A request's `market`."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, StrictStr

from lsv.arrays import Floats
from lsv.diagnostics import InputError, Level, Notice
from lsv.documents.chain import ChainSurface
from lsv.documents.curves import ForwardCurve, RateCurve, rate_or_curve
from lsv.documents.fx import FxSurface
from lsv.documents.surfaces import GridSurface, LocalVolSurface, QuoteSurface, SviSurface
from lsv.market.curves import Curve, as_curve
from lsv.market.market import Dividend, Market, MarketCurves
from lsv.market.pairs import Pair, PairName
from lsv.market.times import DayCount, DayCounter
from lsv.models import ShortRate, Vasicek
from lsv.validation.fields import FEW_ERRORS, Number, Price, Schema, Time

Surface = QuoteSurface | GridSurface | FxSurface | ChainSurface | SviSurface | LocalVolSurface

MAX_LOG_GROWTH = 25.0
HIGH_RATE = 0.2


class DividendSchema(Schema):
    """At `time` the spot S drops to S (1 − proportional) − cash."""

    time: Time
    cash: Number = Field(0.0, ge=0, le=1e15)
    """In the spot's units."""
    proportional: Number = Field(0.0, ge=0, lt=1)
    """A share of the spot: 0.02 is 2%."""


class WarningSchema(Schema):
    """A warning from the making of a market."""

    code: StrictStr = Field(max_length=100)
    """For programs."""
    message: StrictStr
    """For people."""
    level: Level | None = None
    """By default the code's."""


class MarketSchema(Schema):
    """One underlying: its spot, curves, dividends and volatility surface."""

    spot: Price
    """Today's price of the underlying."""
    as_of: StrictStr | None = Field(None, examples=["2026-03-20", "2026-03-20T16:00:00Z"])
    """The market's ISO date or date-time; needed only where times are given as dates."""
    day_count: DayCount = "ACT/365F"
    """How days become years."""
    pair: PairName | Pair | None = None
    """For FX, such as `EURUSD`. Tenors then lead to the market's expiry dates, and payments to delivery."""
    rate: Number | RateCurve | None = None
    """Continuously compounded, as a decimal (0.03 is 3%), or a curve; 0 by default. For FX, the domestic."""
    dividend_yield: Number | RateCurve | None = None
    """Continuously compounded, as a decimal, or a curve; 0 by default. For FX, the foreign rate."""
    forwards: ForwardCurve | None = None
    """`{times, values}`, in place of `dividend_yield`."""
    dividends: Annotated[list[DividendSchema], Field(max_length=2000), FEW_ERRORS] = Field([])
    """One `{time, cash, proportional}` an ex-date."""
    surface: Surface = Field(discriminator="type")
    """The volatility quotes, in the form that `type` names."""
    warnings: list[WarningSchema] = Field([], max_length=200)
    """Warnings for the result to repeat, such as those that `/v1/market` gave for a file."""

    @property
    def day_counter(self) -> DayCounter:
        return DayCounter.of(self.as_of, self.day_count, self.pair)

    def expiries(self) -> Floats:
        """The distinct expiries still to come, in years and rising."""
        years = np.unique(self.surface.times_in_years(self.day_counter))
        if years[-1] <= 0:
            raise InputError(
                "market.surface",
                f"its last time is {years[-1]:g} years, so everything has expired; check `market.as_of`",
            )
        return years[years > 0]

    def ex_dates(self) -> Floats:
        return np.array([dividend.time for dividend in self._dividends(self.day_counter)])

    @property
    def curve_points(self) -> int:
        """Of its longest curve."""
        curves = self.rate, self.dividend_yield, self.forwards
        return max(len(own.times) if isinstance(own, Schema) else 1 for own in curves)

    @property
    def american_quotes(self) -> int:
        """Those that may have an early exercise premium to be taken out."""
        surface = self.surface
        return (
            surface.quote_count if isinstance(surface, ChainSurface) and surface.exercise != "european" else 0
        )

    def check(self, short_rate: ShortRate | None = None, horizon: float | None = None) -> MarketCurves:
        """Raises what `to_market` would, as far as that can be known cheaply. Returns the given curves."""
        curves = self._curves(short_rate, horizon)
        self.surface.check(curves, self.day_counter)
        return curves

    def to_market(self, short_rate: ShortRate | None = None, horizon: float | None = None) -> Market:
        """The market to calibrate to. Under Vasicek, quotes are read on its curve and `rate` stays None."""
        curves = self._curves(short_rate, horizon)
        market = self.surface.attach(curves, self.day_counter)
        given = tuple(Notice(**dict(warning)) for warning in self.warnings)
        notices = tuple(dict.fromkeys(given + curves.notices + market.notices))
        rate = None if isinstance(short_rate, Vasicek) else market.rate
        return replace(
            market,
            rate=rate,
            notices=notices,
            expiries=self.surface.as_quoted(self.day_counter),
        )

    def _curves(self, short_rate: ShortRate | None, horizon: float | None) -> MarketCurves:
        day_counter, end = self.day_counter, max(self.expiries()[-1], horizon or 0.0)
        if self.forwards is not None and self.dividend_yield is not None:
            raise InputError(
                "market.forwards", "they fix the dividend yield; remove them or `dividend_yield`"
            )
        from_today, to_delivery = replace(day_counter, pair=None), replace(day_counter, to_delivery=True)
        rate = rate_or_curve(self.rate, from_today, "market.rate")
        if isinstance(short_rate, Vasicek):
            if rate is not None:
                raise InputError(
                    "market.rate",
                    "a `vasicek` short rate implies the curve; remove `market.rate`, or use `hull_white`",
                )
            rate = _vasicek_curve(short_rate, end)
        dividend_yield = rate_or_curve(self.dividend_yield, from_today, "market.dividend_yield")
        forwards = (
            self.forwards.to_curve(to_delivery, "market.forwards", self.spot) if self.forwards else None
        )
        _check_range(rate, end, "short_rate" if isinstance(short_rate, Vasicek) else "market.rate")
        _check_range(dividend_yield, end, "market.dividend_yield")
        _check_range(forwards, end, "market.forwards")
        dividends = self._dividends(day_counter)
        notices = _doubt_rate(self.rate, "market.rate")
        notices += _doubt_rate(self.dividend_yield, "market.dividend_yield")
        return MarketCurves(
            self.spot,
            rate,
            dividend_yield,
            forwards,
            dividends,
            tuple(notices),
            self.as_of,
            self.day_count,
            pair=day_counter.pair,
        )

    def _dividends(self, day_counter: DayCounter) -> tuple[Dividend, ...]:
        times = day_counter.all_years(
            [dividend.time for dividend in self.dividends], "market.dividends[{}].time"
        )
        return tuple(
            Dividend(time, dividend.cash, dividend.proportional)
            for time, dividend in zip(times.tolist(), self.dividends, strict=True)
        )


def _vasicek_curve(short_rate: Vasicek, end: float) -> Curve:
    try:
        with np.errstate(over="ignore"):
            return short_rate.discount_curve(end)
    except InputError:
        message = f"its discount factors overflow within {end:g} years; `r0` and `sigma` are decimals"
        raise InputError("short_rate", message) from None


def _check_range(rate: float | Curve | None, end: float, field: str) -> None:
    curve = as_curve(rate)
    with np.errstate(all="ignore"):
        logs = np.log(curve(np.append(curve.times[curve.times < end], end)))
    if not (np.abs(logs) < MAX_LOG_GROWTH).all():
        raise InputError(
            field,
            f"compounds by a factor of more than {np.exp(MAX_LOG_GROWTH):.0e} within {end:g} years; "
            "check its units, and give a curve a point at or after that time",
        )


def _doubt_rate(given: float | RateCurve | None, field: str) -> list[Notice]:
    """0.5 may be 50% or a slip for 0.5%: too high to pass in silence, too low to refuse."""
    rates = given.zero_rates if isinstance(given, RateCurve) else [given or 0.0]
    rate = max(rates or [0.0], key=abs)
    if abs(rate) < HIGH_RATE:
        return []
    message = f"{field} of {rate:g} was read as {rate:.0%} a year; for {rate:g}% write {rate / 100:g}."
    return [Notice("high_rate", message)]
