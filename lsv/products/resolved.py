"""Trades as they stand today: what is left to simulate, and what is settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from lsv.arrays import Floats
from lsv.diagnostics import Notice
from lsv.products.language.compiler import Program
from lsv.products.script import Script
from lsv.simulation.expressions import Key
from lsv.simulation.underlyings import Underlying, Watch, assets_of


@dataclass(frozen=True, eq=False)
class DatedEvent:
    """The script's event `number`, at some times. A term is a number, or has one for each time.

    A loose event needs no step of its own, and runs at the nearest.
    """

    number: int
    times: Floats
    payments: Floats
    terms: dict[str, Any]
    is_loose: bool = False


class Settlement(NamedTuple):
    """What an event up to today has decided, for a notional of 1."""

    payment: float
    amount: float
    ends: bool


@dataclass(frozen=True, eq=False)
class ResolvedTrade:
    """`name` is for messages. Delta is by `underlying`, or if that is None by all spots in proportion.

    `underlyings` are those that the script reads, by name, and `state` is what the past has left. `barriers`
    has what is still watched of each, or None if it is hit.

    `fitted` holds the constants that come from paths, by event and key: exercise rules, and ramps.
    `smoothing` multiplies the ramps' widths, so at 0 the trade is as written. A trade that was moved `age`
    years on still counts its `time` from the old today.
    """

    id: str | int | None
    name: str
    script: Script
    program: Program
    underlying: Underlying | None
    underlyings: dict[str, Underlying]
    events: tuple[DatedEvent, ...]
    state: dict[str, float]
    barriers: dict[str, tuple[Watch, ...] | None]
    settled: tuple[Settlement, ...] = ()
    notices: tuple[Notice, ...] = ()
    fitted: Mapping[tuple[int, Key], Any] = field(default_factory=dict)
    smoothing: float = 0.0
    age: float = 0.0

    @cached_property
    def expiry(self) -> float:
        """Of its last event, or 0 if it has none left."""
        return max((float(event.times[-1]) for event in self.events), default=0.0)

    @property
    def watches(self) -> list[Watch]:
        return [watch for own in self.barriers.values() for watch in own or ()]

    @property
    def observed(self) -> list[Underlying]:
        return list(
            dict.fromkeys([*self.underlyings.values(), *(watch.underlying for watch in self.watches)])
        )

    def assets(self, count: int) -> list[int]:
        """Of the `count` in the model, those that it depends on."""
        return sorted({asset for each in self.observed for asset in assets_of(each, count)})

    @property
    def has_offers(self) -> bool:
        return any(self.program.offers[event.number] for event in self.events)


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Trades as they stand when the assets are at `spots`, which a bumped market does not change.

    `notices` are about the history, and `replayed` counts the operations that were run over it.
    """

    trades: tuple[ResolvedTrade, ...]
    spots: Floats
    notices: tuple[Notice, ...] = ()
    replayed: int = 0

    @property
    def horizon(self) -> float:
        return max(trade.expiry for trade in self.trades)
