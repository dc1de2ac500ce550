"""A basket's paths for pricing: `source/basket_paths.h` in NumPy."""

from typing import Any

import numpy as np

from gpu_kernels import tables
from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import BasketDiffusion, Sample
from gpu_kernels.reference.basket import BasketMove, BasketParticles
from gpu_kernels.reference.basket_tape import BasketRecorder
from gpu_kernels.reference.tape import Terms
from gpu_kernels.reference.tracking import TapeRows, TrackedPaths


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
        factors = [asset.factors for asset in basket.assets]
        move = basket.move(index, self.table)
        if self.tape.is_on:
            BasketRecorder(self.tape, basket, index, move).record(self.table, factors, self.rows)
        each = enumerate(zip(self.spots, basket.assets, move.assets, strict=True))
        moved = [self.track_asset(index, i, *own) for i, own in each]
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
        references = basket.variance_parts(b, damping[:, None] * b, hidden[:, None] * b)
        variance_now, room = _mixed(references.sum(axis=1), move.local_corr)
        returns = np.expm1(
            [own.x - m.start - move.growth for own, m in zip(basket.assets, move.assets, strict=True)]
        )
        exposed = values - scales["weight"] * scales["floor"][..., 0]
        r = np.sum(exposed * returns, axis=0) / before
        levels = np.log(1e-15 + np.sum(scales["weight"] * np.exp([end, after]), axis=1))
        if self.tape.is_on:
            rows = TapeRows(*np.transpose([self.rows_of(i) for i in range(count)]))
            by_end, by_after = scales["weight"] * np.exp([end, after] - levels[:, None])
            parts, _ = _mixed(basket.variance_parts(b, damping[:, None] * b, 0 * b), move.local_corr)
            by_local_corr = [(self.tape.common_row(tables.LOCAL_CORR_ROW), room)] * int(
                self.diffusion.basket["has_local_corr"]
            )
            by_start, by_variance = (
                2 * (parts - variance_now * values / before),
                parts / np.maximum(variance, 1e-20),
            )
            by_return = 2 * r / (np.maximum(1 + r, 1e-3) * before)
            grown, lost = by_return * exposed * (1 + returns), -by_return * (1 + r) * values
            self.record_move(
                count,
                [
                    _terms((rows.end, by_end)),
                    _terms((rows.level, by_after)),
                    [*_terms((rows.start, by_start), (rows.variance, by_variance)), *by_local_corr],
                    _terms((rows.slope, values / before)),
                ],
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
            self.record_move(underlying, [*map(_terms, pairs), _terms((rows.slope, leads[1]))])
        self.track(index, underlying, np.array([*sign * levels[1:].max(axis=1), mean, *slope]), mean)


def _mixed(references: np.ndarray, local_corr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A variance under the local correlation, and its derivative by that."""
    base, ones, identity = references
    room = np.where(local_corr > 0, ones - base, base - identity)
    return base + local_corr * room, room


def _terms(*columns: tuple[Any, np.ndarray]) -> Terms:
    """From the assets' rows, with a row of partial derivatives for each."""
    return [term for rows, partials in columns for term in zip(rows, partials, strict=True)]
