"""Brings a script up to today: its barriers, and the events that have run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsv.checkpoints import checkpoint
from lsv.diagnostics import InputError, Notice, shown
from lsv.products.history import History
from lsv.products.language.compiler import Program
from lsv.products.language.event import ALIVE
from lsv.products.resolved import DatedEvent, Settlement
from lsv.products.today import Today, UnknownPastError
from lsv.simulation.expressions import STATE, Key
from lsv.simulation.underlyings import Extreme, Underlying, Watch

SIDES = {"lower": -1, "upper": 1}
YESTERDAY = -1 / 365


def check_levels(levels: Mapping[str, Any], place: str, today: Today, spot: float) -> None:
    lower, upper = levels.get("lower"), levels.get("upper")
    if lower is None and upper is None:
        raise InputError(f"{place}lower", "is missing, and so is `upper`; give one barrier or both")
    if lower and upper and lower >= upper:
        raise InputError(f"{place}lower", f"{lower:g} is not below `upper`, which is {upper:g}")
    for side in SIDES:
        today.level(levels.get(side, 0.0), side, spot)


def hit_time(hit: Any, place: str, today: Today, end: float = np.inf) -> float | None:
    """A hit without a time is taken to be yesterday's, or at the `end` of the watch if that is earlier."""
    if hit is None or hit is False:
        return None
    today.has_past = True
    if (time := min(YESTERDAY, end) if hit is True else today.years(hit, place)) > 0:
        raise InputError(place, f"{shown(hit)} is after today; give the time of the hit, or true")
    return time


def already_hit(spot: float) -> Notice:
    message = f"the underlying, at {spot:g}, has reached a barrier; it is priced as hit today."
    return Notice("barrier_already_hit", message)


@dataclass(frozen=True)
class BarrierState:
    """When it was hit, if it was, and otherwise what is left to watch."""

    underlying: Underlying
    hit: float | None
    watches: tuple[Watch, ...] = ()


def barrier_state(
    given: Mapping[str, Any],
    place: str,
    underlying: Underlying,
    life: tuple[float, float],
    history: History,
    today: Today,
) -> BarrierState:
    """`life` is the times of the script's first and last events."""
    check_levels(given, f"{place}.", today, history.level(underlying))
    end = min(today.years(given.get("until", life[1]), f"{place}.until"), life[1])
    start = today.years(given["from"], f"{place}.from") if "from" in given else min(life[0], 0.0, end)
    if start > end:
        raise InputError(f"{place}.from", f"{shown(given['from'])} is after `until`, or after the last event")
    hit = hit_time(given.get("hit"), f"{place}.hit", today, end)
    if hit is not None and (start > 0 or hit > end):
        raise InputError(
            f"{place}.hit", "is at a time when the barrier is not watched; check `from` and `until`"
        )
    times, levels = history.path(underlying)
    is_beyond = (levels <= given.get("lower", 0.0)) | (levels >= given.get("upper", np.inf))
    is_watched = (times >= start - 1e-8) & (times <= (end if hit is None else hit) + 1e-8)
    for first in np.flatnonzero(is_beyond & is_watched)[:1]:
        if times[first] < 0 and given.get("hit") is False:
            when = f"{-times[first] * 365:.0f} days ago"
            raise InputError(
                "history", f"has {levels[first]:g} {when}, beyond a barrier that is said not to be hit"
            )
        if times[first] == 0:
            today.notices.append(already_hit(levels[first]))
        return BarrierState(underlying, float(times[first]))
    if "hit" not in given and (start < 0 or ("from" not in given and is_beyond[:-1].any())):
        cause = (
            "between the fixings of `history`"
            if start < 0
            else "when `history` is beyond it, as it has no `from`"
        )
        message = (
            f"a continuous barrier is taken not to have been touched {cause}; say whether it was, by `hit` "
            "or an autocall's `knocked_in`."
        )
        today.notices.append(Notice("barrier_assumed_unhit", message))
    sides = [(given[side], sign) for side, sign in SIDES.items() if side in given and hit is None and end > 0]
    return BarrierState(
        underlying, hit, tuple(Watch(underlying, *side, max(start, 0.0), end) for side in sides)
    )


@dataclass
class Replay:
    """Runs events on the host, with the same code as the paths. In the past, no offer was taken."""

    program: Program
    underlyings: dict[str, Underlying]
    barriers: dict[str, BarrierState]
    history: History
    state: dict[str, float]
    age: float = 0.0  # as a trade's

    def run(
        self, events: list[DatedEvent], written: list[list[Any] | None]
    ) -> tuple[list[Settlement], list[DatedEvent]]:
        """What the events up to today settle, and those left. `written` has their times as given.

        An offer that stands today needs a rule, so from there on today's events are left to the paths.
        """
        looks = sorted(
            (time, number, row)
            for number, event in enumerate(events)
            for row, time in enumerate(event.times[event.times <= 0].tolist())
        )
        settled, done, total = [], [0] * len(events), sum(len(event.times) for event in events)
        for count, (time, number, row) in enumerate(looks, 1):
            if time == 0 and self.program.offers[events[number].number]:
                break
            checkpoint()
            amount = self._run(events[number], row, labels[row] if (labels := written[number]) else time)
            done[number] = row + 1
            ends = not self.state.get(ALIVE, 1.0) or count == total
            if amount or ends:
                settled.append(Settlement(float(events[number].payments[row]), amount, ends))
            if ends:
                return settled, []
        return settled, [
            _from(event, first) for event, first in zip(events, done, strict=True) if first < len(event.times)
        ]

    def _run(self, event: DatedEvent, row: int, written: Any) -> float:
        time = float(event.times[row])

        def value_of(key: Key) -> float:
            match key:
                case "state", name:
                    return self.state[name]
                case "term", name:
                    return event.terms[name][row] if np.ndim(event.terms[name]) else event.terms[name]
                case "spot", name, *member:
                    return self.history.fixing(_member(self.underlyings[name], member), time, written)
                case "survival", name, _:
                    return (hit := self.barriers[name].hit) is None or hit > time + 1e-8
                case "realised_variance", _ if time + self.age < -1e-9:
                    cause = f"reads realised_variance() at {shown(written)}, but that counts from today"
                    raise UnknownPastError(
                        f"events[{event.number}].do", f"{cause}; add up the squared returns instead"
                    )
            return {"time": time + self.age, "sharpness": 1.0}.get(key[0], 0.0)

        with np.errstate(all="ignore"):
            outputs = self.program.code(event.number, "amount").evaluate(value_of)
        self.state |= {key[1]: float(value) for key, value in outputs.items() if key[0] == STATE}
        amount = float(outputs.get(("amount",), 0.0))
        if not np.isfinite(amount + self.state.get(ALIVE, 1.0)):
            raise InputError(f"events[{event.number}].do", f"at {shown(written)} {NOT_A_NUMBER}")
        return amount


NOT_A_NUMBER = (
    "pays an amount that is not a number; look for a division by 0, or the log or root of a negative number"
)


def _member(underlying: Underlying, member: list[int]) -> Underlying:
    """One member of an extreme is an extreme of its own."""
    if not isinstance(underlying, Extreme):
        return underlying
    return Extreme(1, (underlying.assets[member[0]],), (underlying.initial_levels[member[0]],))


def _from(event: DatedEvent, first: int) -> DatedEvent:
    if not first:
        return event
    terms = {name: term[first:] if np.ndim(term) else term for name, term in event.terms.items()}
    return replace(event, times=event.times[first:], payments=event.payments[first:], terms=terms)
