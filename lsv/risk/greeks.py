"""A book's Greeks: by the adjoints where they can give them, and otherwise by bumping."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lsv.arrays import Floats
from lsv.diagnostics import InputError, Notice
from lsv.pricing.engine import GROUPS, Engine
from lsv.pricing.monte_carlo import Estimates
from lsv.pricing.results import AssetGreek, ExpiryGreek, Greek, Greeks, Method, PairGreek, QuoteGreek
from lsv.products.resolved import Portfolio
from lsv.reporter import Tally
from lsv.risk import moves
from lsv.risk.bumping import Bumper, Finest, bumped_vegas
from lsv.risk.causes import NoDerivativeError
from lsv.risk.moves import POINT, Difference
from lsv.risk.obstacles import STEADIED, about_obstacles, find_obstacles
from lsv.risk.orders import (
    DELTAS,
    FIRST_ORDER,
    GAMMAS,
    SINGLE,
    VEGAS,
    GreekName,
    GreekOrder,
    RiskSizes,
    count_runs,
)
from lsv.risk.path_counts import light_paths
from lsv.risk.recalibration import Recalibration
from lsv.risk.scales import Scales
from lsv.risk.sweeping import Sweeper, Swept

FINEST: dict[str, Finest] = {"vega_by_quote": "quote", "vega_by_expiry": "expiry"}
DIFFERENCES = {
    "rho": moves.by_rate,
    "rho_by_tenor": moves.by_rate_tenor,
    "yield_by_tenor": moves.by_yield_tenor,
    "correlation": moves.by_correlation,
    "model": moves.by_parameter,
}


class Figure(NamedTuple):
    """`values` is `GROUPS` × columns: the trades, or their total. It is yet to be divided by `units`."""

    values: Floats
    kind: Callable[..., Greek] = Greek
    method: Method = "bump"
    units: Floats | float = 1.0


class BookGreeks(NamedTuple):
    """Those of the `trades` are empty if only the total's are wanted."""

    trades: list[Greeks]
    total: Greeks
    notices: list[Notice]


def find_greeks(
    portfolio: Portfolio,
    recalibration: Recalibration,
    engine: Engine,
    order: GreekOrder,
    paths: int,
    known: Collection[str],
) -> BookGreeks:
    """`engine`, `paths` and the exercise rules are the price's. `known` are the codes of its warnings."""
    scales, wanted = Scales(portfolio, recalibration, engine.aside()), set[str](order.greeks)
    obstacles = dict.fromkeys(scales.reaches, "")
    if order.greeks_by == "auto" and (wanted & FIRST_ORDER or (wanted & GAMMAS and scales.is_watched.any())):
        obstacles = find_obstacles(scales, engine)
    calculator = partial(GreekCalculator, scales, recalibration, engine, order, paths)
    try:
        return calculator(obstacles).compute(known)
    except NoDerivativeError as error:
        return calculator(dict.fromkeys(scales.reaches, str(error)) | obstacles).compute(known)


