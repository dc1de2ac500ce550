"""The inputs of `Backend.paths`, and the arrays that its kernels work on."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.tables import PATH_TILE


@dataclass(frozen=True, eq=False)
class Tracking:
    """What to keep track of along the paths, in the record types and rows of `source/tables.h`.

    `steps` has a record for each step, and `scales` one for each step and asset. `levels` holds
    each underlying's watched levels, from `first_level`. `start` is the tracks at time 0.
    """

    steps: np.ndarray
    scales: np.ndarray
    levels: np.ndarray
    first_level: np.ndarray
    start: np.ndarray

    def tables(self) -> list[np.ndarray]:
        return [self.steps, self.scales, self.levels, self.first_level.astype(np.int32)]


def path_rows(values: np.ndarray, paths: int) -> np.ndarray:
    """Rows × paths, or a value for each row, padded as the kernels need.

    A row is an odd number of cache lines long, so that one path's values fall in different cache sets.
    """
    stride = -(-paths // PATH_TILE) * PATH_TILE + 16
    memory = np.zeros(len(values) * stride + 16, np.float32)
    aligned = memory[-memory.ctypes.data % 64 // 4 :]
    rows = aligned[: len(values) * stride].reshape(len(values), stride)
    rows[:, :paths] = values if values.ndim == 2 else values[:, None]
    return rows
