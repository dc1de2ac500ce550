"""What a user can say about a market file."""

from typing import Literal

from pydantic import Field

from lsv.parameters import Parameters

Unit = Literal["decimal", "percent"]
TimeUnit = Literal["years", "months", "weeks", "days"]
StrikeAxis = Literal["strike", "moneyness", "forward_moneyness", "log_moneyness", "call_delta", "put_delta"]


class FileOptions(Parameters):
    """What a file lacks or leaves ambiguous. An option outranks the file; an error names the one needed."""

    spot: float | None = Field(None, gt=0)
    """The spot."""
    as_of: str | None = None
    """Date of the quotes, as 2025-10-06. Needed where expiries are dates."""
    rate: float | None = None
    """Flat continuous rate: 0.04 is 4%. For FX, the domestic rate."""
    dividend_yield: float | None = None
    """Flat continuous yield. For FX, the foreign rate."""
    pair: str | None = None
    """For FX, such as EURUSD: tenors then lead to the market's expiry and delivery dates."""

    expiry: str | None = None
    """Expiry of a file that gives none, as 2026-03-20 or 3M. Of a file with several, the one to keep."""
    expiry_day: str | None = None
    """Day of expiries that name only a month: third_friday (the default), last_thursday, 15 and so on."""
    calendar: str | None = None
    """Exchange on whose holidays such an expiry comes a day sooner, such as TARGET. By default NYSE."""
    side: Literal["call", "put"] | None = None
    """What the options are, in a file that does not say."""
    price_unit: Literal["currency", "underlying"] | None = None
    """Whether prices are in the strike's currency, or in units of the underlying, such as coins."""
    pip: float | None = Field(None, gt=0)
    """Size of one forward point, such as 0.0001."""
    vol_unit: Unit | None = None
    """Whether a vol of 20% is written 0.2 or 20."""
    rate_unit: Unit | None = None
    """Whether the file writes a rate of 4% as 0.04 or 4."""
    time_unit: TimeUnit | None = None
    """Unit of expiries that are bare numbers."""
    strike_axis: StrikeAxis | None = None
    """What the strikes are: K, K/spot, K/forward, log(K/forward), or a call's or a put's delta."""
    expiries_in: Literal["rows", "columns"] | None = None
    """Whether a matrix has a row or a column for each expiry."""
    date_order: Literal["day_first", "month_first"] | None = None
    """How to read 01/02/2026."""
    decimal_mark: Literal["point", "comma"] | None = None
    """How to read 1,250 and 1.250."""
    encoding: str | None = None
    """Text encoding, such as cp1251."""
    sheet: str | None = None
    """Name of the workbook's sheet, or of several, as March,June."""
    layout: Literal["long", "chain"] | None = None
    """Whether to read vols (`long`) or prices (`chain`), where a table has both or could hold either."""
    columns: str | None = None
    """Headers that are not recognised, as expiry=Fixing,vol=Marked. #3 is the third column."""
    symbol: str | None = None
    """Ticker or option root to keep, such as SPXW."""
    where: str | None = None
    """Rows to keep, as desk=London,source=close."""
    exercise: Literal["european", "american"] | None = None
    """Exercise style of an option chain."""

    delta: Literal["spot", "forward"] | None = None
    """Delta convention."""
    premium_adjusted: bool | None = None
    """Whether deltas are premium-adjusted."""
    atm: Literal["delta_neutral", "forward"] | None = None
    """FX at-the-money convention."""
    strangle: Literal["smile", "market"] | None = None
    """Whether FX butterflies are smile or market (broker) strangles."""
    forward_delta_after: str | None = None
    """Tenor beyond which FX deltas are forward deltas, such as 1Y."""
    forward_atm_after: str | None = None
    """Tenor beyond which the FX at-the-money strike is the forward."""
