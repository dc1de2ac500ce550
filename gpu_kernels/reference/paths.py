"""The protocol's paths, in NumPy."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import BasketDiffusion, Diffusion, Sample, pad_rows
from gpu_kernels.reference.basket_paths import BasketPaths
from gpu_kernels.reference.programs import run_programs
from gpu_kernels.reference.tape import Tape, sweep_back
from gpu_kernels.reference.tracking import AssetPaths, TrackedPaths
from gpu_kernels.tape import Layout, Sweep

MOST_VALUES = 2**25  # of a tape


class NumpyPaths:
    def __init__(
        self, diffusion: Diffusion | BasketDiffusion, table: np.ndarray, program: PathProgram
    ) -> None:
        self.diffusion, self.table, self.program = diffusion, pad_rows(table), program

    def sums(self, samples: Sequence[Sample]) -> np.ndarray:
        return np.array([self._outputs(sample, np.zeros(self.program.slots)) for sample in samples])

    def values(self, sample: Sample) -> np.ndarray:
        return self._outputs(sample, np.zeros((self.program.slots, sample.particles), np.float32))

    def sweeps(self, sample: Sample, count: int, in_step: bool = False) -> Iterator[Sweep]:
        yield NumpySweep(self, sample, count)

    def close(self) -> None:
        """Nothing is held between calls."""

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.program, lambda _: self.run(Sample(1, 0, 0), 0, self.program.stop_count).listed())

    def run(
        self,
        sample: Sample,
        first_stop: int,
        end_stop: int,
        emit: Callable[[int, Any], None] = lambda *_: None,
    ) -> Tape:
        """It is recorded from `first_stop` on."""
        kind: Callable[..., TrackedPaths] = (
            BasketPaths if isinstance(self.diffusion, BasketDiffusion) else AssetPaths
        )
        paths = kind(self.diffusion, sample, self.table, self.program)
        with np.errstate(all="ignore"):
            for stop in range(end_stop):
                paths.tape.is_on = stop >= first_stop
                if paths.tape.is_on:
                    paths.record_stop(stop)
                if stop:
                    paths.step(stop - 1)
                run_programs(self.program, stop, paths.rows, emit, paths.tape)
        return paths.tape

    def _outputs(self, sample: Sample, results: np.ndarray) -> np.ndarray:
        def emit(slot: int, values: Any) -> None:
            values = np.broadcast_to(values, sample.particles)
            results[slot] += values if results.ndim == 2 else values.sum(dtype=float)

        self.run(sample, self.program.stop_count, self.program.stop_count, emit)
        return results


class NumpySweep(Sweep):
    def __init__(self, paths: NumpyPaths, sample: Sample, count: int) -> None:
        super().__init__(paths.layout, MOST_VALUES // sample.particles)
        self.paths, self.sample, self.values = paths, sample, list[Any]()
        self.adjoints = np.zeros((self.layout.adjoints, count, sample.particles), np.float32)

    def record(self, first_stop: int, end_stop: int) -> None:
        self.values.clear()
        self.values = self.paths.run(self.sample, first_stop, end_stop).values

    def pull_back(self, span: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return sweep_back(self.layout.entries, self.values, self.adjoints, seeds, span)
