"""Binds trades' codes to the rows of a simulation."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from gpu_kernels import tables
from gpu_kernels.tables import Op
from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.products.language.compiler import Program
from lsv.products.resolved import DatedEvent, ResolvedTrade
from lsv.simulation.expressions import Code, Key, Node, constant, function, row
from lsv.simulation.paths import PathModel, Simulation
from lsv.simulation.underlyings import Extreme, Underlying

MOST_ROWS = 1024  # of trades' variables and barriers on a path. More take further turns on the same paths
REGRESSED_ASSETS = 4
DRAWN = 1e6  # the sharpness of a barrier's flag when its hit is drawn

Slots = dict[tuple[int, Key], np.ndarray]
"""By event and output: a slot for each of the event's times."""


def in_turns(sizes: Sequence[int], most: int) -> Iterator[slice]:
    """Runs of items whose sizes add up to at most `most`, or that stand alone."""
    first = total = 0
    for number, size in enumerate(sizes):
        if total and total + size > most:
            yield slice(first, number)
            first, total = number, 0
        total += size
    yield slice(first, len(sizes))


def rows_of(trade: ResolvedTrade) -> int:
    return len(trade.program.variables) + len(trade.watches)


def regressors_of(trade: ResolvedTrade, assets: int, rates: int) -> list[tuple[Underlying | None, int]]:
    """What an exercise rule sees of the market: underlyings' tracks, and with None the rates by number."""
    own = trade.assets(assets)
    levels = list(dict.fromkeys([*trade.observed, *own]))[: REGRESSED_ASSETS + 1]
    return [
        *((each, tables.LOG_LEVEL) for each in levels),
        *((asset, tables.END_VARIANCE) for asset in own[:REGRESSED_ASSETS]),
        *((None, number) for number in range(rates)),
    ]


def program_of(trade: ResolvedTrade, assets: int, rates: int, decides: bool = True) -> Program:
    if not trade.has_offers:
        return trade.program
    regressors = regressors_of(trade, assets, rates)
    return trade.program.with_rules(tuple(track == tables.END_VARIANCE for _, track in regressors), decides)


class Book:
    """The trades' `wanted` outputs. A trade's all go to one slot, its number, unless they are kept `apart`.

    Unless the book `decides`, no offer to end a trade is taken.
    """

    def __init__(
        self,
        trades: Sequence[ResolvedTrade],
        model: PathModel,
        spots: Floats,
        wanted: tuple[str, ...] = ("cash",),
        apart: bool = False,
        decides: bool = True,
    ) -> None:
        watches = [watch for trade in trades for watch in trade.watches]
        self.simulation = Simulation(
            model, spots, watches, (each for trade in trades for each in _tracked(trade))
        )
        self.model, self.apart, self.slots = model, apart, list[Slots]()
        self._market = len(spots), len(model.rates)
        self._discounts: dict[bytes, Any] = {}
        self._martingales: dict[tuple[int, float, float], int] = {}
        self.operations = 0
        self.simulation.new_slots(0 if apart else len(trades))
        for number, trade in enumerate(trades):
            checkpoint()
            program = program_of(trade, *self._market, decides)
            rows = {
                name: self.simulation.new_row(trade.state[name]) for name in program.variables if trade.events
            }
            self.slots.append({})
            for event in trade.events:
                code = program.code(event.number, *wanted)
                self.simulation.add(code, event.times, partial(self._bind, number, trade, event, rows))
                self.operations += len(code.lines) * len(event.times)

    def martingale(self, asset: int, time: float, expiry: float) -> int:
        """The slot of the discounted value at `time` of the asset's pure process X, to be had at `expiry`.

        It is in the payment currency, and is scaled to start at 1.
        """
        simulation, model, fx = self.simulation, self.model, self.model.fx[asset]
        rate, key = model.rates.foreign_rate, (asset, time, expiry if model.rates.foreign_rate else time)
        if key not in self._martingales:
            times, held = np.array([time]), [asset] if fx is None else [asset, fx]
            at = model.times[simulation.stops(times)]
            level, slope = rate.bond_terms(at, expiry - times) if rate else (1.0, 0.0)
            self._martingales[key] = int(simulation.new_slots(1)[0])
            bound: dict[Key, Any] = {("slot",): self._martingales[key], ("slope",): -slope}
            for place, own in enumerate(held):
                bound["spot", place] = simulation.track(own), simulation.unit(own)
                bound["floor", place] = model.markets[own].floor(at)
                level = level / model.markets[own].exposure(at)
            bound |= {("discount",): level, ("rate",): model.rate_rows[-1:]}
            simulation.add(_martingale_code(len(held), bool(rate)), times, bound.__getitem__)
        return self._martingales[key]

    def _bind(
        self, number: int, trade: ResolvedTrade, event: DatedEvent, rows: dict[str, int], key: Key
    ) -> Any:
        simulation = self.simulation
        match key:
            case "term", name:
                return event.terms[name]
            case "state", name:
                return rows[name]
            case ("time",):
                return event.times + trade.age
            case ("discount",):
                if (dates := event.times.tobytes() + event.payments.tobytes()) not in self._discounts:
                    self._discounts[dates] = self.model.discount(event.times, event.payments)
                return self._discounts[dates]
            case "spot", name, *member:
                own = trade.underlyings[name]
                asset, level = (
                    (own.assets[member[0]], own.initial_levels[member[0]])
                    if isinstance(own, Extreme)
                    else (own, 1)
                )
                return simulation.track(asset), simulation.unit(asset) / level
            case "realised_variance", name:
                return simulation.track(trade.underlyings[name], tables.REALISED_VARIANCE)
            case "survival", name, sign:
                if (watches := trade.barriers[name]) is None:
                    return simulation.zero_row
                return next(
                    (simulation.survival_rows[w] for w in watches if w.sign == sign), simulation.one_row
                )
            case ("draw",):
                return simulation.first_track + tables.DRAW_TRACK
            case ("sharpness",):
                return 1.0 if trade.program.is_linear else 1 / max(trade.smoothing, 1 / DRAWN)
            case "market", place:
                underlying, track = regressors_of(trade, *self._market)[place]
                return (
                    self.model.rate_rows[track] if underlying is None else simulation.track(underlying, track)
                )
            case "ramp", *_:
                return trade.smoothing and trade.smoothing * trade.fitted.get((event.number, key), 0.0)
            case "rule", *_:
                return trade.fitted.get((event.number, key), 0.0)
        if not self.apart:
            return number
        self.slots[number][event.number, key] = simulation.new_slots(len(event.times))
        return self.slots[number][event.number, key]


@cache
def _martingale_code(spots: int, has_foreign_rate: bool) -> Code:
    value = Node(Op.DISCOUNT, key=("discount",))
    for place in range(spots):
        value *= Node(Op.LEVEL_OF, key=("spot", place)) - constant("floor", place)
    if has_foreign_rate:
        value *= function(Op.EXP, constant("slope") * row("rate"))
    return Code.of({("slot",): value})


def _tracked(trade: ResolvedTrade) -> list[Underlying]:
    """A program works an extreme's level out from its members, which is cheaper than tracking it."""
    if trade.has_offers:
        return trade.observed
    varied = trade.program.reads["realised_variance"]
    return [own for name, own in trade.underlyings.items() if name in varied or not isinstance(own, Extreme)]
