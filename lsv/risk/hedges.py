"""Static hedges in quoted calls, which are the Greeks' control variates.

A trade is its hedge plus a remainder. The quotes price the hedge on every bumped market, so only the
remainder carries the paths' noise and the model's own error.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.plan import FittedMarket
from lsv.products.payoffs import Cash, Vanilla
from lsv.products.portfolio import ResolvedTrade
from lsv.risk.probes import QuotedCall, nearest_quotes

DEVIATIONS = (-1.4, -0.7, 0.0, 0.7, 1.4)
HEDGE_PATHS, TRADES_AT_ONCE = 2**14, 32
FEWEST_PATHS = 32  # on either side of a strike. With fewer, the call's amount would be noise

StaticHedge = dict[QuotedCall, float]
"""The amount of each call."""

PathValues = Callable[[list[ResolvedTrade], Floats], np.ndarray]
"""From trades and their smoothing to trades × paths of values."""


def find_hedges(
    trades: Sequence[ResolvedTrade], widths: Floats, markets: Sequence[FittedMarket], values_of: PathValues
) -> list[StaticHedge]:
    """By least squares over the paths of the base."""
    hedges: list[StaticHedge] = []
    for first in range(0, len(trades), TRADES_AT_ONCE):
        part = slice(first, first + TRADES_AT_ONCE)
        candidates = [_candidates(trade, markets) for trade in trades[part]]
        instruments = [_instruments(own, markets) for own in candidates]
        distinct = list(dict.fromkeys(each for own in instruments for each in own))
        values = values_of([*distinct, *trades[part]], np.append(np.zeros(len(distinct)), widths[part]))
        for probes, own, target in zip(candidates, instruments, values[len(distinct) :], strict=True):
            hedges.append(_regress(target, probes, values[[distinct.index(each) for each in own]]))
    return hedges


def _candidates(trade: ResolvedTrade, markets: Sequence[FittedMarket]) -> list[QuotedCall]:
    """A vanilla also takes the quote nearest its own strike. The worst and the best have no quotes."""
    if trade.underlying >= len(markets):
        return []
    strikes = [trade.payoff.strike] if type(trade.payoff) is Vanilla else []
    return nearest_quotes(markets, trade.underlying, trade.expiry, DEVIATIONS, strikes)


def _instruments(probes: list[QuotedCall], markets: Sequence[FittedMarket]) -> list[ResolvedTrade]:
    """The calls, and then the forward and the bond, which the model prices exactly."""
    calls = [probe.call(markets) for probe in probes]
    for call in calls[:1]:
        linear = Vanilla(call.expiry, 0.0, True), Cash(call.expiry, 1.0)
        calls += [replace(call, payoff=payoff) for payoff in linear]
    return calls


def _regress(target: np.ndarray, probes: list[QuotedCall], instruments: np.ndarray) -> StaticHedge:
    paying = np.count_nonzero(instruments[: len(probes)], axis=1)
    usable = np.flatnonzero(np.minimum(paying, len(target) - paying) >= FEWEST_PATHS)
    if not (len(usable) and np.isfinite(target.sum() + instruments.sum())):
        return {}  # an overflow is reported when the trade is valued
    columns = np.vstack([instruments[usable], instruments[len(probes) :], target]).astype(float)
    columns -= columns.mean(axis=1, keepdims=True)
    products = np.einsum("ip,jp->ij", columns[:-1], columns)
    sizes = np.sqrt(np.diag(products)) + 1e-100
    amounts = np.linalg.lstsq(products[:, :-1] / np.outer(sizes, sizes), products[:, -1] / sizes, 1e-12)[0]
    return {probes[i]: amount for i, amount in zip(usable, (amounts / sizes).tolist(), strict=False)}
