"""Calls into the compiled library."""

import ctypes
import os
from ctypes import c_float, c_int, c_void_p

import numpy as np

from gpu_kernels.cpu.compiler import build_library, native_flags
from gpu_kernels.errors import BackendUnavailableError
from gpu_kernels.protocol import Diffusion, Sample, Target, empty_hedge_gains, pad_rows
from gpu_kernels.sources import cpu_source
from gpu_kernels.tables import BATCHES, NODES, SITES, SUMS

CHUNK_PAIRS = 1024
MOST_CHUNKS = 64
SIGNATURES = {
    "create_engine": ([*[c_void_p] * 5, c_int, c_int, c_int], c_void_p),
    "destroy_engine": ([c_void_p], None),
    "diffuse": ([c_void_p, c_int], None),
    "predict": ([c_void_p, c_int, c_int, c_float, c_void_p], None),
    "correct": ([c_void_p, c_int, c_float, c_void_p, c_void_p, c_void_p], None),
    "advance": ([c_void_p, c_int, c_void_p], None),
    "sum_payoffs": ([c_void_p, c_void_p, c_int, c_void_p], None),
    "simd_lanes": ([], c_int),
}


def default_threads() -> int:
    chosen = os.environ.get("LSV_THREADS")
    if not chosen:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not chosen.isdecimal() or int(chosen) < 1:
        raise ValueError(f"LSV_THREADS is {chosen!r}; give a whole number from 1, or unset it")
    return int(chosen)


class CpuBackend:
    name = "cpu"

    def __init__(self, threads: int | None = None, target_flags: tuple[str, ...] | None = None) -> None:
        self.threads = threads or default_threads()
        path = build_library(cpu_source(), native_flags() if target_flags is None else target_flags)
        try:
            self.library = ctypes.CDLL(str(path))
        except OSError as error:
            raise BackendUnavailableError(f"the compiled kernels do not load: {error}") from error
        for name, (arguments, result) in SIGNATURES.items():
            function = getattr(self.library, name)
            function.argtypes, function.restype = arguments, result
        self.device = f"CPU, {self.threads} threads of {self.library.simd_lanes()} SIMD lanes"

    def calibrator(self, diffusion: Diffusion, sample: Sample, target: Target) -> "CpuCalibrator":
        return CpuCalibrator(self, diffusion, sample, target)

    def pricer(self, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> "CpuPricer":
        return CpuPricer(self, diffusion, sample, leverage)


class CpuEngine:
    def __init__(
        self, backend: CpuBackend, diffusion: Diffusion, sample: Sample, leverage: np.ndarray, chunks: int
    ) -> None:
        self.library = backend.library
        # The library keeps pointers into these.
        self.tables = [
            np.ascontiguousarray(table)
            for table in (diffusion.dynamics, diffusion.steps, diffusion.factors, leverage, sample.key)
        ]
        addresses = [table.ctypes.data for table in self.tables]
        self.handle = self.library.create_engine(*addresses, sample.particles, chunks, backend.threads)
        if not self.handle:
            raise MemoryError(f"no memory or threads for {sample.particles} particles; use fewer")

    def wait(self) -> None:
        """Every call has finished when it returns."""

    def close(self) -> None:
        self.library.destroy_engine(self.handle)
        self.handle = None


class CpuCalibrator(CpuEngine):
    def __init__(self, backend: CpuBackend, diffusion: Diffusion, sample: Sample, target: Target) -> None:
        chunks = min(-(-sample.pairs // CHUNK_PAIRS), MOST_CHUNKS)
        self.leverage, self.records = target.allocate()
        super().__init__(backend, diffusion, sample, self.leverage, chunks)
        self.target = target
        self.sums = np.zeros((chunks, SUMS, SITES), np.float32)
        self.local_variance = pad_rows(target.local_variance)
        self.addresses = [array.ctypes.data for array in (self.sums, self.local_variance, self.records)]

    def predict(self, step: int) -> None:
        self.library.predict(
            self.handle, step, self.target.estimator, self.target.site_width, self.addresses[0]
        )

    def correct(self, step: int) -> None:
        self.library.correct(self.handle, step, self.target.site_width, *self.addresses)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        return self.leverage[:, :NODES], self.records


class CpuPricer(CpuEngine):
    def __init__(
        self, backend: CpuBackend, diffusion: Diffusion, sample: Sample, leverage: np.ndarray
    ) -> None:
        super().__init__(backend, diffusion, sample, pad_rows(leverage), BATCHES)
        self.gains = empty_hedge_gains(diffusion)

    def advance(self, step: int) -> None:
        self.library.advance(self.handle, step, self.gains.ctypes.data)

    def payoffs(self, strikes: np.ndarray) -> np.ndarray:
        strikes = np.ascontiguousarray(strikes, np.float32)
        sums = np.zeros((BATCHES, len(strikes)))
        self.library.sum_payoffs(self.handle, strikes.ctypes.data, len(strikes), sums.ctypes.data)
        return sums

    def hedge_gains(self) -> np.ndarray:
        return self.gains
