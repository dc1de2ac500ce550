"""A basket's particles and their step: `source/basket.h` in NumPy."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpu_kernels.protocol import BasketDiffusion, Diffusion, Sample, VarianceMove
from gpu_kernels.reference.bridge import Bridge
from gpu_kernels.reference.particles import Move, Particles, interpolate
from gpu_kernels.reference.random import draw_normals, draw_unpaired
from gpu_kernels.tables import BRIDGED


class Draw(NamedTuple):
    """The step's independent normals: `free` and `hidden` for each asset, and `common` to all."""

    free: np.ndarray
    hidden: np.ndarray
    common: np.ndarray


class OwnNoise(NamedTuple):
    seen: np.ndarray
    kept: np.ndarray
    lost: np.ndarray
    load: np.ndarray


@dataclass(frozen=True, eq=False)
class BasketMove:
    """`fx_vols` has the two that `keep_fx_vols` leaves, for each asset that is an `fx`."""

    local_corr: np.ndarray
    start: np.ndarray
    last: np.ndarray
    growth: np.ndarray
    draw: Draw
    assets: list[Move]
    noises: dict[int, OwnNoise]
    fx_vols: dict[int, np.ndarray]


class BasketParticles:
    def __init__(self, diffusion: BasketDiffusion, sample: Sample, paired: bool = True) -> None:
        self.diffusion, self.sample, self.draw_normals = (
            diffusion,
            sample,
            draw_normals if paired else draw_unpaired,
        )
        self.bridge = Bridge(sample, np.array([0.0, 0.0, 0.0, 1.0]), BRIDGED, paired)
        self.x, self.last_x = np.zeros((2, sample.particles), np.float32)
        self.assets = []
        for i, asset in enumerate(diffusion.assets):
            factors = diffusion.factors[:, asset["first_factor"] :][:, : asset["model"]["factors"]]
            self.assets.append(
                Particles(Diffusion(asset["model"], diffusion.steps["step"][:, i], factors), sample)
            )

    def move(self, index: int, local_corr_table: np.ndarray) -> BasketMove:
        d, step = self.diffusion, self.diffusion.index[index]
        now, before = (
            interpolate(local_corr_table[step["step"]["row"]], step["step"]["nodes"], x)
            for x in (self.x, self.last_x)
        )
        local_corr = np.clip(now + step["lag"] * (now - before), d.basket["lowest_local_corr"], 1)
        normals, draw = self._draw(int(d.steps["step"]["draw"][index, 0]), local_corr, step["step"]["bridge"])
        typical = np.maximum(local_corr, 0) + (1 - np.abs(local_corr)) * d.basket["typical_correlation"]
        moves, noises, fx_vols = dict[int, Move](), dict[int, OwnNoise](), dict[int, np.ndarray]()
        for i in d.assets["in_turn"].tolist():
            asset, fx, shared = self.assets[i], int(d.assets["fx"][i]), draw.common[1]
            growth, _ = rate = asset.move_rate(index, normals[i])
            if fx >= 0:
                normals[i] -= np.outer(d.assets["fx_loads"][i], fx_vols[fx][0])
                shared, rate = shared - fx_vols[fx][1], np.zeros_like(rate)
            variance = asset.move_variance(index, normals[i])
            noises[i] = mix = _own_noise(
                d.steps[index, i], variance, d.assets["variance_correlation"][i] * typical
            )
            hidden = mix.load * shared + np.sqrt(np.maximum(1 - mix.load**2, 0)) * draw.hidden[i]
            own = np.vstack([normals[i, :3], mix.kept * normals[i, 3] + mix.lost * hidden])
            moves[i] = replace(
                asset.move_spot(index, d.leverage[:, i], own, variance, rate), normals=normals[i]
            )
            if d.assets["is_fx"][i]:
                own_share = variance.own_total_vol / np.sqrt(np.maximum(variance.integral, 1e-30))
                fx_vols[i] = np.sqrt(moves[i].variation) * [mix.seen, mix.load * mix.lost * own_share]
        start, last = self.x, self.last_x
        self.x = np.log(1e-15 + d.steps["weight"][index] @ self.levels())
        self.last_x = start + step["memory"] * (last - start)
        in_order = [moves[i] for i in range(len(moves))]
        return BasketMove(local_corr, start, last, growth, draw, in_order, noises, fx_vols)

    def levels(self) -> np.ndarray:
        return np.exp([asset.x for asset in self.assets])

    def end_exposures(self, index: int, move: BasketMove) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the end of the step just made: each asset's b, and what is seen and hidden of it."""
        d, steps = self.diffusion, self.diffusion.steps[index]
        rows = d.leverage[d.index["step"]["row"][index] + 1]
        vols = [
            interpolate(row, s["next_nodes"], asset.x) * np.sqrt(moved.variance.end * s["step"]["next_level"])
            for row, s, asset, moved in zip(rows, steps, self.assets, move.assets, strict=True)
        ]
        b = steps["weight"][:, None] * self.levels() * vols / np.exp(self.x)
        seen = b * np.exp(-steps["hidden_variance"] / 8)[:, None]
        loads = d.assets["variance_correlation"] * np.sqrt(steps["hidden_variance"]) / 2
        return b, seen, seen * loads[:, None]

    def variance_parts(self, b: np.ndarray, seen: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """Each asset's part of the index's, under the base matrix, all ones and the identity."""
        d, hidden = self.diffusion, _cross_terms(hidden)
        base = seen * (d.base.astype(np.float32) @ seen) + d.basket["typical_correlation"] ** 2 * hidden
        return b**2 + np.array([base, _cross_terms(seen) + hidden, np.zeros_like(base)])

    def _draw(self, draw: int, local_corr: np.ndarray, bridge: np.ndarray) -> tuple[np.ndarray, Draw]:
        """Each asset's four normals, and what they were made from."""
        assets, count = self.diffusion.assets, len(self.assets)
        common = self.draw_normals(self.sample, draw)
        normals = np.array(
            [self.draw_normals(self.sample, draw, 1 + i, a["model"]["normals"]) for i, a in enumerate(assets)]
        )
        rate_axis, spot_axis = np.pad(assets["model"]["rho"]["rate"], [(0, 0), (0, 1)]), assets["spot_axis"]
        along_rate, along_spot = (np.einsum("ak,akp->ap", axis, normals) for axis in (rate_axis, spot_axis))
        free = along_spot.copy()
        third = free[-3] if count > 2 else common[1].copy()
        free[-1], third[:], free[-2], common[3] = self.bridge.steer(
            bridge, np.array([free[-1], third, free[-2], common[3]])
        )

        up, down, rest = np.maximum(local_corr, 0), np.maximum(-local_corr, 0), 1 - np.abs(local_corr)
        variances = rest * assets["base_variance"][:, None] + down * assets["identity_variance"][:, None]
        drivers = self.diffusion.loadings.astype(np.float32) @ (np.sqrt(np.maximum(variances, 0)) * free)
        drivers += np.sqrt(up) * common[3]
        normals += rate_axis[..., None] * (common[0] - along_rate)[:, None]
        normals += spot_axis[..., None] * (drivers - along_spot)[:, None]

        own = np.vstack(
            [self.draw_normals(self.sample, draw, 1 + count + block) for block in range(-(-count // 4))]
        )
        return normals, Draw(free, own[:count], common)


def _own_noise(step: np.ndarray, variance: VarianceMove, load: np.ndarray) -> OwnNoise:
    loss = np.minimum(step["coherence_loss"] / np.maximum(variance.expected_total_vol**2, 1e-30), 0.25)
    even = 1 / np.sqrt(1 + loss)
    kept = step["coherence"] * even
    return OwnNoise(step["damping"] * even, kept, np.sqrt(np.maximum(1 - kept**2, 0)), load)


def _cross_terms(rows: np.ndarray) -> np.ndarray:
    return rows * (np.sum(rows, axis=0) - rows)
