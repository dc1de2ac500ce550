"""The input of `Backend.paths`: what to track along the paths, and the programs to run on them."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.tables import PATH_TABLES


@dataclass(frozen=True, eq=False)
class PathProgram:
    """The members of `PathTables` in `source/tables.h`, which describes them."""

    rows: int
    first_track: int
    first_survival: int
    first_temporary: int
    tracks_index: bool
    slots: int
    start: np.ndarray
    stops: np.ndarray
    scales: np.ndarray
    tracked: np.ndarray
    levels: np.ndarray
    members: np.ndarray
    calls: np.ndarray
    operations: np.ndarray
    constants: np.ndarray

    @property
    def stop_count(self) -> int:
        return len(self.scales) + 1

    def words(self) -> np.ndarray:
        head = np.zeros(1, PATH_TABLES)
        (head["steps"], head["assets"]), head["underlyings"] = self.scales.shape, len(self.tracked)
        parts = [head.view(np.int32)]
        for name, member in vars(self).items():
            if isinstance(member, np.ndarray):
                head[name] = sum(map(len, parts))
                parts.append(member.ravel().view(np.int32))
            else:
                head[name] = member
        return np.concatenate(parts)
