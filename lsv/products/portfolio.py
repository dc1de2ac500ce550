"""From the user's trades and history to a portfolio, under limits that are checked before any long work."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.diagnostics import InputError, Notice, shown, suggestion
from lsv.market.schedules import lagged
from lsv.market.times import DayCounter
from lsv.products.history import SIGNS, FixingsLike, History, MissingFixingError, read_history
from lsv.products.language.compiler import RESERVED, Program, Source, compile_script
from lsv.products.past import BarrierState, Replay, barrier_state
from lsv.products.resolved import DatedEvent, Portfolio, ResolvedTrade
from lsv.products.script import BaseTrade, Event, Script
from lsv.products.today import Dates, Today
from lsv.products.trades import Trade
from lsv.simulation.expressions import Kind
from lsv.simulation.underlyings import Extreme, Underlying
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import FEW_ERRORS, Schema, check_length

MOST_CHARACTERS, MOST_OFFERS = 50_000, 2000  # of one trade
# Of a whole book. The characters are those of its distinct scripts, each of which is compiled once.
BOOK_LIMITS = {
    "dates": 2_000_000,
    "characters": 1_000_000,
    "operations": 100_000_000,
    "past operations": 10_000_000,
}
# An event `during` a barrier looks at even steps in √years. Most hits of a near barrier come at once, so the
# first steps are divided. An event that pays nothing keeps only some of its looks.
HIT_TIME_STEP, EARLY_LOOKS, UNPAID_LOOKS_APART = 1 / 32, (0.25, 0.5, 0.7, 1.0, 1.4, 2.0, 2.5), 4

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
    return Portfolio(tuple(resolved), past.spots, tuple(past.notices))


class TradeReader:
    """Errors name the trade's own fields."""

    def __init__(self, history: History, day_counter: DayCounter) -> None:
        self.history, self.day_counter = history, day_counter
        self.known_times: dict[float | str, float] = {}
        self.sources: set[Source] = set()
        self.used = dict.fromkeys(BOOK_LIMITS, 0)

    def read(self, trade: BaseTrade, name: str) -> ResolvedTrade:
        history, today = self.history, self._today(trade)
        script = trade.payoff(today)
        _check_names(script)
        dates = [self._dates(event, number, script, today) for number, event in enumerate(script.events)]
        if not (listed := [own.years for own in dates if own]):
            raise InputError("events", "none has `times`; give at least the last one its own")
        life = min(float(years[0]) for years in listed), max(float(years[-1]) for years in listed)
        barriers, watched = dict[str, BarrierState](), list[Underlying]()
        for flag, given in script.barriers.items():
            place = f"barriers.{flag}"
            own = given.get("underlying", script.underlying)
            watched.append(history.find(own, f"{place}.underlying", script.initial_levels))
            barriers[flag] = barrier_state(given, place, watched[-1], life, history, today)
        events = [self._event(script, number, own, barriers) for number, own in enumerate(dates)]

        source, program = self._compile(script, events)
        for event in events:
            if not dates[event.number] and ("amount",) not in program.outputs[event.number]:
                times = event.times[::-UNPAID_LOOKS_APART][::-1]
                events[event.number] = replace(event, times=times, payments=times, is_loose=True)
        read = [*program.reads["spot"], *program.reads["realised_variance"]]
        underlyings = {own: history.find(own, "underlying", script.initial_levels) for own in read}
        observed = set(watched).union(underlyings.values())
        if any(isinstance(each, Extreme) for each in observed):
            if not script.initial_levels:
                today.assume_spot("initial_levels", "give each asset's level when the trade was struck")
                script = script.model_copy(
                    update={"initial_levels": dict(zip(history.names, history.spots.tolist(), strict=True))}
                )
        elif script.initial_levels and script.underlying not in SIGNS:
            raise InputError(
                "initial_levels", "are for `worst_of` and `best_of`, and the trade looks at neither"
            )

        state = dict.fromkeys(program.variables, 1.0) | {
            own: float(value) for own, value in script.state.items()
        }
        replay, is_over = Replay(program, underlyings, barriers, history, state), _last_payment(events) < 0
        try:
            settled, events = replay.run(
                events,
                [
                    own.written if own else event.times.tolist()
                    for own, event in zip(dates, events, strict=True)
                ],
            )
        except MissingFixingError:
            if not is_over:
                raise
            settled, events = [], []  # Whatever it paid, that is past.
        if not events and all(each.payment < 0 for each in settled):
            today.notices[:] = [
                Notice("trade_ended", "nothing is left to pay: the trade ended before today.")
            ]
        if script.underlying is not None or len(observed) != 1:
            observed = (
                {history.find(script.underlying, "underlying", script.initial_levels)}
                if script.underlying or not history.names
                else set()
            )
        return ResolvedTrade(
            trade.id,
            name,
            script,
            source,
            next(iter(observed), None),
            underlyings,
            tuple(events),
            replay.state,
            {flag: own.watches if own.hit is None else None for flag, own in barriers.items()}
            if events
            else {},
            tuple(settled),
            tuple(
                replace(each, message=f"In {name}, {each.message}") for each in dict.fromkeys(today.notices)
            ),
        )

    def _today(self, trade: BaseTrade) -> Today:
        history, today = (
            self.history,
            Today(1.0, self.day_counter, trade.underlying in SIGNS, self.known_times),
        )
        for asset, level in (trade.initial_levels or {}).items():
            if asset not in history.names:
                remedy = (
                    suggestion(asset, history.names)
                    if history.names
                    else "this is no basket, so leave it out"
                )
                raise InputError("initial_levels", f"{shown(asset)} is not an asset; {remedy}")
            today.level(
                level, f"the initial level of {shown(asset)}", history.level(history.names.index(asset))
            )
        if trade.underlying is not None or not isinstance(trade, Script):
            today.spot = history.level(history.find(trade.underlying, "underlying", trade.initial_levels))
        if isinstance(trade.pay_lag, float) and trade.pay_lag >= 1:
            today.doubt(
                "pay_lag",
                trade.pay_lag,
                f'a number is years, so for business days write "{trade.pay_lag:g}B"',
            )
        return today

    def _dates(self, event: Event, number: int, script: Script, today: Today) -> Dates | None:
        place = f"events[{number}]"
        if (event.times is None) == (event.during is None):
            raise InputError(f"{place}.times", "or `during` is required, and only one of them")
        if event.during is None:
            dates = today.dates(event.times, f"{place}.times")
            self._use("dates", len(dates.years))
            return dates
        if event.during not in script.barriers:
            remedy = (
                suggestion(event.during, list(script.barriers))
                if script.barriers
                else "give it in `barriers`"
            )
            raise InputError(f"{place}.during", f"{shown(event.during)} is not a barrier; {remedy}")
        return None

    def _event(
        self, script: Script, number: int, dates: Dates | None, barriers: dict[str, BarrierState]
    ) -> DatedEvent:
        event, terms = script.events[number], dict[str, Any](script.terms)
        times, decided = (dates.years, dates.years) if dates else _looks(barriers[event.during or ""])
        for name, term in event.terms.items():
            if isinstance(term, list):
                if not dates:
                    raise InputError(
                        f"events[{number}].terms.{name}", "is a list, but the event has no `times`"
                    )
                check_length(f"events[{number}].terms.{name}", term, "times", times)
            terms[name] = np.array(term, dtype=float) if isinstance(term, list) else term
        payments = lagged(decided, script.pay_lag, script.calendar, self.day_counter) if len(times) else times
        return DatedEvent(number, times, payments, terms)

    def _compile(self, script: Script, events: list[DatedEvent]) -> tuple[Source, Program]:
        texts = [event.do if isinstance(event.do, str) else "\n".join(event.do) for event in script.events]
        if (size := sum(map(len, texts))) > MOST_CHARACTERS:
            raise InputError(
                "events",
                f"have {size:,} characters, over the limit of {MOST_CHARACTERS:,}; merge like events",
            )
        source = Source(
            tuple((text, _kinds(event.terms)) for text, event in zip(texts, events, strict=True)),
            tuple(
                sorted(range(len(events)), key=lambda number: events[number].times[:1].tolist() or [np.inf])
            ),
            _kinds(script.state),
            tuple(script.barriers),
            self.history.choices,
            script.underlying if self.history.names else "",
            len(script.initial_levels or self.history.names),
        )
        self._use("characters", 0 if source in self.sources else size)
        self.sources.add(source)
        program = compile_script(source)
        for event in events:
            self._use("operations", len(program.code(event.number, "cash").lines) * len(event.times))
            if past := int(np.searchsorted(event.times, 0.0, "right")):
                self._use("past operations", len(program.code(event.number, "amount").lines) * past)
        if (
            offers := sum(len(program.offers[event.number]) * np.sum(event.times >= 0) for event in events)
        ) > MOST_OFFERS:
            raise InputError(
                "events", f"offer an early end {offers:,} times, and the limit is {MOST_OFFERS:,}"
            )
        return source, program

    def _use(self, what: str, amount: int) -> None:
        self.used[what] += amount
        if self.used[what] > BOOK_LIMITS[what]:
            raise InputError(
                "trades", f"passes the book's limit of {BOOK_LIMITS[what]:,} {what}; price it in parts"
            )


