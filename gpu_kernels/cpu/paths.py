"""The protocol's paths, as calls into the compiled library."""

import ctypes
from collections.abc import Iterator, Sequence
from ctypes import c_int, c_void_p
from functools import cached_property

import numpy as np

from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import BasketDiffusion, Diffusion, Sample, pad_rows
from gpu_kernels.tables import ENTRY, ROW
from gpu_kernels.tape import Layout, Sweep, recording

TILE_PATHS = 128  # a multiple of a tile, whatever the processor
CACHED_VALUES, MOST_VALUES = 2**21, 2**25  # of one thread's tape: to aim at, and at most
ALIGNMENT = 64  # bytes


class CpuPaths:
    def __init__(
        self,
        library: ctypes.CDLL,
        diffusion: Diffusion | BasketDiffusion,
        table: np.ndarray,
        program: PathProgram,
    ) -> None:
        self.library, self.program = library, program
        self.kernel = (
            library.run_basket_paths if isinstance(diffusion, BasketDiffusion) else library.run_paths
        )
        self.tables = list(map(np.ascontiguousarray, (program.words(), *diffusion.tables(), pad_rows(table))))
        self.plain = recording(program.stop_count, program.stop_count)

    def sums(self, samples: Sequence[Sample]) -> np.ndarray:
        return np.array([self._outputs(sample, np.zeros(self.program.slots)) for sample in samples])

    def values(self, sample: Sample) -> np.ndarray:
        return self._outputs(sample, np.zeros((self.program.slots, sample.particles), np.float32))

    def sweeps(self, sample: Sample, count: int, in_step: bool = False) -> Iterator[Sweep]:
        tiles = max(CACHED_VALUES // (TILE_PATHS * int(self.layout.first_values[-1])), 1)
        size = sample.particles if in_step else TILE_PATHS * tiles
        padded = -(-min(size, sample.particles) // TILE_PATHS) * TILE_PATHS
        room = self.layout.room(MOST_VALUES // padded)
        # The parts share their memory, as fresh pages would cost more than a sweep.
        values, adjoints = _aligned(padded * room), _aligned(padded * count * self.layout.adjoints)
        for first in range(0, sample.particles, size):
            adjoints[:] = 0.0
            yield CpuSweep(
                self, sample, range(first, min(first + size, sample.particles)), room, values, adjoints
            )

    def close(self) -> None:
        """The tables go with this object: a thread may still be reading them."""

    @cached_property
    def layout(self) -> Layout:
        def list_entries(settings: np.ndarray) -> np.ndarray:
            entries = np.empty(settings["entries"], ENTRY)
            self.run(Sample(1, 0, 0), 1, settings, entries=entries)
            return entries

        return Layout(self.program, list_entries)

    def run(
        self,
        sample: Sample,
        paths: int,
        settings: np.ndarray,
        results: np.ndarray | None = None,
        entries: np.ndarray | None = None,
        values: np.ndarray | None = None,
    ) -> None:
        output, *inputs = map(_address, (results, sample.key, settings, entries, values, *self.tables))
        if not self.kernel(output, c_int(results is not None and results.ndim == 2), c_int(paths), *inputs):
            raise MemoryError("no memory for a tile of paths; price fewer trades at once")

    def _outputs(self, sample: Sample, results: np.ndarray) -> np.ndarray:
        self.run(sample, sample.particles, self.plain, results)
        return results


class CpuSweep(Sweep):
    def __init__(
        self,
        paths: CpuPaths,
        sample: Sample,
        part: range,
        room: int,
        values: np.ndarray,
        adjoints: np.ndarray,
    ) -> None:
        super().__init__(paths.layout, room)
        self.paths, self.sample, self.part, self.values, self.adjoints = paths, sample, part, values, adjoints

    def record(self, first_stop: int, end_stop: int) -> None:
        settings = recording(first_stop, end_stop, self.part.start, values=self.room)
        self.paths.run(self.sample, len(self.part), settings, values=self.values)

    def pull_back(self, span: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        cells = np.zeros((len(seeds), int(span["rows"]), ROW, 2), np.float32)
        arrays = map(_address, (self.layout.entries, self.values, self.adjoints, seeds, cells, span))
        self.paths.library.pull_back(*arrays, c_int(len(self.part)), c_int(len(seeds)))
        return cells


def _aligned(size: int) -> np.ndarray:
    floats = np.empty(size + ALIGNMENT, np.float32)
    return floats[-floats.ctypes.data % ALIGNMENT // floats.itemsize :]


def _address(array: np.ndarray | None) -> c_void_p:
    return c_void_p(None if array is None else array.ctypes.data)
