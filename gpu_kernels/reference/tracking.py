"""What pricing's paths track: `source/paths.h`, which gives the formulas, in NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_kernels import tables
from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import Diffusion, Sample
from gpu_kernels.reference.bridge import mix_bits
from gpu_kernels.reference.particles import Move, Particles
from gpu_kernels.reference.programs import ramp_slope, step_up
from gpu_kernels.reference.random import draw_uniform
from gpu_kernels.reference.spot_tape import AssetPlace, record_spot
from gpu_kernels.reference.tape import Tape, Terms


class TapeRows(NamedTuple):
    """Of one underlying."""

    level: int
    realised: int
    start: int
    end: int
    variance: int
    slope: int
    exposure: int


class TrackedPaths(ABC):
    """Of a particle's own fields, the rows hold only those that programs read."""

    def __init__(self, sample: Sample, table: np.ndarray, program: PathProgram) -> None:
        self.table, self.program, self.tape = table, program, Tape(program.rows)
        self.rows = np.tile(program.start[:, None], sample.particles)
        self.rows[program.first_track + tables.DRAW_TRACK] = draw_uniform(sample, tables.DRAW_BLOCK)
        tracks = self.rows[program.first_track + tables.FIRST_TRACK : program.first_survival]
        self.own = tracks.reshape(-1, tables.TRACKS, sample.particles)

    def rows_of(self, underlying: int) -> TapeRows:
        tracks = self.program.first_track + tables.FIRST_TRACK + underlying * tables.TRACKS
        spare = tables.START_ROW, tables.END_ROW, tables.VARIANCE_ROW, tables.SLOPE_ROW, tables.EXPOSURE_ROW
        own = (self.tape.spare_row(underlying, which) for which in spare)
        return TapeRows(tracks + tables.LOG_LEVEL, tracks + tables.REALISED_VARIANCE, *own)

    def record_stop(self, stop: int) -> None:
        self.tape.note(tables.Kind.NEW_STOP, stop)
        if not stop:
            self.tape.read_input(-1, tables.BY_START, tables.SPOT)
            for number in range(len(self.own)):
                self.tape.read_input(-1 - number, tables.BY_LEVEL, self.rows_of(number).level)
                self.tape.read_input(-1 - number, tables.BY_EXPOSURE, self.rows_of(number).exposure)

    def record_move(self, underlying: int, move: Sequence[Terms], realised: Terms | None = None) -> None:
        """`move` is as `track` takes it. By default the realised variance grows by the step's."""
        rows = self.rows_of(underlying)
        self.tape.write(rows.start, [(rows.level, 1.0)])
        for row, terms in zip((rows.end, rows.level, rows.variance, rows.slope), move, strict=True):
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
        reach = sign * np.sqrt(half**2 + excess)
        scale = np.maximum(1 - slope * reach, tables.LEAST_BRIDGE_SCALE)
        excess /= scale
        radius, rows = np.sqrt(half**2 + excess), self.rows_of(underlying)
        by_start, by_variance = sign * np.array([half, excess / variance]) / (2 * np.maximum(radius, 1e-15))
        terms = (rows.start, 0.5 + by_start), (rows.end, 0.5 - by_start), (rows.variance, by_variance)
        by_slope = (scale > tables.LEAST_BRIDGE_SCALE) * by_variance * variance * reach / scale
        return (start + end) / 2 + sign * radius, (*terms, (rows.slope, by_slope))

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
            by_variance, by_slope = [(rows.variance, 1.0)], [(rows.slope, 1.0)]
            if s["floor"][0]:
                by_variance = [(rows.variance, share**2), (rows.end, 2 * (1 / shares[0] - 1) * variance)]
                by_slope = [(rows.slope, 1 / np.maximum(shares[0], 1e-6))]
            by_end, by_after = ([(spot, own), (rows.exposure, own)] for own in shares)
            self.record_move(asset, [by_end, by_after, by_variance, by_slope])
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
                self.tape, AssetPlace(0, 0, step["row"]), particles, step, self.table[step["row"]], move
            )
        self.track_asset(index, 0, tables.SPOT, particles, move)
