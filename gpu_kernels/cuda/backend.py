"""Makes the engines, each in a workspace of its own."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gpu_kernels.cuda.device import Device, Workspace
from gpu_kernels.cuda.engines import CudaBasketCalibrator, CudaBasketPricer, CudaCalibrator, CudaPricer
from gpu_kernels.cuda.program import cuda_source
from gpu_kernels.protocol import BasketDiffusion, BlendTarget, Diffusion, Sample, Target

MOST_BLOCKS = 2048  # fills the largest GPUs. It is fixed, as the order of the sums depends on it


class CudaBackend:
    name = "cuda"

    def __init__(self, source: str | None = None, most_blocks: int = MOST_BLOCKS) -> None:
        self.gpu = Device(source or cuda_source())
        self.device = self.gpu.description
        self.most_blocks = most_blocks

    def calibrator(self, diffusion: Diffusion, sample: Sample, target: Target) -> CudaCalibrator:
        with self.workspace() as space:
            return CudaCalibrator(space, self.most_blocks, diffusion, sample, target)

    def pricer(self, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> CudaPricer:
        with self.workspace() as space:
            return CudaPricer(space, self.most_blocks, diffusion, sample, leverage)

    def basket_calibrator(
        self, diffusion: BasketDiffusion, sample: Sample, target: BlendTarget
    ) -> CudaBasketCalibrator:
        with self.workspace() as space:
            return CudaBasketCalibrator(space, self.most_blocks, diffusion, sample, target)

    def basket_pricer(
        self, diffusion: BasketDiffusion, sample: Sample, blend: np.ndarray
    ) -> CudaBasketPricer:
        with self.workspace() as space:
            return CudaBasketPricer(space, self.most_blocks, diffusion, sample, blend)

    @contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """For an engine to own; it is freed here only if the engine cannot be made."""
        space = Workspace(self.gpu)
        try:
            yield space
        except BaseException:
            space.close()
            raise
