"""Loads the compiled library."""

import ctypes
import os

import numpy as np

from gpu_kernels.cpu import systems
from gpu_kernels.cpu.compiler import build_library, native_flags
from gpu_kernels.cpu.paths import CpuPaths
from gpu_kernels.errors import BackendUnavailableError
from gpu_kernels.paths import PathProgram
from gpu_kernels.protocol import BasketDiffusion, Diffusion, LeverageTarget, LocalCorrTarget, Sample
from gpu_kernels.smiles import SmileTables
from gpu_kernels.sources import join_sources
from gpu_kernels.tables import MOST_DRAWS, SMILE_BLOCK


def default_threads() -> int:
    chosen = os.environ.get("LSV_THREADS")
    if not chosen:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not chosen.isdecimal() or int(chosen) < 1:
        raise ValueError(f"LSV_THREADS is {chosen!r}; give a whole number from 1, or unset it")
    return int(chosen)


class CpuBackend:
    name = "cpu"
    samples_at_once = 1

    def __init__(self, threads: int | None = None, target_flags: tuple[str, ...] | None = None) -> None:
        self.threads = threads or default_threads()
        path = build_library(join_sources("cpu"), native_flags() if target_flags is None else target_flags)
        try:
            self.library = ctypes.CDLL(str(path))
        except OSError as error:
            raise BackendUnavailableError(f"the compiled kernels do not load: {error}") from error
        for name, (arguments, result) in systems.SIGNATURES.items():
            function = getattr(self.library, name)
            function.argtypes, function.restype = arguments, result
        self.host = systems.Host(self.library, self.threads)
        self.device = f"CPU, {self.threads} threads of {self.library.simd_lanes()} SIMD lanes"

    def calibrator(
        self, diffusion: Diffusion, sample: Sample, target: LeverageTarget
    ) -> systems.CpuCalibrator:
        return systems.CpuCalibrator(self.host, diffusion, sample, target)

    def pricer(self, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> systems.CpuPricer:
        return systems.CpuPricer(self.host, diffusion, sample, leverage)

    def basket_calibrator(
        self, diffusion: BasketDiffusion, sample: Sample, target: LocalCorrTarget
    ) -> systems.CpuBasketCalibrator:
        return systems.CpuBasketCalibrator(self.host, diffusion, sample, target)

    def basket_pricer(
        self, diffusion: BasketDiffusion, sample: Sample, local_corr: np.ndarray
    ) -> systems.CpuBasketPricer:
        return systems.CpuBasketPricer(self.host, diffusion, sample, local_corr)

    def paths(
        self, diffusion: Diffusion | BasketDiffusion, table: np.ndarray, program: PathProgram
    ) -> CpuPaths:
        return CpuPaths(self.library, diffusion, table, program)

    def price_smile(self, tables: SmileTables, normals: np.ndarray, log_strikes: np.ndarray) -> np.ndarray:
        """A `SmileKernel`, on the calling thread."""
        (blocks, steps, drivers, block), models = normals.shape, len(tables.level)
        if block != SMILE_BLOCK or steps % SMILE_BLOCK or drivers > 2 or steps * drivers > MOST_DRAWS:
            raise ValueError(f"the kernel cannot take normals of shape {normals.shape}")
        arrays = [np.ascontiguousarray(each, float) for each in (*tables, normals, log_strikes)]
        results = np.empty((len(log_strikes), models + steps))
        addresses = (array.ctypes.data for array in (*arrays, results))
        if not self.library.price_smile(*addresses, models, blocks * block, steps, drivers, len(log_strikes)):
            raise MemoryError("no memory to price a smile")
        return results
