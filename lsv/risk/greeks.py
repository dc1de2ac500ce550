"""Greeks: shift the market, calibrate again, and value the trades on the same random numbers."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, compress, pairwise
from typing import Any, Literal

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.defaults import fewer
from lsv.calibration.plan import FittedMarket, Plan
from lsv.calibration.results import Result, inputs_and_model
from lsv.diagnostics import InputError, Notice
from lsv.pricing.engine import Engine, batch_count
from lsv.pricing.monte_carlo import Estimates, value_portfolio
from lsv.pricing.results import AssetGreek, ExpiryGreek, Greek, Greeks
from lsv.products.resolved import Portfolio, ResolvedTrade
from lsv.risk import bumps, ramps
from lsv.risk.hedges import StaticHedge, find_hedges
from lsv.risk.probes import QuotedCall, choose_probes, worst_misses
from lsv.risk.recalibration import Recalibration
from lsv.risk.shifts import Shift, Sticky
from lsv.simulation.time_grid import SAME_STOP
from lsv.simulation.underlyings import level_of
from lsv.simulation.vol_errors import rms
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import Schema, as_json

GreekName = Literal["delta", "gamma", "vega", "vega_by_expiry", "rho", "delta_by_asset", "gamma_by_asset"]
SPOT_GREEKS, ASSET_GREEKS = ("delta", "gamma"), ("delta_by_asset", "gamma_by_asset")

POINT = 0.01  # of vol or rate, for which vega and rho are given
VOL_BUMP = 4e-4  # of the vol
RATE_BUMP, LARGEST_RATE_BUMP = 0.02, 1e-3  # the first is the forward's move, in standard deviations
NEGLIGIBLE = 1e-3  # a move in local vol, as a share of the bump's
# The sampling errors on either side of a difference all but cancel, so Greeks take fewer particles.
# Vegas and rho also take fewer paths, which a second difference cannot afford.
PARTICLE_DIVISOR, PATH_DIVISOR = 8, 4
DOUBTS = {
    "fit_unsettled": "the surface fit stopped short",
    "correlation_clipped": "no correlation reached the index's smile",
}


class _Document(Schema):
    greeks: list[GreekName]
    sticky: Sticky


def read_greeks(names: Sequence[GreekName], sticky: Sticky, assets: Sequence[str]) -> list[GreekName]:
    """`assets` are a basket's names."""
    asked = validate_arguments(_Document, {"greeks": as_json(names), "sticky": sticky}).greeks
    for number, name in enumerate(asked):
        if name in ASSET_GREEKS and not assets:
            remedy = f"ask for {name.removesuffix('_by_asset')}"
            raise InputError(f"greeks[{number}]", f"{name} is for a basket; {remedy}")
    return list(dict.fromkeys(asked))


