"""Runs a calibrated model's paths, a batch at a time, and reads them at chosen times."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from gpu_kernels import tables
from gpu_kernels.paths import Tracking
from gpu_kernels.protocol import Backend, BasketDiffusion, Diffusion, Sample
from lsv.arrays import Floats
from lsv.market.market import MarketCurves
from lsv.simulation.model import CalibratedModel

BASKET_UNDERLYINGS = ("index", "worst_of", "best_of")  # in the kernels' order, after the assets
EX_DATE_LEAD = 1e-8  # years before an ex-date at which the curves are read for the spot before the drop

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class PathModel:
    """One asset or a basket, laid out on `times`. `table` is its leverage or its local correlation."""

    times: Floats
    diffusion: Diffusion | BasketDiffusion
    table: np.ndarray
    markets: tuple[MarketCurves, ...]
    weights: Floats

    @classmethod
    def of(cls, model: CalibratedModel, times: Floats, bridge_nodes: Floats) -> "PathModel":
        return cls(
            times,
            *model.tables(times, bridge_nodes),
            tuple(asset.market for asset in model.assets),
            model.weights,
        )


def underlying_levels(spots: Floats, weights: Floats, references: Floats) -> Floats:
    """The assets' spots, and for a basket then the values of `BASKET_UNDERLYINGS`."""
    if len(spots) == 1:
        return spots
    return np.append(spots, [weights @ spots, np.min(spots / references), np.max(spots / references)])


class Simulation:
    """The kernels track each underlying in units of its level when the assets are at `references`.

    `watched` maps an underlying and a continuous barrier to the number of steps for which it is watched.
    A barrier above the unit is an upper one.
    """

    def __init__(self, model: PathModel, references: Floats, watched: dict[tuple[int, float], int]) -> None:
        self.model, self.units = model, underlying_levels(references, model.weights, references)
        self.discounts = model.markets[0].discount(model.times)
        first = tables.FIRST_TRACK + len(self.units) * tables.TRACKS
        barriers = sorted(watched, key=lambda barrier: (barrier[0], -watched[barrier]))
        self.survival_rows = {barrier: first + number for number, barrier in enumerate(barriers)}

        spots = np.array([market.spot for market in model.markets], dtype=float)
        today = np.log(underlying_levels(spots, model.weights, references) / self.units)
        levels = np.array([np.log(level / self.units[u]) for u, level in barriers])
        start = np.zeros(first + len(barriers))
        start[tables.FIRST_TRACK + tables.LOG_LEVEL : first : tables.TRACKS] = today
        start[tables.FIRST_TRACK + tables.END_VARIANCE : first : tables.TRACKS] = 1.0
        start[first:] = levels * (levels - today[[u for u, _ in barriers]]) > 0

        steps = np.zeros(len(model.times) - 1, tables.TRACKED_STEP)
        steps["number"] = np.arange(len(steps))
        ex_dates = np.sort([dividend.time for market in model.markets for dividend in market.dividends])
        steps["ends_on_ex_date"] = np.diff(np.searchsorted(ex_dates, model.times, "right")) > 0
        scales = _scales(model, references, steps["ends_on_ex_date"])
        first_level = np.searchsorted([u for u, _ in barriers], np.arange(len(self.units) + 1))
        records = np.array(
            [(h, watched[barrier]) for h, barrier in zip(levels, barriers, strict=True)], tables.LEVEL
        )
        self.tracking = Tracking(steps, scales, records, first_level, start)

    def run(self, backend: Backend, sample: Sample, steps: Iterable[int]) -> Generator["State", None, None]:
        """The paths after each of these rising numbers of steps. A state is good until the next is drawn."""
        model, done = self.model, 0
        with closing(backend.paths(model.diffusion, sample, model.table, self.tracking)) as paths:
            for step in steps:
                tracks = paths.advance(done, step)
                if not step:  # Today's fixing is past: it stays at the references when the spot is bumped.
                    tracks = tracks.copy()
                    tracks[tables.FIRST_TRACK + tables.LOG_LEVEL :: tables.TRACKS][: len(self.units)] = 0
                yield State(self, step, tracks)
                done = step


def _scales(model: PathModel, references: Floats, ends_on_ex_date: np.ndarray) -> np.ndarray:
    ends = model.times[1:]
    sides = np.column_stack([ends - EX_DATE_LEAD * ends_on_ex_date, ends])
    scales = np.zeros((len(ends), len(references)), tables.SCALE)
    for asset, (market, reference) in enumerate(zip(model.markets, references, strict=True)):
        scales["floor"][:, asset] = market.floor(sides) / reference
        scales["log_exposure"][:, asset] = np.log(market.exposure(sides) / reference)
    scales["weight"] = model.weights * references / (model.weights @ references)
    return scales


class State:
    """Every path of a batch at one time."""

    def __init__(self, simulation: Simulation, step: int, tracks: np.ndarray) -> None:
        self.simulation, self.step, self.tracks = simulation, step, tracks
        self._underlyings: dict[int, UnderlyingState] = {}

    @cached_property
    def discount(self) -> np.ndarray:
        return float(self.simulation.discounts[self.step]) * np.exp(self.tracks[tables.LOG_DISCOUNT_TRACK])

    def __getitem__(self, underlying: int) -> "UnderlyingState":
        if underlying not in self._underlyings:
            self._underlyings[underlying] = UnderlyingState(
                self.simulation, underlying, self.tracks, self.discount
            )
        return self._underlyings[underlying]


class UnderlyingState:
    """One underlying of a `State`. What it returns stays good when the paths move on, except `survival`."""

    def __init__(self, simulation: Simulation, number: int, tracks: np.ndarray, discount: np.ndarray) -> None:
        self.simulation, self.number, self.tracks, self.discount = simulation, number, tracks, discount
        self.own, self.unit = (
            tracks[tables.FIRST_TRACK + number * tables.TRACKS :],
            float(simulation.units[number]),
        )

    @cached_property
    def spot(self) -> np.ndarray:
        return self.unit * np.exp(self.own[tables.LOG_LEVEL])

    @cached_property
    def log_spot(self) -> np.ndarray:
        return float(np.log(self.unit)) + self.own[tables.LOG_LEVEL]

    @cached_property
    def realised_variance(self) -> np.ndarray:
        return self.own[tables.REALISED_VARIANCE].copy()

    @cached_property
    def relative_variance(self) -> np.ndarray:
        """An asset's V / E[V]."""
        return self.own[tables.END_VARIANCE].copy()

    def survival(self, level: float) -> np.ndarray:
        return self.tracks[self.simulation.survival_rows[self.number, level]]


def in_order(work: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """`map` on several threads, which keeps no more than one result a thread waiting."""
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
