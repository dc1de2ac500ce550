"""From the user's trades to payoffs whose times and levels no longer depend on the market."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from lsv.arrays import Floats
from lsv.diagnostics import InputError, Notice, shown, suggestion
from lsv.market.times import DayCounter
from lsv.products.payoffs import Payoff
from lsv.products.trades import BaseTrade, Today, Trade
from lsv.simulation.paths import BASKET_UNDERLYINGS, underlying_levels
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import FEW_ERRORS, Schema

Trades = Annotated[list[Trade], Field(min_length=1), FEW_ERRORS]
TradeLike = BaseTrade | Mapping[str, Any]


class _Document(Schema):
    trades: Trades


@dataclass(frozen=True)
class ResolvedTrade:
    """`underlying` counts the assets and then `BASKET_UNDERLYINGS`. `name` is for messages."""

    id: str | int | None
    name: str
    underlying: int
    payoff: Payoff
    notices: tuple[Notice, ...] = ()

    @property
    def expiry(self) -> float:
        return self.payoff.times[-1]


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Trades as they stand when the assets are at `spots`, which a bumped market does not change.

    `worst_of` and `best_of` are performances from those spots. A barrier that they have reached stays hit.
    """

    trades: tuple[ResolvedTrade, ...]
    spots: Floats

    @property
    def horizon(self) -> float:
        return max(trade.expiry for trade in self.trades)


def read_trades(trades: Sequence[TradeLike]) -> list[BaseTrade]:
    """Validates those that are plain dictionaries."""
    if isinstance(trades, BaseTrade | Mapping):
        raise InputError("trades", "is one trade; give a list of them")
    return list(validate_arguments(_Document, {"trades": list(trades)}).trades)


def resolve(
    trades: Sequence[TradeLike],
    spots: Sequence[float],
    day_counter: DayCounter,
    names: Sequence[str] = (),
    weights: Sequence[float] = (1.0,),
) -> Portfolio:
    """`names` and `weights` are a basket's. No calibration is needed, so trades can be checked first."""
    references = np.array(spots, dtype=float)
    levels = underlying_levels(references, np.array(weights, dtype=float), references).tolist()
    resolved = []
    numbers: dict[str | int, int] = {}
    for number, trade in enumerate(read_trades(trades)):
        place, known_as = f"trades[{number}]", "" if trade.id is None else f" (trade {shown(trade.id)})"
        try:
            if trade.id is not None and (first := numbers.setdefault(trade.id, number)) != number:
                raise InputError("id", f"is also that of trades[{first}]; give each trade its own")
            underlying = _find_underlying(trade.underlying, names)
            today = Today(levels[underlying], day_counter)
            payoff = trade.payoff(today)
        except InputError as error:
            if error.field.startswith("market."):
                raise InputError(error.field, f"for {place}{known_as}, it {error.message}") from None
            raise InputError(f"{place}.{error.field}", error.message + known_as) from None
        name, found = place + known_as, dict.fromkeys(today.notices)
        notices = tuple(replace(notice, message=f"In {name}, {notice.message}") for notice in found)
        resolved.append(ResolvedTrade(trade.id, name, underlying, payoff, notices))
    return Portfolio(tuple(resolved), references)


def _find_underlying(name: str | None, assets: Sequence[str]) -> int:
    if not assets:
        if name is not None:
            raise InputError("underlying", f"{shown(name)} is given, but this is no basket; leave it out")
        return 0
    choices = [*assets, *BASKET_UNDERLYINGS]
    if name is None or name not in choices:
        problem = "is required in a basket" if name is None else f"{shown(name)} is not known"
        raise InputError("underlying", f"{problem}; {suggestion(name, choices)}")
    if choices.count(name) > 1:
        raise InputError("underlying", f"{shown(name)} is also the name of an asset; rename the asset")
    return choices.index(name)
