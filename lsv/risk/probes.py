"""Quoted calls that ride along with the trades, because their prices are known on every bumped market.

What the model misses of them moves with the bump, and so gets into the differences, most of all on a very
steep smile. They show whether it does, and `hedges.py` takes it out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.plan import FittedMarket
from lsv.pricing.monte_carlo import Estimates
from lsv.products.language.compiler import Program, compile_script
from lsv.products.language.event import Source
from lsv.products.resolved import DatedEvent, ResolvedTrade
from lsv.products.script import Event, Script
from lsv.simulation.expressions import Kind
from lsv.simulation.time_grid import SAME_STOP
from lsv.simulation.underlyings import Underlying

CHECKED_DEVIATIONS = (-0.7, 0.0, 0.7)
SHORTEST_SHARE = 0.25  # of the trades' horizon. An earlier quote says little about them
DELTA_TOLERANCE, GAMMA_TOLERANCE = 0.003, 0.05  # gamma's is a share of that at the money
STANDARD_ERRORS = 3


@cache
def _call_script(is_converted: bool) -> tuple[Script, Program]:
    text = "pay(max(units * spot() - strike, 0)" + (" * spot('fx'))" if is_converted else ")")
    terms, names = (("units", Kind.REAL), ("strike", Kind.REAL)), ("", "fx")[: 1 + is_converted]
    return Script(events=[Event(do=text)]), compile_script(
        Source(((text, terms),), (0,), (), (), names, "", 0)
    )


@lru_cache(4096)
def call_on(
    underlying: int, fx: int | None, expiry: float, strike: float, units: float = 1.0
) -> ResolvedTrade:
    """The quotes price a call in its asset's own currency, so its payoff is converted at the spot of `fx`."""
    event = DatedEvent(0, np.array([expiry]), np.array([expiry]), {"units": units, "strike": strike})
    read: dict[str, Underlying] = {"": underlying} if fx is None else {"": underlying, "fx": fx}
    return ResolvedTrade(None, "trades", *_call_script(fx is not None), underlying, read, (event,), {}, {})


@dataclass(frozen=True)
class QuotedCall:
    """A quote's `row` in one of a recalibration's markets. `miss` is the base's fitted vol less the quote."""

    market: int
    row: int
    total_vol: float
    miss: float

    def expiry(self, markets: Sequence[FittedMarket]) -> float:
        return float(markets[self.market].surface.quotes.expiry[self.row])

    def call(self, markets: Sequence[FittedMarket]) -> ResolvedTrade:
        quotes, fx = markets[self.market].surface.quotes, markets[self.market].fx
        return call_on(self.market, fx, self.expiry(markets), float(quotes.strike[self.row]))

    def price(self, markets: Sequence[FittedMarket]) -> float:
        """The fit keeps its miss, even where a bump gives the quotes an arbitrage that it cannot follow."""
        curves, quotes = markets[self.market].curves, markets[self.market].surface.quotes
        t, strike, vol = quotes.expiry[self.row], quotes.strike[self.row], quotes.vol[self.row] + self.miss
        time_value = curves.pure_price(t, strike, vol) * curves.exposure(t)
        return float(
            _unit(markets, self.market, t) * (time_value + np.maximum(curves.forward(t) - strike, 0.0))
        )


def _unit(markets: Sequence[FittedMarket], number: int, t: float) -> Floats:
    """Today's value, in the payment currency, of one unit of a market's own currency at `t`."""
    if (fx := markets[number].fx) is None:
        return markets[number].curves.discount(t)
    return markets[fx].curves.discount(t) * markets[fx].curves.forward(t)


def nearest_quotes(
    markets: Sequence[FittedMarket],
    number: int,
    horizon: float,
    deviations: Sequence[float],
    strikes: Sequence[float] = (),
) -> list[QuotedCall]:
    """To these deviations and strikes, at one market's last expiry within the horizon."""
    market = markets[number]
    quotes, vols = market.surface.quotes, market.surface.vols
    due = np.isfinite(vols) & (quotes.expiry <= horizon + SAME_STOP)
    if (expiry := quotes.expiry[due].max(initial=0.0)) <= SHORTEST_SHARE * horizon:
        return []
    rows = np.flatnonzero(due & (quotes.expiry == expiry))
    quoted, total_vols = quotes.strike[rows, None], vols[rows] * np.sqrt(expiry)
    in_deviations = np.log(quoted / market.curves.forward(expiry)) / total_vols[:, None]
    distances = np.abs(np.hstack([in_deviations - deviations, quoted - strikes]))
    nearest, misses = np.unique(distances.argmin(axis=0)), (vols - quotes.vol)[rows]
    return [QuotedCall(number, int(rows[i]), float(total_vols[i]), float(misses[i])) for i in nearest]


def choose_probes(markets: Sequence[FittedMarket], horizon: float) -> list[QuotedCall]:
    """Those that are checked: every underlying's, around the money."""
    return [p for i in range(len(markets)) for p in nearest_quotes(markets, i, horizon, CHECKED_DEVIATIONS)]


def worst_misses(probes: list[QuotedCall], markets: Sequence[FittedMarket], derivatives: Floats) -> Floats:
    """The error of delta, and gamma's as a share, or 0 where noise and the tolerance account for it.

    `derivatives` are the first two of the probes' errors by log spot: 2 × batches × probes.
    """
    sizes = [markets[probe.market].curves.spot * _unit(markets, probe.market, 0.0) for probe in probes]
    slope, bend = derivatives / sizes
    gamma_errors = (bend - slope) * [probe.total_vol * np.sqrt(2 * np.pi) for probe in probes]
    worst = []
    for errors, tolerance in ((slope, DELTA_TOLERANCE), (gamma_errors, GAMMA_TOLERANCE)):
        found = Estimates(errors, 0)
        misses = np.abs(found.mean)
        worst.append(misses[misses > tolerance + STANDARD_ERRORS * found.std_error].max(initial=0.0))
    return np.array(worst)
