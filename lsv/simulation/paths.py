"""Lays out pricing's paths for the kernels: what they track, and the codes that run along them."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpu_kernels import tables
from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import Backend, BasketDiffusion, Diffusion, Paths
from lsv.arrays import Floats
from lsv.market.market import MarketCurves
from lsv.models.rates import Rates
from lsv.simulation.expressions import Code, Key
from lsv.simulation.grid import through_straight_lines
from lsv.simulation.model import CalibratedModel
from lsv.simulation.underlyings import Extreme, Underlying, Watch, level_of

EX_DATE_LEAD = 1e-8  # years before an ex-date at which the curves are read for the spot before the drop


@dataclass(frozen=True, eq=False)
class PathModel:
    """One asset or a basket, laid out on `times`. `table` is its leverage or its local correlation."""

    times: Floats
    diffusion: Diffusion | BasketDiffusion
    table: np.ndarray
    markets: tuple[MarketCurves, ...]
    weights: Floats
    fx: tuple[int | None, ...]
    domestic: MarketCurves
    rates: Rates

    @classmethod
    def of(cls, model: CalibratedModel, times: Floats, bridge_nodes: Floats) -> "PathModel":
        return cls(
            times,
            *model.tables(times, bridge_nodes),
            tuple(asset.market for asset in model.assets),
            model.weights,
            model.fx,
            model.domestic.market,
            model.rates,
        )

    @property
    def rows(self) -> int:
        """Of the leverage, that the paths reach."""
        own = self.diffusion
        return int((own.steps if isinstance(own, Diffusion) else own.index["step"])["row"][-1]) + 1

    @property
    def table_count(self) -> int:
        """The assets' leverages, and any local correlation."""
        own = self.diffusion
        return 1 if isinstance(own, Diffusion) else len(own.assets) + int(own.basket["has_local_corr"])

    @property
    def rate_rows(self) -> list[int]:
        """Of the Gaussian factor of each of the `rates`."""
        last = len(self.diffusion.start()) - 1
        return [tables.RATE if rate is self.rates.short_rate else last for rate in self.rates]

    def discount(self, times: Floats, payments: Floats) -> tuple[Floats, Floats | float]:
        """The constants of `Op.DISCOUNT`, for amounts that are decided at `times` and paid at `payments`."""
        rate = self.rates.short_rate
        level, slope = rate.bond_terms(times, payments - times) if rate else (1.0, 0.0)
        return self.domestic.discount(payments) * level, slope


