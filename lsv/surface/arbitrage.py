"""Static arbitrage among the quotes themselves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lsv.arrays import Floats
from lsv.market import black
from lsv.smooth import ramp
from lsv.surface.smiles import PureSmile, joined, smile_numbers

# Less than half a basis point of vol is rounding.
_LEAST_SIZE = 0.5e-4
# How far beyond its last quote, in standard deviations, a smile is compared with an earlier one.
_OVERHANG = 0.5


@dataclass(frozen=True, eq=False)
class Trades:
    """Trades of one kind that must cost something, a row a trade. The first of its `legs` names a trade.

    `size` is positive for an arbitrage: the move in every leg's vol, beyond the spreads, that would end it.
    """

    kind: str
    legs: NDArray[np.intp]
    size: Floats


def find_arbitrage(smiles: Sequence[PureSmile]) -> list[Trades]:
    """The arbitrages among neighbouring quotes, with request rows as legs."""
    (rows,) = joined(smiles, "rows")
    trades = [Trades(each.kind, rows[each.legs], each.size) for each, _ in across_strikes(smiles, 1)]
    trades += [_calendar_spreads(*pair) for pair in pairwise(smiles)]
    found = []
    for kind in dict.fromkeys(trade.kind for trade in trades):
        legs = np.vstack([trade.legs for trade in trades if trade.kind == kind])
        size = np.concatenate([trade.size for trade in trades if trade.kind == kind])
        if (broken := size > _LEAST_SIZE).any():
            found.append(Trades(kind, legs[broken], size[broken]))
    return found


def across_strikes(smiles: Sequence[PureSmile], stride: int) -> Iterator[tuple[Trades, Floats]]:
    """Butterflies and call spreads of quotes `stride` strikes apart, and each leg's share of a trade's vega.

    Legs count as in `joined`.
    """
    k, vol, total_vol, slack = joined(smiles, "log_moneyness", "vol", "total_vol", "slack")
    strikes, prices = np.exp(k), black.otm_price(k, total_vol)
    vegas = black.vega(k, total_vol) * total_vol / vol + 1e-100

    def trades(
        kind: str, legs: np.ndarray, amounts: list[Floats], in_puts: np.ndarray | bool
    ) -> tuple[Trades, Floats]:
        intrinsic = np.maximum(np.where(in_puts, 1.0, -1.0) * (strikes[legs] - 1), 0.0)
        exposure = np.abs(amounts) * vegas[legs]
        cost = amounts * (prices[legs] + intrinsic) + exposure * slack[legs]
        total = exposure.sum(axis=0)
        return Trades(kind, legs.T, -cost.sum(axis=0) / total), (exposure / total).T

    smile_of = smile_numbers(smiles)
    distinct = np.flatnonzero((np.diff(strikes, prepend=0.0) != 0) | (np.diff(smile_of, prepend=-1) != 0))

    legs = np.array([distinct[stride:-stride], distinct[: -2 * stride], distinct[2 * stride :]])
    legs = legs[:, smile_of[legs[1]] == smile_of[legs[2]]]
    middle, low, high = strikes[legs]
    yield trades("butterfly", legs, [low - high, high - middle, middle - low], middle < 1)

    # A call must fall with its strike, and a put must rise at least in proportion to its own.
    legs = np.array([distinct[:-stride], distinct[stride:]])
    legs = legs[:, smile_of[legs[0]] == smile_of[legs[1]]]
    low, high = strikes[legs]
    yield trades("call spread", legs[::-1], [-low, low], False)
    yield trades("call spread", legs, [-high, low], True)


def across_expiries(earlier: PureSmile, later: PureSmile) -> Floats:
    """The size of each earlier quote's calendar spread against the later smile, at its moneyness."""
    k, ends = earlier.log_moneyness, later.log_moneyness[[0, -1]]
    bid = (earlier.vol - earlier.slack) * earlier.expiry**0.5
    ask = np.interp(k, later.log_moneyness, later.vol + later.slack) * later.expiry**0.5
    beyond = np.maximum(ends[0] - k, k - ends[1]) / later.atm_total_vol
    return (bid - ask) / (earlier.expiry**0.5 + later.expiry**0.5) * (1 - ramp(beyond, 0.0, 2 * _OVERHANG))


def _calendar_spreads(earlier: PureSmile, later: PureSmile) -> Trades:
    position = np.interp(earlier.log_moneyness, later.log_moneyness, np.arange(len(later.vol)))
    nearest = np.rint(position).astype(np.intp)
    other = np.where(nearest > position, nearest - 1, np.ceil(position).astype(np.intp))
    legs = np.column_stack([later.rows[nearest], earlier.rows, later.rows[other]])
    return Trades("calendar", legs, across_expiries(earlier, later))
