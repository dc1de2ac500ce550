"""The protocol's paths, as calls into the compiled library."""

import ctypes
from collections.abc import Sequence
from ctypes import c_int, c_void_p

import numpy as np

from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import BasketDiffusion, Diffusion, Sample, pad_rows


class CpuPaths:
    def __init__(
        self,
        library: ctypes.CDLL,
        diffusion: Diffusion | BasketDiffusion,
        table: np.ndarray,
        program: PathProgram,
    ) -> None:
        self.kernel = (
            library.run_basket_paths if isinstance(diffusion, BasketDiffusion) else library.run_paths
        )
        self.slots = program.slots
        self.tables = list(map(np.ascontiguousarray, (program.words(), *diffusion.tables(), pad_rows(table))))

    def sums(self, samples: Sequence[Sample]) -> np.ndarray:
        return np.array([self._run(sample, np.zeros(self.slots)) for sample in samples])

    def values(self, sample: Sample) -> np.ndarray:
        return self._run(sample, np.zeros((self.slots, sample.particles), np.float32))

    def close(self) -> None:
        """The tables go with this object: a thread may still be reading them."""

    def _run(self, sample: Sample, results: np.ndarray) -> np.ndarray:
        output, *tables = (c_void_p(array.ctypes.data) for array in (results, sample.key, *self.tables))
        if not self.kernel(output, c_int(results.ndim == 2), c_int(sample.particles), *tables):
            raise MemoryError("no memory for a tile of paths; price fewer trades at once")
        return results
