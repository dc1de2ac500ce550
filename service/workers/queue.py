"""Calibrations that wait for a worker, in two lanes that take turns."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from lsv.diagnostics import Progress
from service import metrics
from service.outcome import Outcome
from service.workers.tasks import Task

Lane = Literal["sync", "job"]


@dataclass(eq=False)
class Ticket:
    """`load` is called as each attempt starts, so that a waiting job holds no request in memory."""

    lane: Lane
    load: Callable[[], Awaitable[Task]]
    progress: Progress | None = None
    attempts: int = 0
    is_short: bool = False
    waiting_since: float | None = None
    outcome: asyncio.Future[Outcome] = field(default_factory=asyncio.Future)

    @property
    def seconds_waiting(self) -> float:
        """0 once a worker has taken it."""
        return 0.0 if self.waiting_since is None else time.monotonic() - self.waiting_since


class TicketQueue:
    """First come, first served within a lane. The lanes alternate, so neither can starve the other."""

    def __init__(self) -> None:
        self._lanes: dict[Lane, deque[Ticket]] = {"sync": deque(), "job": deque()}
        self._last_served: Lane = "job"
        self._job_holds = 0
        self._places: dict[Ticket, int] | None = None
        self._change: asyncio.Future[None] | None = None
        for lane, tickets in self._lanes.items():
            metrics.QUEUE_DEPTH.labels(lane).set_function(tickets.__len__)

    def depth(self, lane: Lane) -> int:
        return len(self._lanes[lane])

    def place(self, ticket: Ticket) -> int | None:
        """Of a job in its lane, from 1."""
        if self._places is None:
            self._places = {waiting: place for place, waiting in enumerate(self._lanes["job"], 1)}
        return self._places.get(ticket)

    def put(self, ticket: Ticket) -> None:
        """A retry goes to the front, because it has already waited once."""
        ticket.waiting_since = time.monotonic()
        tickets = self._lanes[ticket.lane]
        tickets.insert(0 if ticket.attempts else len(tickets), ticket)
        self._places = None
        self._announce()

    def discard(self, ticket: Ticket) -> None:
        with suppress(ValueError):
            self._lanes[ticket.lane].remove(ticket)
            self._places = None

    def take(self, short_only: bool = False) -> Ticket | None:
        order: tuple[Lane, Lane] = ("sync", "job") if self._last_served == "job" else ("job", "sync")
        for lane in order:
            if lane == "job" and self._job_holds:
                continue
            if ticket := next((each for each in self._lanes[lane] if each.is_short or not short_only), None):
                self._last_served = lane
                self.discard(ticket)
                metrics.QUEUE_WAIT.labels(lane).observe(ticket.seconds_waiting)
                ticket.waiting_since = None
                return ticket
        return None

    def changed(self) -> asyncio.Future[None]:
        """Resolves when a ticket may have become available."""
        self._change = self._change or asyncio.Future()
        return self._change

    def hold_jobs(self) -> None:
        """No job starts until each hold has been released."""
        self._job_holds += 1

    def release_jobs(self) -> None:
        self._job_holds -= 1
        self._announce()

    def _announce(self) -> None:
        if self._change:
            self._change.set_result(None)
            self._change = None
