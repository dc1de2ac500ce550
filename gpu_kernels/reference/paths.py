"""Paths for pricing: `source/paths.h`, which gives the formulas, in NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_kernels import tables
from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import BasketDiffusion, Diffusion, Sample, pad_rows
from gpu_kernels.reference.basket import BasketMove, BasketParticles
from gpu_kernels.reference.bridge import mix_bits
from gpu_kernels.reference.particles import Move, Particles
from gpu_kernels.reference.programs import ramp_slope, run_programs, step_up
from gpu_kernels.reference.random import draw_uniform
from gpu_kernels.reference.spot_tape import record_spot
from gpu_kernels.reference.tape import Tape, Terms, sweep_back
from gpu_kernels.tape import Layout, Sweep

MOST_VALUES = 2**25  # of a tape


class TapeRows(NamedTuple):
    """Of one underlying."""

    level: int
    realised: int
    start: int
    end: int
    variance: int
    exposure: int


class NumpyPaths:
    def __init__(
        self, diffusion: Diffusion | BasketDiffusion, table: np.ndarray, program: PathProgram
    ) -> None:
        self.diffusion, self.table, self.program = diffusion, pad_rows(table), program

    def sums(self, samples: Sequence[Sample]) -> np.ndarray:
        return np.array([self._outputs(sample, np.zeros(self.program.slots)) for sample in samples])

    def values(self, sample: Sample) -> np.ndarray:
        return self._outputs(sample, np.zeros((self.program.slots, sample.particles), np.float32))

    def sweeps(self, sample: Sample, count: int, in_step: bool = False) -> Iterator[Sweep]:
        yield NumpySweep(self, sample, count)

    def close(self) -> None:
        """Nothing is held between calls."""

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.program, lambda _: self.run(Sample(1, 0, 0), 0, self.program.stop_count).listed())

    def run(
        self,
        sample: Sample,
        first_stop: int,
        end_stop: int,
        emit: Callable[[int, Any], None] = lambda *_: None,
    ) -> Tape:
        """It is recorded from `first_stop` on."""
        kind: Callable[..., TrackedPaths] = (
            BasketPaths if isinstance(self.diffusion, BasketDiffusion) else AssetPaths
        )
        paths = kind(self.diffusion, sample, self.table, self.program)
        with np.errstate(all="ignore"):
            for stop in range(end_stop):
                paths.tape.is_on = stop >= first_stop
                if paths.tape.is_on:
                    paths.record_stop(stop)
                if stop:
                    paths.step(stop - 1)
                run_programs(self.program, stop, paths.rows, emit, paths.tape)
        return paths.tape

    def _outputs(self, sample: Sample, results: np.ndarray) -> np.ndarray:
        def emit(slot: int, values: Any) -> None:
            values = np.broadcast_to(values, sample.particles)
            results[slot] += values if results.ndim == 2 else values.sum(dtype=float)

        self.run(sample, self.program.stop_count, self.program.stop_count, emit)
        return results


class NumpySweep(Sweep):
    def __init__(self, paths: NumpyPaths, sample: Sample, count: int) -> None:
        super().__init__(paths.layout, MOST_VALUES // sample.particles)
        self.paths, self.sample, self.values = paths, sample, list[Any]()
        self.adjoints = np.zeros((self.layout.adjoints, count, sample.particles), np.float32)

    def record(self, first_stop: int, end_stop: int) -> None:
        self.values.clear()
        self.values = self.paths.run(self.sample, first_stop, end_stop).values

    def pull_back(self, span: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return sweep_back(self.layout.entries, self.values, self.adjoints, seeds, span)


class TrackedPaths(ABC):
    """Of a particle's own fields, the rows hold only those that programs read."""

    def __init__(self, sample: Sample, table: np.ndarray, program: PathProgram) -> None:
        self.table, self.program, self.tape = table, program, Tape(program.rows)
        self.rows = np.tile(program.start[:, None], sample.particles)
        self.rows[program.first_track + tables.DRAW_TRACK] = draw_uniform(sample, tables.DRAW_BLOCK)
        tracks = self.rows[program.first_track + tables.FIRST_TRACK : program.first_survival]
        self.own = tracks.reshape(-1, tables.TRACKS, sample.particles)

    def rows_of(self, underlying: int) -> "TapeRows":
        tracks = self.program.first_track + tables.FIRST_TRACK + underlying * tables.TRACKS
        spare = tables.START_ROW, tables.END_ROW, tables.VARIANCE_ROW, tables.EXPOSURE_ROW
        own = (self.tape.spare_row(underlying, which) for which in spare)
        return TapeRows(tracks + tables.LOG_LEVEL, tracks + tables.REALISED_VARIANCE, *own)

    def record_stop(self, stop: int) -> None:
        self.tape.note(tables.Kind.NEW_STOP, stop)
        if not stop:
            self.tape.read_input(-1, tables.BY_START, tables.SPOT)
            for number in range(len(self.own)):
                self.tape.read_input(-1 - number, tables.BY_LEVEL, self.rows_of(number).level)
                self.tape.read_input(-1 - number, tables.BY_EXPOSURE, self.rows_of(number).exposure)

    def record_move(
        self, underlying: int, end: Terms, after: Terms, variance: Terms, realised: Terms | None = None
    ) -> None:
        """By default the realised variance grows by the step's."""
        rows = self.rows_of(underlying)
        self.tape.write(rows.start, [(rows.level, 1.0)])
        for row, terms in ((rows.end, end), (rows.level, after), (rows.variance, variance)):
            self.tape.write(row, terms)
        self.tape.write(rows.realised, [(rows.realised, 1.0), *(realised or [(rows.variance, 1.0)])])

    @abstractmethod
    def step(self, index: int) -> None: ...

    def track(self, index: int, underlying: int, move: np.ndarray, realised: np.ndarray) -> None:
        """`move` is the log level before and after any dividend, its variance, and the slope of its vol."""
        own, program, (end, after, variance, slope) = self.own[underlying], self.program, move
        start, tracked = own[tables.LOG_LEVEL], program.tracked[underlying]
        for i in range(tracked["first_level"], tracked["end_level"]):
            level, sign, first_stop, last_stop, half_width = program.levels[i]
            if last_stop <= index:
                break
            alive = self.rows[program.first_survival + i]
            if first_stop <= index and half_width:
                self.graze(i, *self.draw_reach(index, underlying, sign, move))
            elif first_stop <= index:
                scale = np.maximum(1 - slope * (level - (start + end) / 2), tables.LEAST_BRIDGE_SCALE)
                clearance = np.maximum((start - level) * (end - level), 0)
                alive *= -np.expm1(-2 * clearance * scale / np.maximum(variance, 1e-20))
            if first_stop == index + 1 or (first_stop <= index and program.stops["is_ex_date"][index + 1]):
                if half_width:
                    self.graze(i, after, [(self.rows_of(underlying).level, 1.0)])
                else:
                    alive *= sign * (level - after) > 0
        own[tables.LOG_LEVEL] = after
        own[tables.REALISED_VARIANCE] += realised

    def draw_reach(
        self, index: int, underlying: int, sign: float, move: np.ndarray
    ) -> tuple[np.ndarray, Terms]:
        """How far the step's bridge goes, up or down, and its derivatives."""
        program, (end, _, variance, slope) = self.program, move
        place = mix_bits(np.array([(len(program.scales) - index) * len(self.own) + underlying], np.uint32))
        words = mix_bits(self.rows[program.first_track + tables.DRAW_TRACK].view(np.uint32) ^ place)
        start, variance = self.own[underlying, tables.LOG_LEVEL], np.maximum(variance, 1e-20)
        half, excess = (start - end) / 2, -np.log(((words >> 9) + 0.5) / 2**23) * variance / 2
        excess /= np.maximum(1 - slope * sign * np.sqrt(half**2 + excess), tables.LEAST_BRIDGE_SCALE)
        radius, rows = np.sqrt(half**2 + excess), self.rows_of(underlying)
        by_start, by_variance = sign * np.array([half, excess / variance]) / (2 * np.maximum(radius, 1e-15))
        terms = (rows.start, 0.5 + by_start), (rows.end, 0.5 - by_start), (rows.variance, by_variance)
        return (start + end) / 2 + sign * radius, terms

    def graze(self, number: int, extreme: np.ndarray, partials: Terms) -> None:
        level, survival = self.program.levels[number], self.program.first_survival + number
        ramp = level["sign"] * (level["log_level"] - extreme), level["half_width"]
        falls = (now := step_up(*ramp)) < self.rows[survival]
        if self.tape.is_on:
            slope = -level["sign"] * falls * ramp_slope(*ramp)
            self.tape.write(survival, [(survival, ~falls), *((row, slope * own) for row, own in partials)])
        self.rows[survival, falls] = now[falls]

    def track_asset(self, index: int, asset: int, spot: int, particles: Particles, move: Move) -> np.ndarray:
        """`spot` is the row of its x."""
        s, variance = self.program.scales[index, asset], move.variation
        end, after = levels = particles.x + s["log_exposure"][:, None]
        response = move.variance.response * move.leverage + 2 * move.half_slope * move.variance.integral
        slope = response / np.maximum(variance, 1e-20)
        if s["floor"][0] > 0:
            midway = np.exp((move.start + particles.x) / 2 + s["log_exposure"][0])
            share = midway / (midway + s["floor"][0])
            end, after = np.log(s["floor"][:, None] + np.exp(levels))
            variance, slope = variance * share**2, (slope + 1 - share) / np.maximum(share, 1e-6)
        moved = np.array([end, after, variance, slope])
        if self.tape.is_on:
            rows, shares = self.rows_of(asset), np.exp(levels - moved[:2]) if s["floor"][0] else (1.0, 1.0)
            by_variance = [(rows.variance, 1.0)]
            if s["floor"][0]:
                by_variance = [(rows.variance, share**2), (rows.end, 2 * (1 / shares[0] - 1) * variance)]
            by_end, by_after = ([(spot, own), (rows.exposure, own)] for own in shares)
            self.record_move(asset, by_end, by_after, by_variance)
        self.track(index, asset, moved, variance)
        self.own[asset, tables.END_VARIANCE] = move.variance.end
        self.rows[[spot, tables.RATE, tables.LOG_DISCOUNT]] = (
            particles.x,
            particles.rate,
            particles.log_discount,
        )
        if particles.model["rates"] > 1:
            self.rows[particles.model["fields"] - 1] = particles.foreign_rate
        return moved


