"""From the user's trades and history to a portfolio."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from lsv.checkpoints import checkpoint
from lsv.diagnostics import InputError, shown
from lsv.market.times import DayCounter
from lsv.products.history import FixingsLike, History, read_history
from lsv.products.reader import TradeReader
from lsv.products.resolved import Portfolio
from lsv.products.script import BaseTrade
from lsv.products.trades import Trade
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import FEW_ERRORS, Schema

Trades = Annotated[list[Trade], Field(min_length=1), FEW_ERRORS]
TradeLike = BaseTrade | Mapping[str, Any]


class _Document(Schema):
    trades: Trades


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
    history: Sequence[FixingsLike] = (),
) -> Portfolio:
    """`names` and `weights` are a basket's. No calibration is needed, so trades can be checked first."""
    past = History(np.array(spots, dtype=float), np.array(weights, dtype=float), list(names))
    for number, fixings in enumerate(read_history(history)):
        past.add(fixings, f"history[{number}]", day_counter)
    reader, resolved, numbers = TradeReader(past, day_counter), [], dict[str | int, int]()
    for number, trade in enumerate(read_trades(trades)):
        place, known_as = f"trades[{number}]", "" if trade.id is None else f" (trade {shown(trade.id)})"
        checkpoint()
        try:
            if trade.id is not None and (first := numbers.setdefault(trade.id, number)) != number:
                raise InputError("id", f"is also that of trades[{first}]; give each trade its own")
            resolved.append(reader.read(trade, place + known_as))
        except InputError as error:
            if error.field.startswith(("market.", "history", "trades")):
                raise InputError(error.field, f"for {place}{known_as}, it {error.message}") from None
            raise InputError(f"{place}.{error.field}", error.message + known_as) from None
    return Portfolio(tuple(resolved), past.spots, tuple(past.notices), reader.used["past operations"])
