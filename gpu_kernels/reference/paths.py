"""Paths for pricing: `source/paths.h`, which gives the formulas, in NumPy."""

from abc import ABC, abstractmethod

import numpy as np

from gpu_kernels import tables
from gpu_kernels.paths import Tracking
from gpu_kernels.protocol import BasketDiffusion, Diffusion, Sample, pad_rows
from gpu_kernels.reference.basket import BasketParticles
from gpu_kernels.reference.particles import Move, Particles


class TrackedPaths(ABC):
    def __init__(self, sample: Sample, table: np.ndarray, tracking: Tracking) -> None:
        self.table, self.tracking = pad_rows(table), tracking
        self.tracks = np.tile(tracking.start.astype(np.float32)[:, None], sample.particles)
        first_survival = len(self.tracks) - len(tracking.levels)
        self.own = self.tracks[tables.FIRST_TRACK : first_survival].reshape(
            -1, tables.TRACKS, sample.particles
        )
        self.survivals = self.tracks[first_survival:]

    def advance(self, first: int, last: int) -> np.ndarray:
        for index in range(first, last):
            self.step(index)
        return self.tracks

    def close(self) -> None:
        del self.tracks

    @abstractmethod
    def step(self, index: int) -> None: ...

    def track(self, index: int, underlying: int, move: np.ndarray, realised: np.ndarray) -> None:
        """`move` is the log level before and after any dividend, its variance, and the slope of its vol."""
        own, tracking, (end, after, variance, slope) = self.own[underlying], self.tracking, move
        start = own[tables.LOG_LEVEL]
        for i in range(*tracking.first_level[underlying : underlying + 2]):
            level, steps = tracking.levels[i]
            if steps <= index:
                break
            scale = np.maximum(1 - slope * (level - (start + end) / 2), tables.LEAST_BRIDGE_SCALE)
            clearance = np.maximum((start - level) * (end - level), 0)
            self.survivals[i] *= -np.expm1(-2 * clearance * scale / np.maximum(variance, 1e-20))
            if tracking.steps[index]["ends_on_ex_date"]:
                self.survivals[i] *= (end - level) * (after - level) > 0
        own[tables.LOG_LEVEL] = after
        own[tables.REALISED_VARIANCE] += realised

    def track_asset(self, index: int, asset: int, particles: Particles, move: Move) -> np.ndarray:
        s, variance = self.tracking.scales[index, asset], move.variation
        end, after = levels = particles.x + s["log_exposure"][:, None]
        response = move.variance.response * move.leverage + 2 * move.half_slope * move.variance.integral
        slope = response / np.maximum(variance, 1e-20)
        if s["floor"][0] > 0:
            midway = np.exp((move.start + particles.x) / 2 + s["log_exposure"][0])
            share = midway / (midway + s["floor"][0])
            end, after = np.log(s["floor"][:, None] + np.exp(levels))
            variance, slope = variance * share**2, (slope + 1 - share) / np.maximum(share, 1e-6)
        moved = np.array([end, after, variance, slope])
        self.track(index, asset, moved, variance)
        self.own[asset, tables.END_VARIANCE] = move.variance.end
        self.tracks[tables.LOG_DISCOUNT_TRACK] = particles.log_discount
        return moved


class NumpyPaths(TrackedPaths):
    def __init__(self, diffusion: Diffusion, sample: Sample, table: np.ndarray, tracking: Tracking) -> None:
        super().__init__(sample, table, tracking)
        self.particles = Particles(diffusion, sample, paired=False)

    def step(self, index: int) -> None:
        normals = self.particles.draw(index)
        self.track_asset(index, 0, self.particles, self.particles.move(index, self.table, normals))


class NumpyBasketPaths(TrackedPaths):
    def __init__(
        self, diffusion: BasketDiffusion, sample: Sample, table: np.ndarray, tracking: Tracking
    ) -> None:
        super().__init__(sample, table, tracking)
        self.diffusion, self.particles = diffusion, BasketParticles(diffusion, sample, paired=False)

    def step(self, index: int) -> None:
        basket, count = self.particles, len(self.diffusion.assets)
        start = self.own[:count, tables.LOG_LEVEL].copy()
        move = basket.move(index, self.table)
        moved = [self.track_asset(index, i, basket.assets[i], move.assets[i]) for i in range(count)]
        end, after, variance, slope = np.swapaxes(moved, 0, 1)

        scales, assets = self.tracking.scales[index, :, None], self.diffusion.assets
        values = scales["weight"] * np.exp(start)
        before = 1e-15 + values.sum(axis=0)
        b = values * np.sqrt(variance) / before
        is_heston = assets["model"]["family"] == tables.HESTON_FAMILY
        damping = np.where(is_heston, 1, self.diffusion.steps["step"]["lognormal"]["damping"][index])
        hidden = assets["variance_correlation"] * np.sqrt(1 - damping**2)
        base, ones, identity = basket.reference_variances(b, damping[:, None] * b, hidden[:, None] * b)
        variance_now = base + np.abs(move.local_corr) * (np.where(move.local_corr > 0, ones, identity) - base)
        returns = np.expm1(
            [own.x - m.start - m.growth for own, m in zip(basket.assets, move.assets, strict=True)]
        )
        r = np.sum((values - scales["weight"] * scales["floor"][..., 0]) * returns, axis=0) / before
        levels = np.log(1e-15 + np.sum(scales["weight"] * np.exp([end, after]), axis=1))
        index_move = np.array([*levels, variance_now, np.sum(values * slope, axis=0) / before])
        self.track(index, count, index_move, r**2 / np.maximum(1 + r, 1e-3) ** (2 / 3))

        for underlying, sign in ((count + 1, -1), (count + 2, 1)):
            leaders = np.argmax(sign * np.array([start, end]), axis=1)
            mean = np.take_along_axis(variance, leaders, axis=0).mean(axis=0)
            levels = sign * np.max(sign * np.array([end, after]), axis=1)
            self.track(
                index,
                underlying,
                np.array([*levels, mean, *np.take_along_axis(slope, leaders[1:], axis=0)]),
                mean,
            )