def _kinds(values: Mapping[str, Any]) -> tuple[tuple[str, Kind], ...]:
    return tuple((name, Kind.of(value)) for name, value in values.items())


def _check_names(script: Script) -> None:
    """An event's term may take the place of the script's. No other name may have two meanings."""
    groups: dict[str, Mapping[str, Any]] = {
        "state": script.state,
        "barriers": script.barriers,
        "terms": script.terms,
    }
    taken = dict.fromkeys(RESERVED, "the language")
    for place, names in [
        *groups.items(),
        *((f"events[{n}].terms", e.terms) for n, e in enumerate(script.events)),
    ]:
        for name in names:
            if not name.isidentifier():
                raise InputError(place, f"{shown(name)} is not a name; use letters, digits and _")
            if name in taken:
                raise InputError(place, f"{shown(name)} is already a name in {taken[name]}; choose another")
        if not place.endswith("terms"):
            taken |= dict.fromkeys(names, f"`{place}`")


def _looks(barrier: BarrierState) -> tuple[Floats, Floats]:
    """The times of an event `during` a barrier, and the middles of their intervals, which date a hit."""
    if not barrier.watches:
        hit = np.array([] if barrier.hit is None else [barrier.hit])
        return hit, hit
    start, end = barrier.watches[0].start, barrier.watches[0].end
    roots = HIT_TIME_STEP * np.append(EARLY_LOOKS, np.arange(3, (end - start) ** 0.5 / HIT_TIME_STEP))
    times = np.append(start + roots[roots < (end - start) ** 0.5 - HIT_TIME_STEP / 16] ** 2, end)
    times = np.append(start, times) if start else times  # A path may be beyond the level as its window opens.
    return times, (times + np.append(start, times[:-1])) / 2


def _last_payment(events: list[DatedEvent]) -> float:
    return max(float(event.payments.max()) for event in events if len(event.times))
