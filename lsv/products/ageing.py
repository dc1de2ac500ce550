"""Moves trades on in time, while the spots stand still."""

from dataclasses import replace
from typing import Any

import numpy as np

from lsv.arrays import Floats
from lsv.products.history import History
from lsv.products.past import BarrierState, Replay
from lsv.products.resolved import Portfolio, ResolvedTrade
from lsv.simulation.time_grid import SAME_TIME
from lsv.simulation.underlyings import Underlying, Watch


class _HeldSpots(History):
    def fixing(self, underlying: Underlying, time: float, written: Any) -> float:
        return self.level(underlying)


def aged(portfolio: Portfolio, years: float, spots: Floats, weights: Floats) -> tuple[Portfolio, Floats]:
    """The portfolio so much later, and the cash that each trade has paid meanwhile.

    The events on the way see `spots`. As in any trade's past, no offer to end it is taken.
    """
    history = _HeldSpots(spots, weights, ())
    trades = tuple(_aged(trade, years, history) for trade in portfolio.trades)
    paid = [_paid(later) - _paid(now) for now, later in zip(portfolio.trades, trades, strict=True)]
    return replace(portfolio, trades=trades), np.array(paid)


def _paid(trade: ResolvedTrade) -> float:
    return trade.script.notional * sum(each.amount for each in trade.settled if each.payment < 0)


def _aged(trade: ResolvedTrade, years: float, history: History) -> ResolvedTrade:
    def seen(times: Any) -> Any:
        return np.where(np.abs(times - years) < SAME_TIME, 0.0, times - years)

    barriers = {name: _barrier(watches, years, history) for name, watches in trade.barriers.items()}
    replay = Replay(trade.program, trade.underlyings, barriers, history, dict(trade.state), years)
    events = [replace(own, times=seen(own.times), payments=seen(own.payments)) for own in trade.events]
    settled, left = replay.run(events, [None] * len(events))
    counts = {event.number: len(event.times) for event in left}
    return replace(
        trade,
        events=tuple(left),
        state=replay.state,
        barriers={name: own.watches if own.hit is None else None for name, own in barriers.items() if left},
        settled=(*(each._replace(payment=float(seen(each.payment))) for each in trade.settled), *settled),
        fitted={key: own[-counts[key[0]] :] for key, own in trade.fitted.items() if key[0] in counts},
        age=years,
    )


def _barrier(watches: tuple[Watch, ...] | None, years: float, history: History) -> BarrierState:
    if watches is None:
        return BarrierState(0, -np.inf)
    for watch in watches:
        if watch.start <= years and watch.sign * (history.level(watch.underlying) - watch.level) >= 0:
            return BarrierState(watch.underlying, watch.start - years)
    left = [watch for watch in watches if watch.end > years + SAME_TIME]
    return BarrierState(
        0, None, tuple(replace(own, start=max(own.start - years, 0.0), end=own.end - years) for own in left)
    )