class AssetPaths(TrackedPaths):
    def __init__(self, diffusion: Diffusion, sample: Sample, table: np.ndarray, program: PathProgram) -> None:
        super().__init__(sample, table, program)
        self.particles = Particles(diffusion, sample, paired=False)

    def step(self, index: int) -> None:
        particles, step = self.particles, self.particles.diffusion.steps[index]
        move = particles.move(index, self.table, particles.draw(index))
        if self.tape.is_on:
            record_spot(
                self.tape, (0, tables.SPOT, step["row"]), particles, step, self.table[step["row"]], move
            )
        self.track_asset(index, 0, tables.SPOT, particles, move)


class BasketPaths(TrackedPaths):
    def __init__(
        self, diffusion: BasketDiffusion, sample: Sample, table: np.ndarray, program: PathProgram
    ) -> None:
        super().__init__(sample, table, program)
        self.diffusion, self.particles = diffusion, BasketParticles(diffusion, sample, paired=False)
        self.spots: list[int] = (diffusion.assets["first_field"] + tables.SPOT).tolist()

    def step(self, index: int) -> None:
        basket, count = self.particles, len(self.diffusion.assets)
        start = self.own[:count, tables.LOG_LEVEL].copy()
        move = basket.move(index, self.table)
        moved = []
        for i, (spot, asset, own) in enumerate(zip(self.spots, basket.assets, move.assets, strict=True)):
            if self.tape.is_on:
                step = asset.diffusion.steps[index]
                place, row = (i, spot, step["row"] * count + i), self.diffusion.leverage[step["row"], i]
                record_spot(self.tape, place, asset, step, row, own)
            moved.append(self.track_asset(index, i, spot, asset, own))
        levels = np.array([start, *np.swapaxes(moved, 0, 1)])
        if self.program.tracks_index:
            self.track_index(index, move, levels)
        for extreme in range(count + 1, len(self.own)):
            self.track_extreme(index, extreme, levels)

    def track_index(self, index: int, move: BasketMove, moved: np.ndarray) -> None:
        """`moved` is the assets' log levels at the start, and then their moves."""
        basket, count, (start, end, after, variance, slope) = (
            self.particles,
            len(self.diffusion.assets),
            moved,
        )
        scales, assets = self.program.scales[index, :, None], self.diffusion.assets
        values = scales["weight"] * np.exp(start)
        before = 1e-15 + values.sum(axis=0)
        b = values * np.sqrt(variance) / before
        damping = self.diffusion.steps["damping"][index]
        hidden = assets["variance_correlation"] * np.sqrt(1 - damping**2)
        base, ones, identity = basket.reference_variances(b, damping[:, None] * b, hidden[:, None] * b)
        variance_now = base + np.abs(move.local_corr) * (np.where(move.local_corr > 0, ones, identity) - base)
        returns = np.expm1(
            [own.x - m.start - move.growth for own, m in zip(basket.assets, move.assets, strict=True)]
        )
        exposed = values - scales["weight"] * scales["floor"][..., 0]
        r = np.sum(exposed * returns, axis=0) / before
        levels = np.log(1e-15 + np.sum(scales["weight"] * np.exp([end, after]), axis=1))
        if self.tape.is_on:
            rows = TapeRows(*np.transpose([self.rows_of(i) for i in range(count)]))
            by_end, by_after = scales["weight"] * np.exp([end, after] - levels[:, None])
            parts = b * (b + damping[:, None] * (self.diffusion.base @ (damping[:, None] * b)))
            by_start, by_variance = (
                2 * (parts - variance_now * values / before),
                parts / np.maximum(variance, 1e-20),
            )
            by_return = 2 * r / (np.maximum(1 + r, 1e-3) * before)
            grown, lost = by_return * exposed * (1 + returns), -by_return * (1 + r) * values
            self.record_move(
                count,
                _terms((rows.end, by_end)),
                _terms((rows.level, by_after)),
                _terms((rows.start, by_start), (rows.variance, by_variance)),
                _terms((self.spots, grown), (rows.exposure, grown), (rows.start, lost)),
            )
        index_move = np.array([*levels, variance_now, np.sum(values * slope, axis=0) / before])
        self.track(index, count, index_move, r**2 / np.maximum(1 + r, 1e-3) ** (2 / 3))

    def track_extreme(self, index: int, underlying: int, moved: np.ndarray) -> None:
        _, _, first, end, sign = self.program.tracked[underlying]
        members = self.program.members[first:end]
        levels = sign * (moved[:3, members["asset"]] + members["log_scale"][:, None])
        leaders, (variance, slope) = np.argmax(levels[:2], axis=1), moved[3:, members["asset"]]
        mean, slope = (
            np.take_along_axis(variance, leaders, 0).mean(axis=0),
            np.take_along_axis(slope, leaders[1:], 0),
        )
        if self.tape.is_on:
            rows = TapeRows(*np.transpose([self.rows_of(i) for i in members["asset"]]))
            leads = np.argmax(levels, axis=1)[:, None] == np.arange(len(members))[:, None]
            pairs = (rows.end, leads[1]), (rows.level, leads[2]), (rows.variance, leads[:2].mean(axis=0))
            self.record_move(underlying, *map(_terms, pairs))
        self.track(index, underlying, np.array([*sign * levels[1:].max(axis=1), mean, *slope]), mean)


def _terms(*columns: tuple[Any, np.ndarray]) -> Terms:
    """From the assets' rows, with a row of partial derivatives for each."""
    return [term for rows, partials in columns for term in zip(rows, partials, strict=True)]