class GreekCalculator:
    """`obstacles` has the underlyings that are bumped, each with any cause that the user should hear of."""

    def __init__(
        self,
        scales: Scales,
        recalibration: Recalibration,
        engine: Engine,
        order: GreekOrder,
        paths: int,
        obstacles: dict[int, str],
    ) -> None:
        self.scales, self.recalibration, self.order = scales, recalibration, order
        self.wanted, self.by_trade = set[str](order.greeks), order.greeks_of == "trades"
        self.markets, self.assets = recalibration.base.markets, range(len(recalibration.base.models))
        self.zeros = np.zeros((GROUPS, len(scales.portfolio.trades) if self.by_trade else 1))
        self.obstacles, self.swept = obstacles, scales.reaches.keys() - obstacles
        self.light_paths = light_paths(paths, bool(scales.is_watched.any()))
        tally = Tally(engine.reporter, self._count_parts())
        self.bumper = Bumper(scales, recalibration, engine, paths, tally)
        self.sweeper = Sweeper(scales, recalibration, engine, paths, tally, order.sticky, self.by_trade)
        self._ladders: dict[Hashable, Floats] = {}
        self._gammas: dict[Hashable, Floats] = {}

    def compute(self, known: Collection[str]) -> BookGreeks:
        found: list[Greeks] = [{} for _ in range(len(self.scales.levels))]
        for name in self.order.greeks:
            by_figure = [self._greeks(figure) for figure in self._figures(name)]
            for place in range(-1 - self.by_trade * self.zeros.shape[1], 0):
                own = tuple(greeks[place] for greeks in by_figure)
                found[place][name] = own[0] if name in SINGLE else own
        notices = list(self.bumper.notices(known))
        if self.wanted & FIRST_ORDER:
            notices += about_obstacles(self.obstacles, self.recalibration)
        if self.sweeper.steadied:
            notices.append(STEADIED)
        return BookGreeks(found[:-1], found[-1], notices)

    def _figures(self, name: GreekName) -> Iterable[Figure]:
        assets, names, spots = self.assets, self.recalibration.names, self.scales.portfolio.spots
        match name:
            case "delta":
                return [self._delta(*assets)._replace(units=self.scales.levels)]
            case "gamma":
                return [Figure(self._gamma(*assets), units=self.scales.levels**2)]
            case "delta_by_asset":
                return (
                    self._delta(i)._replace(kind=partial(AssetGreek, asset=names[i]), units=spots[i])
                    for i in assets
                )
            case "gamma_by_asset":
                return (
                    Figure(self._gamma(i), partial(AssetGreek, asset=names[i]), units=spots[i] ** 2)
                    for i in assets
                )
            case "cross_gamma":
                return (self._cross_gamma(*pair) for pair in combinations(assets, 2))
            case "theta":
                return [Figure(self._columns(self.bumper.theta()))]
            case "vega":
                return [self._vega(Greek, lambda expiries: expiries > 0)]
            case "vega_by_expiry":
                quoted = np.unique(np.concatenate([market.surface.quotes.expiry for market in self.markets]))
                return (
                    self._vega(partial(ExpiryGreek, expiry=t), partial(np.equal, t))
                    for t in quoted[quoted > 0].tolist()
                )
            case "vega_by_quote":
                return self._by_quote()
            case "vega_by_pillar":
                return self._by_pillar()
        return self._differences(DIFFERENCES[name](self.recalibration, self.scales))

    def _greeks(self, figure: Figure) -> list[Greek]:
        """Of any trades, and then of the total."""
        values = figure.values
        if self.by_trade:
            values = np.column_stack([values, values.sum(axis=1)])
        if not np.isfinite(values).all():
            raise InputError("greeks", "a trade's value is not a number on a bumped market")
        found = Estimates(values / np.ravel(figure.units)[-values.shape[1] :] + 0.0, 0)
        kind = partial(figure.kind, method=figure.method)
        return list(map(kind, found.mean.tolist(), found.std_error.tolist()))

    def _columns(self, by_trade: Floats) -> Floats:
        return by_trade if self.by_trade else by_trade.sum(axis=-1, keepdims=True)

    def _method(self, numbers: Iterable[int]) -> Method:
        swept, bumped = (not set(numbers).isdisjoint(own) for own in (self.swept, self.obstacles))
        return "both" if swept and bumped else "bump" if bumped or not self.swept else "adjoint"

    def _ladder(self, assets: Iterable[int], chosen: np.ndarray) -> Floats:
        """The `chosen` trades' first two derivatives by the log of these spots, moved together."""
        moved = tuple(filter(self.scales.counts, assets))
        if (key := (moved, chosen.tobytes())) not in self._ladders:
            direction = np.isin(self.assets, moved).astype(float)
            found = self.bumper.by_spot(direction, self.order.sticky, chosen & bool(moved))
            self._ladders[key] = self._columns(found)
        return self._ladders[key]

    def _delta(self, *assets: int) -> Figure:
        if (method := self._method(assets)) != "adjoint":
            return Figure(self._ladder(assets, np.ones_like(self.scales.is_watched))[0])
        slopes = (own.spot for number, own in self._swept.items() if number in assets)
        return Figure(sum(slopes, self.zeros), Greek, method)

    def _gamma(self, *assets: int) -> Floats:
        """Times the spots' squares."""
        if (moved := tuple(filter(self.scales.counts, assets))) not in self._gammas:
            are_swept = self.scales.is_watched & bool(moved and self.swept.issuperset(moved))
            slope, bend = self._ladder(moved, ~are_swept)
            self._gammas[moved] = bend - slope + (self.sweeper.gammas(moved) if are_swept.any() else 0.0)
        return self._gammas[moved]

    def _cross_gamma(self, first: int, second: int) -> Figure:
        names, spots, found = self.recalibration.names, self.scales.portfolio.spots, self.zeros
        if self.scales.counts(first, second):
            found = (self._gamma(first, second) - self._gamma(first) - self._gamma(second)) / 2
        kind = partial(PairGreek, assets=(names[first], names[second]))
        return Figure(found, kind, units=spots[first] * spots[second])

    def _vega(self, kind: Callable[..., Greek], chosen: Callable[[Floats], np.ndarray]) -> Figure:
        """By the quotes whose expiries are `chosen`."""
        parts = (
            own @ chosen(self.markets[number].surface.quotes.expiry) for number, own in self._vegas.items()
        )
        return Figure(sum(parts, self.zeros), kind, self._method(self._vegas))

    def _by_quote(self) -> Iterator[Figure]:
        for number, market in enumerate(self.markets):
            quotes, method = market.surface.quotes, self._method([number])
            asset = self.recalibration.name_of(number)
            for row, (expiry, strike) in enumerate(np.column_stack([quotes.expiry, quotes.strike]).tolist()):
                values = self._vegas[number][..., row] if number in self._vegas else self.zeros
                yield Figure(values, partial(QuoteGreek, expiry=expiry, strike=strike, asset=asset), method)

    def _by_pillar(self) -> Iterator[Figure]:
        for number, pillars in self._pillars.items():
            if number in self.swept:
                for place, own in enumerate(pillars):
                    yield Figure(self._swept[number].shifts[..., place] / own.size, own.kind, "adjoint")
            else:
                yield from self._differences(pillars)

    def _differences(self, differences: Iterable[Difference]) -> Iterator[Figure]:
        own, paths = list(differences), self.light_paths
        plans = self.recalibration.each_shifted(shift for each in own for shift in (each.up, each.down))
        for each, up, down in zip(own, plans, plans, strict=True):
            change = None if up is down else self.bumper.value(up, paths) - self.bumper.value(down, paths)
            yield Figure(self.zeros if change is None else self._columns(change) / each.size, each.kind)

    @cached_property
    def _pillars(self) -> dict[int, list[Difference]]:
        if "vega_by_pillar" not in self.wanted:
            return {}
        return {
            number: list(moves.by_pillar(self.recalibration, self.scales, number)) for number in self.assets
        }

    @cached_property
    def _vegas(self) -> dict[int, Floats]:
        """For each underlying that counts, by its quotes."""
        found, scales = {number: own.quotes for number, own in self._swept.items()}, self.scales
        if self.obstacles:
            finest: Finest = next((own for name, own in FINEST.items() if name in self.wanted), "all")
            found |= bumped_vegas(
                lambda plan: self._columns(self.bumper.value(plan, self.light_paths)),
                self.recalibration,
                {number: scales.reaches[number] for number in self.obstacles},
                finest,
                moves.vol_bump(scales.total_vol, scales.horizon),
            )
        return {number: POINT * own for number, own in found.items()}

    @cached_property
    def _swept(self) -> dict[int, Swept]:
        shifts = {number: [own.up for own in self._pillars.get(number, ())] for number in sorted(self.swept)}
        by_spot, by_quote = bool(self.wanted & DELTAS), bool(self.wanted & VEGAS)
        return self.sweeper.sweep(shifts, by_spot, by_quote) if shifts else {}

    def _count_parts(self) -> int:
        reaches = ((self.markets[n].surface.quotes.expiry, end) for n, end in self.scales.reaches.items())
        counted = max([np.zeros(0), *(own[own <= end] for own, end in reaches)], key=len)
        ladder = sum(len(own.rungs) for own in self.scales.ladders(np.ones_like(self.scales.is_watched)))
        sizes = RiskSizes(len(self.assets), len(self.obstacles), ladder, len({*counted}), len(counted))
        runs = count_runs(self.wanted, sizes)
        return 2 * (runs.full + runs.light) + bool(self.swept)