def steps_to(times: Floats, stops: Any) -> np.ndarray:
    """The number of the nearest of `times`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, stops)


class Simulation:
    """Collects the calls of a `PathProgram`. Its methods give the constants that bind a code's keys.

    The kernels track each asset in units of its reference. A basket's index and extremes are tracked only if
    they are among the `underlyings`, or are watched.
    """

    def __init__(
        self,
        model: PathModel,
        references: Floats,
        watches: Iterable[Watch] = (),
        underlyings: Iterable[Underlying] = (),
    ) -> None:
        self.model, self.references, count = model, references, len(references)
        watches = list(dict.fromkeys(watches))
        wanted = dict.fromkeys([*underlyings, *(watch.underlying for watch in watches)])
        self._tracks_index = count in wanted
        tracked: list[Underlying] = [
            *range(count + (count > 1)),
            *(u for u in wanted if isinstance(u, Extreme)),
        ]
        self._numbers = {underlying: number for number, underlying in enumerate(tracked)}
        self._watches = sorted(
            watches, key=lambda watch: (self._numbers[watch.underlying], -watch.end, watch.sign)
        )
        self._middles = (model.times[1:] + model.times[:-1]) / 2

        spots = np.array([market.spot for market in model.markets], dtype=float)
        today = {u: float(level_of(u, spots, model.weights)) for u in tracked}
        self._start: list[float] = model.diffusion.start().tolist()
        self.first_track = len(self._start)
        self._start.append(0.0)
        for underlying, level in today.items():
            self._start += [np.log(level / self.unit(underlying)), 0.0, 1.0]
        self.first_survival = len(self._start)
        self.survival_rows = {
            watch: self.new_row(
                self.stops(watch.start) > 0 or watch.sign * (watch.level - today[watch.underlying]) > 0
            )
            for watch in self._watches
        }
        self.zero_row, self.one_row = self.new_row(0.0), self.new_row(1.0)
        self.slots = 0
        self._calls: list[tuple[Code, np.ndarray, np.ndarray]] = []

    def stops(self, times: Any) -> np.ndarray:
        return np.searchsorted(self._middles, times)

    def unit(self, underlying: Underlying) -> float:
        if isinstance(underlying, Extreme):
            return 1.0
        return float(level_of(underlying, self.references, self.model.weights))

    def track(self, underlying: Underlying, track: int = tables.LOG_LEVEL) -> int:
        return self.first_track + tables.FIRST_TRACK + self._numbers[underlying] * tables.TRACKS + track

    def new_row(self, start: Any) -> int:
        self._start.append(float(start))
        return len(self._start) - 1

    def new_slots(self, count: int) -> np.ndarray:
        self.slots += count
        return np.arange(self.slots - count, self.slots)

    def add(self, code: Code, times: Floats, bind: Callable[[Key], Any]) -> None:
        """Runs `code` at these times, after what was added before.

        `bind` gives a key's constant, or a tuple of its two. Each is a number, or has one for each time.
        """
        constants = np.zeros((len(times), 2 * len(code.keys)), np.float32)
        for number, key in enumerate(code.keys):
            bound = key[1] if key[0] == "literal" else bind(key)
            if isinstance(bound, tuple):
                bound, constants[:, 2 * number + 1] = bound
            constants[:, 2 * number] = bound
        self._calls.append((code, self.stops(times), constants))

    def open(self, backend: Backend, replica: CalibratedModel | None = None) -> closing[Paths]:
        """Once all its codes are added. A `replica` is the same model, calibrated on other particles."""
        model = self.model
        own = replica.on_steps_of(model.diffusion) if replica else (model.diffusion, model.table)
        return closing(backend.paths(*own, self._program))

    def empty_gradient(self, sweeps: int) -> Floats:
        """For `Sweep.back_to`."""
        return np.zeros((sweeps, len(self._numbers) + self.model.rows * self.model.table_count, tables.NODES))

    def by_tables(self, gradient: Floats, rows: slice = slice(None)) -> Floats:
        """Its part for these rows of each table, with the tables on the first axis."""
        own, assets = gradient[..., len(self._numbers) :, :], len(self.references)
        own = np.moveaxis(own.reshape(*own.shape[:-2], -1, self.model.table_count, tables.NODES), -2, 0)
        return np.concatenate(
            [through_straight_lines(own[:assets, ..., rows, :]), own[assets:, ..., rows, :]]
        )

    def split_gradient(self, gradient: Floats) -> tuple[Floats, Floats]:
        """With the underlyings on the first axis: by their tables, and by log spot at tables fixed in X."""
        markets, inputs = self.model.markets, gradient[..., len(self._numbers) - 1 :: -1, :]
        spots = np.array([market.spot for market in markets], dtype=float)
        up, down = (spots[:, None] * np.exp(step * np.eye(len(spots))) for step in (1e-6, -1e-6))
        level = partial(level_of, weights=self.model.weights)
        shares = [np.log(level(each, up) / level(each, down)) / 2e-6 for each in self._numbers]
        by_spots = inputs[..., tables.BY_LEVEL] @ shares
        by_spots += inputs[..., : len(spots), tables.BY_EXPOSURE] * spots / [m.exposure(0.0) for m in markets]
        return self.by_tables(gradient), np.moveaxis(by_spots, -1, 0)

    @cached_property
    def _program(self) -> PathProgram:
        model, (calls, call_stops, codes) = self.model, self._call_table()
        stops = np.zeros(len(model.times) + 1, tables.STOP)
        stops["first_call"] = np.searchsorted(call_stops, np.arange(len(stops)))
        ex_dates = np.sort([dividend.time for market in model.markets for dividend in market.dividends])
        stops["is_ex_date"][1:-1] = np.diff(np.searchsorted(ex_dates, model.times, "right")) > 0
        levels = [
            (
                np.log(watch.level / self.unit(watch.underlying)),
                watch.sign,
                *self.stops([watch.start, watch.end]),
                watch.half_width,
            )
            for watch in self._watches
        ]
        edges = np.searchsorted(
            [self._numbers[w.underlying] for w in self._watches], range(len(self._numbers) + 1)
        )
        tracked, members = np.zeros(len(self._numbers), tables.TRACKED), list[tuple[int, float]]()
        tracked["first_level"], tracked["end_level"] = edges[:-1], edges[1:]
        for underlying, number in self._numbers.items():
            if isinstance(underlying, Extreme):
                scales = np.log(self.references[list(underlying.assets)] / underlying.initial_levels)
                own = tracked[number]
                own["first_member"], own["sign"] = len(members), underlying.sign
                members += zip(underlying.assets, scales, strict=True)
                own["end_member"] = len(members)
        return PathProgram(
            rows=len(self._start) + max(code.temporaries for code in codes),
            first_track=self.first_track,
            first_survival=self.first_survival,
            first_temporary=len(self._start),
            tracks_index=self._tracks_index,
            slots=self.slots,
            start=np.array(self._start, np.float32),
            stops=stops,
            scales=_scales(model, self.references, stops["is_ex_date"][1:-1]),
            tracked=tracked,
            levels=np.array(levels, tables.LEVEL),
            members=np.array(members, tables.MEMBER),
            calls=calls,
            operations=np.concatenate([code.operations for code in codes]),
            constants=np.concatenate([constants.ravel() for *_, constants in self._calls]),
        )

    def _call_table(self) -> tuple[np.ndarray, np.ndarray, list[Code]]:
        """The calls by rising stop, those stops, and the distinct codes."""
        codes = list(dict.fromkeys(code for code, *_ in self._calls))
        ends = dict(zip(codes, np.cumsum([len(code.lines) for code in codes]).tolist(), strict=True))
        added = [(ends[code] - len(code.lines), ends[code], 2 * len(code.keys)) for code, *_ in self._calls]
        first, end, width = np.repeat(added, [len(stops) for _, stops, _ in self._calls], axis=0).T
        calls = np.zeros(len(first), tables.CALL)
        calls["first_operation"], calls["end_operation"], calls["first_constant"] = (
            first,
            end,
            width.cumsum() - width,
        )
        stops = np.concatenate([stops for _, stops, _ in self._calls])
        order = np.argsort(stops, kind="stable")
        return calls[order], stops[order], codes


def _scales(model: PathModel, references: Floats, ends_on_ex_date: np.ndarray) -> np.ndarray:
    ends = model.times[1:]
    sides = np.column_stack([ends - EX_DATE_LEAD * ends_on_ex_date, ends])
    scales = np.zeros((len(ends), len(references)), tables.SCALE)
    for asset, (market, reference) in enumerate(zip(model.markets, references, strict=True)):
        scales["floor"][:, asset] = market.floor(sides) / reference
        scales["log_exposure"][:, asset] = np.log(market.exposure(sides) / reference)
    scales["weight"] = model.weights * references / (model.weights @ references)
    return scales