class GreekCalculator:
    """`engine` and `paths` are the price's, and so are the exercise rules, which every bump keeps."""

    def __init__(
        self, portfolio: Portfolio, result: Result, engine: Engine, sticky: Sticky, paths: int
    ) -> None:
        self.recalibration = Recalibration(result, engine.backend, PARTICLE_DIVISOR)
        self.markets = self.recalibration.base.markets
        self.engine, self.sticky, self.paths, self.reporter = engine, sticky, paths, engine.reporter
        self.quiet = engine.aside()
        self.doubts: set[str] = set()
        self.misses = np.zeros(2)  # of the probes' delta and gamma

        model, trades = self.recalibration.model, portfolio.trades
        self.horizon = portfolio.horizon or float(model.slices.times[1])
        self.total_vols = [bumps.TotalVol.of(m, model.slices.times) for m in self.markets]
        self.calmest = min(self.total_vols, key=lambda total_vol: float(total_vol(self.horizon)))
        level = partial(level_of, spots=portfolio.spots, weights=model.weights)
        self.levels = np.array(
            [1.0 if trade.underlying is None else level(trade.underlying) for trade in trades]
        )
        self.distances = [
            np.log([watch.level / level(watch.underlying) for watch in trade.watches if not watch.start])
            for trade in trades
        ]
        self.steps, smoothed = np.zeros(len(trades)), []
        for number, (trade, gaps) in enumerate(
            zip(trades, ramps.find_gaps(portfolio, self.quiet), strict=True)
        ):
            own, total_vol = (trade.expiry, self.distances[number]), self._total_vol(trade)
            self.steps[number] = bumps.spot_step(*own, gaps, total_vol)
            smoothed.append(
                ramps.with_ramps(trade, gaps, [bumps.ramp_width(*own, gap, total_vol) for gap in gaps])
            )
        self.portfolio = ramps.narrowed(replace(portfolio, trades=tuple(smoothed)), self.quiet)
        # What is left of any other trade is decided, and moves with the rates alone.
        self.live = np.flatnonzero([trade.expiry > 0 for trade in trades])

    def compute(self, names: Sequence[GreekName]) -> list[Greeks]:
        """Each trade's Greeks, in the order of `names`."""
        assets, wanted = self.recalibration.names, set(names)
        found: dict[str, Sequence[Greek] | Sequence[tuple[Greek, ...]]] = {}
        self.runs, self.expected_runs = 0, self._count_runs(wanted)
        if wanted & set(SPOT_GREEKS):
            found["delta"], found["gamma"] = self._by_spot(1.0, self.levels)
        if wanted & set(ASSET_GREEKS):
            pairs = list(map(self._by_spot, np.eye(len(assets)), self.portfolio.spots))
            for name, by_asset in zip(ASSET_GREEKS, zip(*pairs, strict=True), strict=True):
                found[name] = _labelled(AssetGreek, assets, by_asset)
        if "vega" in wanted:
            found["vega"] = self._vega(self.all_bumped, self.unbumped)
        if "vega_by_expiry" in wanted:
            found["vega_by_expiry"] = _labelled(ExpiryGreek, self.expiries, self._vegas_by_expiry())
        if "rho" in wanted:
            bump = min(RATE_BUMP * float(self.calmest(self.horizon)) / self.horizon, LARGEST_RATE_BUMP)
            up, down = (self._value_lightly(self.recalibration.shifted(Shift(rate=b))) for b in (bump, -bump))
            found["rho"] = _greeks((up - down) * POINT / (2 * bump))
        return [{name: found[name][number] for name in names} for number in range(len(self.levels))]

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
                "but other trades may be as far off: raise numerics.steps_per_year, or lower the vol of vol.",
            )

    def _by_spot(self, direction: float | Floats, levels: float | Floats) -> tuple[list[Greek], list[Greek]]:
        """Delta and gamma by `levels`, which move in proportion with the assets in `direction`."""
        slope, bend = derivatives = np.zeros((2, batch_count(self.paths), len(self.levels)))
        for group, step, weights in self.stencils:
            derivatives[:, :, group] = self._ladder(direction, group, step, weights)
        return _greeks(slope / levels), _greeks((bend - slope) / np.square(levels))

    def _ladder(self, direction: float | Floats, group: np.ndarray, step: float, weights: Floats) -> Floats:
        """The group's first two derivatives by log spot: 2 × batches × trades."""
        base, trades = self.markets, [self.portfolio.trades[number] for number in group]
        probes = choose_probes(base, max(trade.expiry for trade in trades))
        weights = np.concatenate([weights, weights[[0] * len(probes)]])
        derivatives = np.zeros((2, batch_count(self.paths), len(weights)))
        for node, weight in zip(bumps.NODES, np.moveaxis(weights, 2, 0), strict=True):
            if weight.any():
                plan = self.recalibration.shifted(
                    Shift(np.expm1(node * step) * direction, sticky=self.sticky)
                )
                values = self._value(plan, trades, group, self.paths, probes)
                derivatives += weight.T[:, None] * values
        self.misses = np.maximum(self.misses, worst_misses(probes, base, derivatives[:, :, len(trades) :]))
        return derivatives[:, :, : len(trades)]

    def _vegas_by_expiry(self) -> list[list[Greek]]:
        """Differences between bumps of all the expiries from each on, which make no calendar arbitrage.

        A quote may move the local vol of earlier times. From the first that does not, the vegas are 0.
        """
        values = [self.all_bumped]
        for previous, expiry in pairwise(self.expiries):
            plan = self._vol_shifted(expiry)
            if previous >= self.horizon - SAME_STOP and not any(
                map(self._differ, plan.markets, self.markets)
            ):
                break
            values.append(self._value_lightly(plan))
        values += [self.unbumped] * (len(self.expiries) + 1 - len(values))
        return [self._vega(*pair) for pair in pairwise(values)]

    def _vol_shifted(self, first_expiry: float) -> Plan:
        rows = [market.surface.quotes.expiry >= first_expiry for market in self.markets]
        return self.recalibration.shifted(Shift(vols=[np.where(own, self.vol_bump, 0.0) for own in rows]))

    def _differ(self, up: FittedMarket, base: FittedMarket) -> bool:
        t = self.horizon * (np.arange(64)[:, None] + 0.5) / 64
        x = self.calmest(self.horizon) * np.sqrt(t / self.horizon) * np.linspace(-2.0, 2.0, 9)
        return rms(up.target.local_vol(t, x) - base.target.local_vol(t, x)) > NEGLIGIBLE * self.vol_bump

    def _vega(self, bumped: Floats, unbumped: Floats) -> list[Greek]:
        """The bump is so small that one side is enough."""
        return _greeks((bumped - unbumped) * POINT / self.vol_bump)

    def _value_lightly(self, plan: Plan) -> Floats:
        """Batches × trades, on fewer paths."""
        trades = self.portfolio.trades
        copies = bumps.barrier_copies(sum(bool(trade.watches) for trade in trades))
        spread = [
            bumps.spread_barriers(*own, copies)
            for own in zip(trades, self.distances, self.steps, strict=True)
        ]
        counts = np.array(list(map(len, spread)))
        owners = np.repeat(np.arange(len(trades)), counts)
        found = self._value(plan, list(chain(*spread)), owners, fewer(self.paths, PATH_DIVISOR))
        return np.add.reduceat(found, np.cumsum(counts) - counts, axis=1) / counts

    def _value(
        self,
        plan: Plan,
        trades: list[ResolvedTrade],
        owners: np.ndarray,
        paths: int,
        checked: Sequence[QuotedCall] = (),
    ) -> Floats:
        """By batch: the trades' values, and then the model's errors on the `checked` calls.

        `owners` are the numbers of the portfolio's trades whose hedges they take.
        """
        hedges = [self.hedges[owner] for owner in owners]
        probes = list(dict.fromkeys(chain(checked, *hedges)))
        calls = [probe.call(plan.markets) for probe in probes]
        found = self._run(plan, [*trades, *calls], paths)
        found[:, len(trades) :] -= [probe.price(plan.markets) for probe in probes]
        errors = dict(zip(probes, found.T[len(trades) :], strict=True))
        for values, hedge in zip(found.T, hedges, strict=False):
            values -= sum(amount * errors[probe] for probe, amount in hedge.items())
        return found[:, : len(trades) + len(checked)]

    def _run(self, plan: Plan, trades: list[ResolvedTrade], paths: int) -> Floats:
        """Batches × trades."""
        part = replace(self.portfolio, trades=tuple(trades))
        again, reporter, done = self.recalibration, self.reporter, min(self.runs, self.expected_runs - 1)
        self.runs += 1
        with reporter.part(2 * done, 2 * self.expected_runs):
            result = again.calibrate(plan, reporter, part.horizon)
        self.doubts.update(warning.code for each in (result, *result.members) for warning in each.warnings)
        with reporter.part(2 * done + 1, 2 * self.expected_runs):
            return value_portfolio(part, self.engine.bumped(inputs_and_model(result)[1]), paths).batches

    def _count_runs(self, wanted: Collection[str]) -> int:
        """At most."""
        ladder = sum(int(weights.any(axis=(0, 1)).sum()) for _, _, weights in self.stencils)
        return sum(count_runs(wanted, ladder, len(self.recalibration.names), len(self.expiries)))

    def _total_vol(self, trade: ResolvedTrade) -> bumps.TotalVol:
        if isinstance(trade.underlying, int) and trade.underlying < len(self.recalibration.base.models):
            return self.total_vols[trade.underlying]
        return self.calmest

    @cached_property
    def stencils(self) -> list[tuple[np.ndarray, float, Floats]]:
        """For each group: its trades' numbers, its step, and trades × derivatives × nodes of weights."""
        stencils = []
        for members in bumps.group_steps(self.steps[self.live]):
            group, step = np.sort(self.live[members]), float(self.steps[self.live[members[0]]])
            weights = [bumps.stencil(self.distances[i], step) for i in group]
            stencils.append((group, step, np.array(weights)))
        return stencils

    @cached_property
    def hedges(self) -> list[StaticHedge]:
        return find_hedges(self.portfolio, self.markets, self.quiet, self.paths)

    @cached_property
    def unbumped(self) -> Floats:
        return self._value_lightly(self.recalibration.base)

    @cached_property
    def all_bumped(self) -> Floats:
        return self._value_lightly(self._vol_shifted(0.0))

    @cached_property
    def expiries(self) -> list[float]:
        quoted = np.concatenate([market.surface.quotes.expiry for market in self.markets])
        return np.unique(quoted[quoted > 0]).tolist()

    @cached_property
    def vol_bump(self) -> float:
        return VOL_BUMP * float(self.calmest(self.horizon)) / self.horizon**0.5


def count_runs(wanted: Collection[str], ladder: int, assets: int, expiries: int) -> tuple[int, int]:
    """The runs on all the paths, and those on fewer. One delta takes `ladder` runs."""
    ladders = any(name in wanted for name in SPOT_GREEKS) + assets * any(n in wanted for n in ASSET_GREEKS)
    vegas = expiries if "vega_by_expiry" in wanted else int("vega" in wanted)
    return ladder * ladders, vegas + bool(vegas) + 2 * ("rho" in wanted)


def _greeks(batches: Floats) -> list[Greek]:
    found = Estimates(batches, 0)
    return list(map(Greek, found.mean.tolist(), found.std_error.tolist()))


def _labelled(
    kind: Callable[..., Greek], labels: Sequence[Any], greeks: Sequence[list[Greek]]
) -> list[tuple[Greek, ...]]:
    """From a list of trades for each label, to a tuple of labelled Greeks for each trade."""
    return [
        tuple(kind(greek.value, greek.std_error, label) for label, greek in zip(labels, own, strict=True))
        for own in zip(*greeks, strict=True)
    ]
