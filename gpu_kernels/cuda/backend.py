"""Makes the particle systems, each in a workspace of its own."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gpu_kernels.cuda.device import MOST_BLOCKS, Device, Workspace
from gpu_kernels.cuda.parts import BLOCK
from gpu_kernels.cuda.paths import CudaPaths
from gpu_kernels.cuda.program import cuda_source
from gpu_kernels.cuda.systems import CudaBasketCalibrator, CudaBasketPricer, CudaCalibrator, CudaPricer
from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import BasketDiffusion, Diffusion, LeverageTarget, LocalCorrTarget, Sample


class CudaBackend:
    name = "cuda"
    threads = 1
    samples_at_once = 32  # up to a million paths

    def __init__(self, source: str | None = None, most_blocks: int = MOST_BLOCKS) -> None:
        self.gpu = Device(source or cuda_source())
        self.device = self.gpu.description
        self.most_blocks = most_blocks

    @property
    def full_launch(self) -> int:
        """The most particles that a launch carries before its blocks loop."""
        return 2 * BLOCK * self.most_blocks

    def calibrator(self, diffusion: Diffusion, sample: Sample, target: LeverageTarget) -> CudaCalibrator:
        with self.workspace() as space:
            return CudaCalibrator(space, diffusion, sample, target)

    def pricer(self, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> CudaPricer:
        with self.workspace() as space:
            return CudaPricer(space, diffusion, sample, leverage)

    def basket_calibrator(
        self, diffusion: BasketDiffusion, sample: Sample, target: LocalCorrTarget
    ) -> CudaBasketCalibrator:
        with self.workspace() as space:
            return CudaBasketCalibrator(space, diffusion, sample, target)

    def basket_pricer(
        self, diffusion: BasketDiffusion, sample: Sample, local_corr: np.ndarray
    ) -> CudaBasketPricer:
        with self.workspace() as space:
            return CudaBasketPricer(space, diffusion, sample, local_corr)

    def paths(
        self, diffusion: Diffusion | BasketDiffusion, table: np.ndarray, program: PathProgram
    ) -> CudaPaths:
        with self.workspace() as space:
            return CudaPaths(space, diffusion, table, program)

    @contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """For a particle system to own; it is freed here only if that cannot be made."""
        space = Workspace(self.gpu, self.most_blocks)
        try:
            yield space
        except BaseException:
            space.close()
            raise
