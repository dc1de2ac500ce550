"""Surfaces given as option prices."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field, with_config
from typing_extensions import TypedDict

from lsv.arrays import Floats
from lsv.documents.surfaces import FIELD, SurfaceSchema, check_strikes
from lsv.market.market import Market, MarketCurves
from lsv.market.times import DayCounter
from lsv.quoting.chain import Chain, chain_market
from lsv.validation.fields import CONFIG, Price, Rows, Time, column

Premium = Annotated[float, Field(strict=True, ge=0, le=1e15)]


@with_config(CONFIG)
class Option(TypedDict):
    """The call, the put or both of one strike. Prices are today's, for one unit, in the spot's units."""

    expiry: Time
    strike: Price
    """In the spot's units."""
    call_bid: NotRequired[Premium | None]
    """The call's bid; 0 or null if there is none."""
    call_ask: NotRequired[Premium | None]
    """The call's ask."""
    put_bid: NotRequired[Premium | None]
    """The put's bid; 0 or null if there is none."""
    put_ask: NotRequired[Premium | None]
    """The put's ask."""


class ChainSurface(SurfaceSchema):
    """Bids and asks. Forwards and discount factors that `market` leaves out are implied by parity."""

    type: Literal["chain"]
    options: Rows[Option]
    """One `{expiry, strike, call_bid, call_ask, put_bid, put_ask}` a strike."""
    exercise: Literal["european", "american"] | None = None
    """If `american`, the early exercise premium is taken out. If absent, the prices decide."""

    @property
    def quote_count(self) -> int:
        return len(self.options)

    @property
    def given_times(self) -> list[Time]:
        return [option["expiry"] for option in self.options]

    def times_in_years(self, day_counter: DayCounter) -> Floats:
        return day_counter.all_years(self.given_times, FIELD + ".options[{}].expiry")

    def check(self, market: MarketCurves, day_counter: DayCounter) -> None:
        check_strikes(column(self.options, "strike"), market.spot, f"{FIELD}.options")

    def attach(self, market: MarketCurves, day_counter: DayCounter) -> Market:
        names = ("strike", "call_bid", "call_ask", "put_bid", "put_ask")
        expiries = self.times_in_years(day_counter)
        chain = Chain(
            expiries,
            **{name: column(self.options, name) for name in names},
            american=None if self.exercise is None else self.exercise == "american",
            expiry_names={each.time: each.name for each in self.as_quoted(day_counter) if each.name},
        )
        return chain_market(
            chain, market.spot, market.rate, market.dividend_yield, market.forwards, market.dividends
        )
