"""Greeks by bumping: shift the market, calibrate again, and value the trades on the same random numbers.

Values have the `GROUPS` on their first axis. Each has paths and a replica of the calibration of its own.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, compress
from typing import Literal

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.plan import Plan
from lsv.diagnostics import InputError, Notice
from lsv.pricing.engine import GROUPS, Engine, by_group
from lsv.pricing.monte_carlo import value_portfolio
from lsv.products.ageing import aged
from lsv.products.resolved import Portfolio
from lsv.reporter import Tally
from lsv.risk.hedges import StaticHedge, find_hedges
from lsv.risk.probes import QuotedCall, choose_probes, worst_misses
from lsv.risk.ramps import with_barriers
from lsv.risk.recalibration import Recalibration
from lsv.risk.scales import Scales
from lsv.risk.shifts import Shift, Sticky, years_of
from lsv.simulation.time_grid import SAME_STOP

Finest = Literal["quote", "expiry", "all"]
DOUBTS = {
    "fit_unsettled": "the surface fit stopped short",
    "correlation_clipped": "no correlation reached the index's smile",
}


class Bumper:
    """`engine` and `paths` are the price's, and so are the exercise rules, which every bump keeps."""

    def __init__(
        self, scales: Scales, recalibration: Recalibration, engine: Engine, paths: int, tally: Tally
    ) -> None:
        self.scales, self.portfolio, self.recalibration = scales, scales.portfolio, recalibration
        self.engine, self.paths, self.tally, self.markets = engine, paths, tally, recalibration.base.markets
        self.doubts: set[str] = set()
        self.misses = np.zeros(2)  # of the probes' delta and gamma
        self._unbumped: dict[tuple[int, bytes], Floats] = {}

    def value(self, plan: Plan, paths: int, group: np.ndarray | None = None) -> Floats:
        """Of all the trades, or else of a ladder's `group` and then the model's errors on its probes."""
        key, portfolio = (paths, b"" if group is None else group.tobytes()), self.portfolio
        if group is not None:  # A bumped spot may come nearer to a barrier than its ramp is wide.
            portfolio = replace(
                portfolio, trades=tuple(with_barriers(t, lambda _: 0.0) for t in portfolio.trades)
            )
        if plan is not self.recalibration.base:
            return self._value(plan, portfolio, paths, group)
        if key not in self._unbumped:
            self._unbumped[key] = self._value(plan, portfolio, paths, group)
        return self._unbumped[key]

    def theta(self) -> Floats:
        model = self.recalibration.model
        years = years_of(1, self.recalibration.base.inputs)
        later, paid = aged(self.portfolio, years, self.portfolio.spots, model.weights)
        try:
            plan = self.recalibration.shifted(Shift(days=1))
        except InputError as error:
            if error.field != "days":
                raise
            raise InputError("greeks", "theta needs a calibration that ends after tomorrow") from error
        today = self._value(self.recalibration.base, self.portfolio, self.paths, lasting=years)
        return self._value(plan, later, self.paths) + paid - today

    def by_spot(self, direction: Floats, sticky: Sticky, chosen: np.ndarray) -> Floats:
        """The `chosen` trades' first two derivatives by the log of the spots that `direction` marks."""
        derivatives = np.zeros((2, GROUPS, len(chosen)))
        for ladder in self.scales.ladders(chosen):
            group, probes = ladder.trades, self._probes(ladder.trades)
            found = np.zeros((2, GROUPS, len(group) + len(probes)))
            for move, weights in ladder.rungs:
                plan = self.recalibration.shifted(Shift(np.expm1(move) * direction, sticky=sticky))
                weights = np.concatenate([weights, weights[[0] * len(probes)]])
                found += weights.T[:, None] * self.value(plan, self.paths, group)
            self.misses = np.maximum(
                self.misses, worst_misses(probes, self.markets, found[..., len(group) :])
            )
            derivatives[..., group] = found[..., : len(group)]
        return derivatives

    def notices(self, known: Collection[str]) -> Iterator[Notice]:
        """`known` are the codes of the base's warnings."""
        if causes := [cause for code, cause in DOUBTS.items() if code in self.doubts and code not in known]:
            message = f"On a bumped market {' and '.join(causes)}, so the Greeks may be off by more than "
            yield Notice("doubtful_greeks", message + "their standard errors.")
        if self.misses.any():
            sizes = f"the delta by {self.misses[0]:.2g}", f"the gamma by {self.misses[1]:.0%}"
            yield Notice(
                "inaccurate_greeks",
                f"For a quoted option the model misses {' and '.join(compress(sizes, self.misses))}, as its "
                "own small error moves with the spot. A hedge in quoted options takes that out of Europeans, "
                "but other trades may be as far off. Raise numerics.steps_per_year, with substeps auto, or "
                "lower the vol of vol.",
            )

    def _probes(self, group: np.ndarray) -> list[QuotedCall]:
        return choose_probes(self.markets, max(self.portfolio.trades[number].expiry for number in group))

    def _value(
        self,
        plan: Plan,
        portfolio: Portfolio,
        paths: int,
        group: np.ndarray | None = None,
        lasting: float = 0.0,
    ) -> Floats:
        """Only calls that expire after `lasting` hedge the trades."""
        numbers, checked = (
            (range(len(portfolio.trades)), []) if group is None else (group, self._probes(group))
        )
        hedges = [
            {
                call: amount
                for call, amount in self._hedges[number].items()
                if call.expiry(plan.markets) > lasting + SAME_STOP
            }
            for number in numbers
        ]
        probes = list(dict.fromkeys(chain(checked, *hedges)))
        trades = (
            *(portfolio.trades[number] for number in numbers),
            *(own.call(plan.markets) for own in probes),
        )
        found = self._run(plan, replace(portfolio, trades=trades), paths)
        found[:, len(hedges) :] -= [probe.price(plan.markets) for probe in probes]
        errors = dict(zip(probes, found.T[len(hedges) :], strict=True))
        for values, hedge in zip(found.T, hedges, strict=False):
            values -= sum(amount * errors[probe] for probe, amount in hedge.items())
        return found[:, : len(hedges) + len(checked)]

    def _run(self, plan: Plan, portfolio: Portfolio, paths: int) -> Floats:
        with self.tally.next():
            replicas = self.recalibration.replicas(plan, self.engine.reporter, portfolio.horizon)
        self.doubts.update(self.recalibration.warnings_of(replicas[0]))
        is_later = plan.slices is not self.recalibration.base.slices
        engine = self.engine.bumped(*(each.model for each in replicas), is_later=is_later)
        with self.tally.next():
            return by_group(value_portfolio(portfolio, engine, paths).batches)

    @cached_property
    def _hedges(self) -> list[StaticHedge]:
        return find_hedges(self.portfolio, self.markets, self.engine.aside(), self.paths)


