"""Binds trades' codes to the rows of a simulation."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpu_kernels import tables
from gpu_kernels.tables import Op
from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.products.language.compiler import Program
from lsv.products.resolved import DatedEvent, ResolvedTrade
from lsv.simulation.expressions import Code, Key, Node, constant
from lsv.simulation.paths import PathModel, Simulation
from lsv.simulation.underlyings import Extreme, Underlying

MOST_ROWS = 1024  # of trades' variables and barriers on a path. More take further turns on the same paths
REGRESSED_ASSETS = 4
DRAWN = 1e6  # the sharpness of a barrier's flag when its hit is drawn
_PURE_SPOT = Node(Op.LEVEL_OF, key=("spot",)) - constant("floor")
MARTINGALE = Code.of({("slot",): Node(Op.DISCOUNT, key=("discount",)) * _PURE_SPOT})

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


def regressors_of(trade: ResolvedTrade, assets: int, has_rates: bool) -> list[tuple[Underlying | None, int]]:
    """What an exercise rule sees of the market: underlyings' tracks, and with None a particle's field."""
    own = trade.assets(assets)
    levels = list(dict.fromkeys([*trade.observed, *own]))[: REGRESSED_ASSETS + 1]
    return [
        *((each, tables.LOG_LEVEL) for each in levels),
        *((asset, tables.END_VARIANCE) for asset in own[:REGRESSED_ASSETS]),
        *[(None, tables.RATE)] * has_rates,
    ]


def program_of(trade: ResolvedTrade, assets: int, has_rates: bool, decides: bool = True) -> Program:
    if not trade.has_offers:
        return trade.program
    regressors = regressors_of(trade, assets, has_rates)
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
        self._market = len(spots), model.short_rate is not None
        self._discounts: dict[bytes, Any] = {}
        self._martingales: dict[tuple[int, float], int] = {}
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

    def martingale(self, asset: int, time: float) -> int:
        """The slot of D X / E[D], for the asset's pure process X. It starts at 1."""
        if (asset, time) not in self._martingales:
            simulation, market, times = self.simulation, self.model.markets[asset], np.array([time])
            self._martingales[asset, time] = slot = int(simulation.new_slots(1)[0])
            at = self.model.times[simulation.stops(times)]
            spot, floor = (simulation.track(asset), simulation.unit(asset)), market.floor(at)
            bound = {"slot": slot, "discount": 1 / market.exposure(at), "spot": spot, "floor": floor}
            simulation.add(MARTINGALE, times, lambda key: bound[key[0]])
        return self._martingales[asset, time]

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
                return event.times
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
                return track if underlying is None else simulation.track(underlying, track)
            case "ramp", *_:
                return trade.smoothing and trade.smoothing * trade.fitted.get((event.number, key), 0.0)
            case "rule", *_:
                return trade.fitted.get((event.number, key), 0.0)
        if not self.apart:
            return number
        self.slots[number][event.number, key] = simulation.new_slots(len(event.times))
        return self.slots[number][event.number, key]


def _tracked(trade: ResolvedTrade) -> list[Underlying]:
    """A program works an extreme's level out from its members, which is cheaper than tracking it."""
    if trade.has_offers:
        return trade.observed
    varied = trade.program.reads["realised_variance"]
    return [own for name, own in trade.underlyings.items() if name in varied or not isinstance(own, Extreme)]
