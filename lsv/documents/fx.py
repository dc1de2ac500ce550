"""Surfaces given as FX quotes: at-the-money vols, risk reversals and butterflies by delta."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictBool

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.documents.surfaces import FIELD, SurfaceSchema
from lsv.market.market import Market, MarketCurves
from lsv.market.times import DayCounter, Expiry, tenor_years
from lsv.quoting import fx
from lsv.validation.fields import Number, Schema, Time, check_rising


class Switch(Schema):
    """Conventions that change for expiries later than `after`; those left out stay as they were."""

    after: Time
    delta: fx.DeltaType | None = None
    """The kind of delta from then on."""
    premium_adjusted: StrictBool | None = None
    """Whether deltas are net of the premium from then on."""
    atm: fx.AtmType | None = None
    """The at-the-money strike from then on."""


class ConventionsSchema(Schema):
    """How the quotes are to be read. They differ by currency pair and move strikes, so none has a default."""

    delta: fx.DeltaType
    """A spot delta is the forward delta times the foreign discount factor."""
    premium_adjusted: StrictBool
    """True if deltas are net of the premium, as when it is paid in the foreign currency."""
    atm: fx.AtmType
    """The at-the-money strike: that of the delta-neutral straddle, or the forward."""
    strangle: fx.StrangleType
    """`smile`: butterfly = (call vol + put vol) / 2 − ATM. `market`: the broker's one-vol strangle."""
    switches: list[Switch] = Field([], max_length=20)
    """Changes at later tenors, in order."""


class WingSchema(Schema):
    """The call and the put of one delta."""

    delta: Number = Field(ge=0.001, lt=0.5)
    """A decimal: 0.25 for 25-delta."""
    risk_reversal: Number = Field(gt=-1, lt=1)
    """Call vol minus put vol, as a decimal: −0.01 is −1 vol point."""
    butterfly: Number = Field(gt=-1, lt=1)
    """The strangle's vol over ATM, as a decimal: 0.003 is 0.3 vol points."""


class SmileSchema(Schema):
    """The quotes of one expiry."""

    expiry: Time
    atm: Number = Field(ge=1e-4, le=3)
    """At-the-money vol, as a decimal: 0.1 is 10%."""
    wings: list[WingSchema] = Field([], max_length=10)
    """One `{delta, risk_reversal, butterfly}` a delta."""


class FxSurface(SurfaceSchema):
    """FX smiles. `market.rate` is the domestic rate and `market.dividend_yield` the foreign."""

    type: Literal["fx"]
    conventions: ConventionsSchema
    """`{delta, premium_adjusted, atm, strangle}`: they are never guessed."""
    smiles: Annotated[list[SmileSchema], Field(min_length=1, max_length=200, fail_fast=True)]
    """One `{expiry, atm, wings}` an expiry."""

    @property
    def quote_count(self) -> int:
        a_wing = 4 if self.conventions.strangle == "market" else 2
        return sum(1 + a_wing * len(smile.wings) for smile in self.smiles)

    @property
    def given_times(self) -> list[Time]:
        return [smile.expiry for smile in self.smiles]

    def as_quoted(self, day_counter: DayCounter) -> tuple[Expiry, ...]:
        names = {each.time: each.name for each in super().as_quoted(day_counter)}
        smiles = sorted(self._smiles(day_counter), key=lambda smile: smile.expiry)
        expiries = {smile.expiry: smile.as_expiry(names.get(smile.expiry)) for smile in smiles}
        return tuple(map(day_counter.dated, expiries.values()))

    def times_in_years(self, day_counter: DayCounter) -> Floats:
        return day_counter.future_years(self.given_times, FIELD + ".smiles[{}].expiry")

    def check(self, market: MarketCurves, day_counter: DayCounter) -> None:
        if market.dividends:
            raise InputError("market.dividends", "a currency pays none; give its rate as `dividend_yield`")
        self._smiles(day_counter)

    def attach(self, market: MarketCurves, day_counter: DayCounter) -> Market:
        self.check(market, day_counter)
        return market.with_surface(fx.quotes_on(market, self._smiles(day_counter)))

    def _smiles(self, day_counter: DayCounter) -> list[fx.Smile]:
        expiries = self.times_in_years(day_counter)
        return [
            fx.Smile(expiry, smile.atm, tuple(fx.Wing(**dict(wing)) for wing in smile.wings), conventions)
            for expiry, smile, conventions in zip(
                expiries.tolist(), self.smiles, self._conventions_at(expiries, day_counter), strict=True
            )
        ]

    def _conventions_at(self, expiries: Floats, day_counter: DayCounter) -> list[fx.Conventions]:
        switches, field = self.conventions.switches, f"{FIELD}.conventions.switches"
        given = [switch.after for switch in switches]
        times = day_counter.all_years(given, field + "[{}].after")
        check_rising(field, times, given)
        periods = [fx.Conventions(**self.conventions.model_dump(exclude={"switches"}))]
        for switch in switches:
            periods.append(replace(periods[-1], **switch.model_dump(exclude={"after"}, exclude_none=True)))
        # A tenor's date rolls by a few days: a 1Y option of 367 days is not after "1Y".
        is_tenor = [isinstance(time, str) and tenor_years(time) is not None for time in given]
        ends = times + np.where(is_tenor, np.minimum(5 / 365, 0.1 * times), 1e-9)
        return [periods[int((expiry > ends).sum())] for expiry in expiries]