def bumped_vegas(
    value: Callable[[Plan], Floats],
    recalibration: Recalibration,
    reaches: dict[int, float],
    finest: Finest,
    bump: float,
) -> dict[int, Floats]:
    """By each quote's vol, on a last axis. `reaches` has the underlyings, and their last expiries that count.

    The quotes are put in buckets, in order of expiry. Raise all from a bucket on, and then all from the next
    on, which makes no calendar arbitrage. The difference is the bucket's vega, and stands at its first quote.
    """
    quotes = {number: recalibration.base.markets[number].surface.quotes for number in reaches}
    rows = sorted(
        (float(own.expiry[row]), number, float(own.strike[row]), row)
        for number, own in quotes.items()
        for row in np.flatnonzero(own.expiry > 0).tolist()
    )
    width, firsts = {"quote": 4, "expiry": 1, "all": 0}[finest], dict[tuple, int]()
    for place, own in enumerate(rows):
        if own[0] <= reaches[own[1]]:
            firsts.setdefault(own[:width], place)

    def raised_from(place: int) -> Shift:
        vols = [np.zeros(len(market.surface.quotes)) for market in recalibration.base.markets]
        for _, number, _, row in rows[place:]:
            vols[number][row] = bump
        return Shift(vols=vols)

    later = value(recalibration.base)
    found = {number: np.zeros((*later.shape, len(own))) for number, own in quotes.items()}
    places = list(firsts.values())[::-1]
    for place, plan in zip(places, recalibration.each_shifted(map(raised_from, places)), strict=True):
        (_, number, _, row), earlier = rows[place], value(plan)
        found[number][..., row], later = (earlier - later) / bump, earlier
    return found
