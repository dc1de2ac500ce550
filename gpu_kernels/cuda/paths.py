"""The protocol's paths, as launches. The tables stay on the device from one call to the next."""

from collections.abc import Sequence

import numpy as np
from numpy import int32

from gpu_kernels.cuda.device import Buffer, Workspace
from gpu_kernels.cuda.parts import BLOCK, WARP
from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import BasketDiffusion, Diffusion, Sample, pad_rows
from gpu_kernels.tables import SCRATCH_ROWS

MOST_FLOATS = 2**28  # of a launch's paths and sums. A book that needs more gets fewer blocks, which loop


class CudaPaths:
    def __init__(
        self,
        space: Workspace,
        diffusion: Diffusion | BasketDiffusion,
        table: np.ndarray,
        program: PathProgram,
    ) -> None:
        self.space, self.rows, self.slots = space, program.rows, program.slots
        self.scratch_rows = (
            SCRATCH_ROWS * (len(diffusion.assets) + 1) if isinstance(diffusion, BasketDiffusion) else 0
        )
        self.tables = [
            space.upload_records(program.words()),
            *map(space.upload_table, [*diffusion.tables(), pad_rows(table)]),
        ]

    def sums(self, samples: Sequence[Sample]) -> np.ndarray:
        with self.space.temporaries() as space:
            warps = self._blocks(samples) * BLOCK // WARP
            partials = space.empty(len(samples), warps, self.slots)
            sums = space.empty(len(samples), self.slots, dtype=np.float64)
            self._launch(samples, partials, by_path=False)
            grid = -(-self.slots // BLOCK), len(samples)
            space.launch("total_samples", grid, (BLOCK,), partials, int32(warps), int32(self.slots), sums)
            return space.read(sums)

    def values(self, sample: Sample) -> np.ndarray:
        with self.space.temporaries() as space:
            values = space.empty(self.slots, sample.particles)
            self._launch([sample], values, by_path=True)
            return space.read(values)

    def close(self) -> None:
        self.space.close()

    def _blocks(self, samples: Sequence[Sample]) -> int:
        """Of each sample."""
        floats = BLOCK * (self.rows + self.scratch_rows) + BLOCK // WARP * self.slots
        most = min(self.space.most_blocks, MOST_FLOATS // floats) // len(samples)
        return min(-(-samples[0].particles // BLOCK), max(most, 1))

    def _launch(self, samples: Sequence[Sample], results: Buffer, by_path: bool) -> None:
        space, grid = self.space, (self._blocks(samples), len(samples))
        seeds = space.upload_records(np.array([sample.key for sample in samples]))
        scratch = [space.empty(*grid, self.scratch_rows, BLOCK)] if self.scratch_rows else []
        space.launch(
            "run_basket_paths" if scratch else "run_paths",
            grid,
            (BLOCK,),
            *(space.empty(*grid, self.rows, BLOCK), results, int32(by_path), int32(samples[0].particles)),
            *(seeds, *self.tables, *scratch),
        )
