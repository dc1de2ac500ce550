"""Finds a trade's digital features and kinks from its program, and smooths the former for the Greeks.

A few paths give the mean and the spread of a − b, for each comparison, minimum and maximum at each time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lsv.arrays import Floats
from lsv.pricing.book import MOST_ROWS, Book, in_turns, rows_of
from lsv.pricing.engine import FEWEST_BATCHES, PILOT, Engine
from lsv.pricing.monte_carlo import value_on
from lsv.products.resolved import Portfolio, ResolvedTrade
from lsv.simulation.underlyings import Watch

PROBING_PATHS, CHECKING_PATHS = 2**12, 2**15
TIES = 2e-3  # a share of paths with a == b that is no accident, as in max(x, 0) > 0
MOST_BIAS = 0.005  # of smoothing, as a share of the standard deviation of the trade's payoff
NARROWEST = 1 / 64


@dataclass(frozen=True, eq=False)
class Gap:
    """The law of a − b at one site of an event, at each of its times."""

    event: int
    site: int
    times: Floats
    has_ties: np.ndarray
    mean: Floats
    spread: Floats


def find_gaps(portfolio: Portfolio, engine: Engine) -> list[list[Gap]]:
    """Each trade's. A gap that is no number on some paths has no spread."""
    model, found = engine.lay_out(portfolio.trades), []
    for part in in_turns(list(map(rows_of, portfolio.trades)), MOST_ROWS):
        book = Book(portfolio.trades[part], model, portfolio.spots, ("gap",), apart=True)
        (means,) = engine.means(book, engine.samples(PROBING_PATHS, 1, PILOT))
        for trade, slots in zip(portfolio.trades[part], book.slots, strict=True):
            times, gaps = {event.number: event.times for event in trade.events}, []
            for event, site in dict.fromkeys((event, key[1]) for event, key in slots):
                ties, mean, square = (means[slots[event, ("gap", site, power)]] for power in range(3))
                with np.errstate(all="ignore"):
                    variance = np.nan_to_num(square - mean**2, posinf=0.0)
                    spread = np.sqrt(np.where(variance > 1e-6 * square, variance, 0.0))  # Less is rounding.
                gaps.append(Gap(event, site, times[event], ties > TIES, mean, spread))
            found.append(gaps)
    return found


def with_ramps(trade: ResolvedTrade, gaps: Sequence[Gap], widths: Sequence[Floats]) -> ResolvedTrade:
    """`widths` are each gap's half-widths, in its standard deviations. Ties stay on their own side."""
    fitted = dict(trade.fitted)
    for gap, width in zip(gaps, widths, strict=True):
        fitted[gap.event, ("ramp", "width", gap.site)] = width * gap.spread
        fitted[gap.event, ("ramp", "shift", gap.site)] = width * gap.spread * gap.has_ties
    return replace(trade, fitted=fitted, smoothing=1.0)


def with_barriers(trade: ResolvedTrade, half_width: Callable[[Watch], float]) -> ResolvedTrade:
    """With ramps of these half-widths in place of its continuous barriers."""
    barriers = {
        name: own and tuple(replace(watch, half_width=half_width(watch)) for watch in own)
        for name, own in trade.barriers.items()
    }
    return replace(trade, barriers=barriers)


def _scaled(trade: ResolvedTrade, factor: float) -> ResolvedTrade:
    return with_barriers(replace(trade, smoothing=factor), lambda watch: factor * watch.half_width)


def narrowed(portfolio: Portfolio, engine: Engine) -> Portfolio:
    """With each trade's ramps narrowed as far as keeps its value.

    A ramp's bias is of second order in its width while the payoff is linear in the condition. It is of first
    order if a blended variable is used otherwise, or if two conditions turn at the same level.
    """
    plain = engine.aside(draws="plain")  # so that the batches' spread gives that of a path
    samples = plain.samples(CHECKING_PATHS, FEWEST_BATCHES, PILOT)
    both = (*portfolio.trades, *(_scaled(trade, 0.0) for trade in portfolio.trades))
    found = value_on(replace(portfolio, trades=both), plain, samples)
    (smooth, sharp), allowed = (
        np.split(found.mean, 2),
        MOST_BIAS * np.split(found.std_error, 2)[1] * found.paths**0.5,
    )
    with np.errstate(all="ignore"):
        factors = np.where(
            np.abs(smooth - sharp) <= allowed, 1.0, np.fmax(allowed / np.abs(smooth - sharp), NARROWEST)
        )
    return replace(portfolio, trades=tuple(map(_scaled, portfolio.trades, factors.tolist())))
