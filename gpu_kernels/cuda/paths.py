"""The protocol's paths, as launches. The tables stay on the device from one call to the next."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy import int32

from gpu_kernels.cuda.device import Buffer, Workspace
from gpu_kernels.cuda.parts import BLOCK, WARP
from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import BasketDiffusion, Diffusion, Sample, pad_rows
from gpu_kernels.tables import ENTRY, ROW, SCRATCH_ROWS
from gpu_kernels.tape import Layout, Sweep, recording

MOST_FLOATS = 2**28  # of a launch's paths and sums. A book that needs more gets fewer blocks, which loop


class CudaPaths:
    def __init__(
        self,
        space: Workspace,
        diffusion: Diffusion | BasketDiffusion,
        table: np.ndarray,
        program: PathProgram,
    ) -> None:
        self.space, self.program, self.slots = space, program, program.slots
        self.plain = space.upload_records(recording(program.stop_count, program.stop_count))
        self.scratch_rows = (
            SCRATCH_ROWS * (len(diffusion.assets) + 1) if isinstance(diffusion, BasketDiffusion) else 0
        )
        self.tables = [
            space.upload_records(program.words()),
            *map(space.upload_table, [*diffusion.tables(), pad_rows(table)]),
        ]

    def sums(self, samples: Sequence[Sample]) -> np.ndarray:
        with self.space.temporaries() as space:
            partials = space.empty(len(samples), self._blocks(samples) * BLOCK // WARP, self.slots)
            self.launch(samples, partials)
            return _totals(space, partials)

    def values(self, sample: Sample) -> np.ndarray:
        with self.space.temporaries() as space:
            values = space.empty(self.slots, sample.particles)
            self.launch([sample], values, by_path=True)
            return space.read(values)

    def sweeps(self, sample: Sample, count: int, in_step: bool = False) -> Iterator[Sweep]:
        with self.space.temporaries():
            yield CudaSweep(self, sample, count)

    def close(self) -> None:
        self.space.close()

    @cached_property
    def layout(self) -> Layout:
        def list_entries(settings: np.ndarray) -> np.ndarray:
            with self.space.temporaries() as space:
                entries = space.upload_records(np.zeros(settings["entries"], ENTRY))
                self.launch([Sample(1, 0, 0)], space.empty(1), False, space.upload_records(settings), entries)
                return np.frombuffer(space.read(entries).tobytes(), ENTRY)

        return Layout(self.program, list_entries)

    def _blocks(self, samples: Sequence[Sample]) -> int:
        """Of each sample."""
        floats = BLOCK * (self.program.rows + self.scratch_rows) + BLOCK // WARP * self.slots
        most = min(self.space.most_blocks, MOST_FLOATS // floats) // len(samples)
        return min(-(-samples[0].particles // BLOCK), max(most, 1))

    def launch(
        self,
        samples: Sequence[Sample],
        results: Buffer,
        by_path: bool = False,
        settings: Buffer | None = None,
        entries: Buffer | None = None,
    ) -> None:
        """Under a recording's `settings`, the `results` are the tape's values."""
        space, grid = self.space, (self._blocks(samples), len(samples))
        seeds = space.upload_records(np.array([sample.key for sample in samples]))
        scratch = [space.empty(*grid, self.scratch_rows, BLOCK)] if self.scratch_rows else []
        space.launch(
            "run_basket_paths" if scratch else "run_paths",
            grid,
            (BLOCK,),
            *(
                space.empty(*grid, self.program.rows, BLOCK),
                results,
                int32(by_path),
                int32(samples[0].particles),
            ),
            *(seeds, settings or self.plain, entries or self.plain, results, *self.tables, *scratch),
        )


class CudaSweep(Sweep):
    def __init__(self, paths: CudaPaths, sample: Sample, count: int) -> None:
        self.paths, self.sample, self.space = paths, sample, paths.space
        self.blocks = -(-sample.particles // BLOCK)
        super().__init__(paths.layout, MOST_FLOATS // (self.blocks * BLOCK))
        self.entries = self.space.upload_records(self.layout.entries)
        self.values = self.space.empty(self.blocks, self.room, BLOCK)
        self.adjoints = self.space.empty(self.blocks, count, self.layout.adjoints, BLOCK)

    def record(self, first_stop: int, end_stop: int) -> None:
        with self.space.temporaries() as space:
            settings = space.upload_records(recording(first_stop, end_stop, values=self.room))
            self.paths.launch([self.sample], self.values, settings=settings)

    def pull_back(self, span: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        cells, warps = 2 * ROW * int(span["rows"]), BLOCK // WARP
        most = min(self.space.most_blocks, MOST_FLOATS // (warps * cells)) // len(seeds)
        grid = min(self.blocks, max(most, 1)), len(seeds)
        with self.space.temporaries() as space:
            partials = space.empty(len(seeds), grid[0] * warps, cells)
            space.launch(
                "pull_back",
                grid,
                (BLOCK,),
                *(self.entries, self.values, self.adjoints, space.upload(seeds), partials),
                *(space.upload_records(span), int32(self.sample.particles), int32(self.is_fresh)),
            )
            return _totals(space, partials).reshape(len(seeds), -1, ROW, 2)


def _totals(space: Workspace, partials: Buffer) -> np.ndarray:
    """Over the warps, which are its middle axis."""
    samples, warps, slots = partials.array.shape
    sums = space.empty(samples, slots, dtype=np.float64)
    grid = -(-slots // BLOCK), samples
    space.launch("total_samples", grid, (BLOCK,), partials, int32(warps), int32(slots), sums)
    return space.read(sums)
