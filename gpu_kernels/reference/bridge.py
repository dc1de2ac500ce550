"""Quasi-random draws: `source/bridge.h`, which explains them, in NumPy."""

import numpy as np

from gpu_kernels.protocol import Sample
from gpu_kernels.sobol import directions
from gpu_kernels.tables import BRIDGED

_QUANTILE = (
    *(3.01620382, 1.48572375, 0.0446329373, -0.0709234337, 0.0439408753),
    *(-0.00434733978, -0.00996477105, 0.00361063054, 0.000998062975, -0.000522211245),
)
_REVERSED_BYTES = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def sobol_normals(sample: Sample, pairs: int, node: int, count: int) -> np.ndarray:
    """Drivers × pairs."""
    points = int(sample.key["points"])
    scramble, point = np.divmod(np.arange(pairs), points)
    dimensions = slice(node * count, (node + 1) * count)
    keys = mix_bits(
        mix_bits(np.arange(scramble[-1] + 1, dtype=np.uint32)) ^ sample.key["keys"][dimensions, None]
    )
    x = np.zeros((count, 1), np.uint32)
    for bit in range((min(points, pairs) - 1).bit_length()):
        x = np.hstack([x, x ^ directions()[dimensions, bit, None]])
    x = np.ascontiguousarray(x[:, point] + keys[:, scramble])
    for factor in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6):
        x ^= x * np.uint32(factor)
    x = _REVERSED_BYTES[x.view(np.uint8)].view(np.uint32).byteswap()
    return normal_of(x >> 9)


def normal_of(bits: np.ndarray) -> np.ndarray:
    """The quantile of 23 bits."""
    return normal_quantile((bits + 0.5) / 2**22 - 1)


def normal_quantile(y: np.ndarray) -> np.ndarray:
    """Of (1 + y) / 2, by the polynomial of `source/maths.h`."""
    return y * np.polyval(_QUANTILE[::-1], np.sqrt(1 - np.log1p(-y * y)) - 2.5)


def mix_bits(x: np.ndarray) -> np.ndarray:
    x = (x ^ x >> 16) * np.uint32(0x85EBCA6B)
    x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
    return x ^ x >> 16


class Bridge:
    """`spot` is the loads of the spot's driver. With `paired`, odd particles are the even ones' opposites."""

    def __init__(self, sample: Sample, spot: np.ndarray, count: int, paired: bool) -> None:
        self.sample, self.count, self.paired = sample, count, paired
        self.mirror, self.left = spot + np.array([0, 0, 0, 1]), np.zeros(0, np.float32)

    def steer(self, step: np.ndarray, normals: np.ndarray) -> np.ndarray:
        if not self.sample.points:
            return normals
        if step["opens_segment"]:
            self.left = self._increments(step["node_loads"])
        normals = step["pull"] * self.left + step["spread"] * normals
        self.left = self.left - step["root_dt"] * normals
        return normals

    def _increments(self, loads: np.ndarray) -> np.ndarray:
        rows = max(self.count, BRIDGED)
        drivers = np.zeros((rows, self.sample.pairs if self.paired else self.sample.particles))
        for node in np.flatnonzero(loads).tolist():
            drivers[: self.count] += loads[node] * sobol_normals(
                self.sample, drivers.shape[1], node, self.count
            )
        z = drivers[[1, 3, 2, 0, 4][:rows]]
        z[:4] -= np.outer(self.mirror, self.mirror @ z[:4] / self.mirror[3])
        z = np.stack([z, -z], axis=-1).reshape(rows, -1) if self.paired else z
        return z[:, : self.sample.particles].astype(np.float32)


def particle_weights(sample: Sample) -> np.ndarray:
    fade = sample.key["fade"]
    s = np.minimum(fade * (sample.pairs - np.arange(sample.particles) // 2), 1) if fade else 1.0
    return np.asarray(s * s * (3 - 2 * s), np.float32)
