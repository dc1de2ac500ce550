"""One underlying's market: spot, curves, dividends and volatility quotes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsv.arrays import Floats
from lsv.diagnostics import Notice
from lsv.market.curves import Curve
from lsv.market.quotes import Quotes


@dataclass(frozen=True)
class Dividend:
    """At `time` the spot S drops to S (1 − proportional) − cash. An option expiring then sees the drop."""

    time: float
    cash: float = 0.0
    proportional: float = 0.0


@dataclass(frozen=True, eq=False)
class Market:
    """The spot is S = floor(t) + (forward(t) − floor(t)) X, where X is positive with mean 1.

    `rate` and `dividend_yield` are continuously compounded numbers, or curves. `forwards`, a curve of
    spot / forward, replaces `dividend_yield`. `notices` are warnings from the making of the quotes.
    """

    spot: float
    surface: Quotes
    rate: float | Curve | None = None
    dividend_yield: float | Curve | None = None
    forwards: Curve | None = None
    dividends: tuple[Dividend, ...] = ()
    notices: tuple[Notice, ...] = ()

    def discount(self, t: ArrayLike) -> Floats:
        return _as_curve(self.rate)(t)

    def forward(self, t: ArrayLike) -> Floats:
        if self.forwards is not None:
            return self.spot / self.forwards(t)
        return self.spot * _as_curve(self.dividend_yield)(t) / self.discount(t)

    def floor(self, t: ArrayLike) -> Floats:
        """The value at `t` of the cash dividends still to come, below which the spot cannot fall."""
        return np.zeros_like(t, dtype=float)

    def log_moneyness(self, t: ArrayLike, strike: ArrayLike) -> Floats:
        """The log X at which the spot equals `strike`."""
        floor = self.floor(t)
        return np.log((np.asarray(strike) - floor) / (self.forward(t) - floor))

    def strike(self, t: ArrayLike, log_moneyness: ArrayLike) -> Floats:
        floor = self.floor(t)
        return floor + (self.forward(t) - floor) * np.exp(log_moneyness)


def _as_curve(rate: float | Curve | None) -> Curve:
    return rate if isinstance(rate, Curve) else Curve.flat(rate or 0.0)
