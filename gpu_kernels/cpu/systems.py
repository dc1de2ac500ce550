"""The protocol's particle systems, as calls into the compiled library."""

import ctypes
from abc import ABC, abstractmethod
from ctypes import c_bool, c_float, c_int, c_void_p
from dataclasses import dataclass

import numpy as np

from gpu_kernels.protocol import (
    BasketDiffusion,
    Diffusion,
    LeverageTarget,
    LocalCorrTarget,
    Sample,
    empty_basket_gains,
    empty_hedge_gains,
    pad_rows,
)
from gpu_kernels.tables import BATCHES, CHANNELS, ESTIMATION_NODES, NODES, SUMS

CHUNK_PAIRS = 1024
MOST_CHUNKS = 64
SIGNATURES = {
    "simd_lanes": ([], c_int),
    "create_system": ([*[c_void_p] * 5, c_int, c_int, c_int], c_void_p),
    "destroy_system": ([c_void_p], None),
    "predict": ([c_void_p, c_int, c_int, c_int, c_float, c_void_p], None),
    "correct": ([c_void_p, c_int, c_float, *[c_void_p] * 3], None),
    "advance": ([c_void_p, c_int, c_int, c_void_p], None),
    "sum_payoffs": ([c_void_p, c_void_p, c_int, c_void_p], None),
    "create_basket_system": ([*[c_void_p] * 11, c_int, c_int, c_int], c_void_p),
    "destroy_basket_system": ([c_void_p], None),
    "predict_basket": ([c_void_p, c_int, c_void_p], None),
    "correct_basket": ([c_void_p, c_int, c_int, *[c_void_p] * 5], None),
    "advance_basket": ([c_void_p, c_int, c_int, c_void_p], None),
    "sum_basket_payoffs": ([c_void_p, c_int, c_void_p, c_int, c_void_p], None),
    "price_smile": ([*[c_void_p] * 6, *[c_int] * 5], c_bool),
}


@dataclass(frozen=True)
class Host:
    library: ctypes.CDLL
    threads: int


class CpuSystem:
    def __init__(self, host: Host, kind: str, tables: list[np.ndarray], sample: Sample, chunks: int) -> None:
        self.library, self.destroy = host.library, getattr(host.library, f"destroy_{kind}")
        # The library keeps pointers into these.
        self.tables = [np.ascontiguousarray(table) for table in (*tables, sample.key)]
        create = getattr(host.library, f"create_{kind}")
        self.handle = create(*_addresses(*self.tables), sample.particles, chunks, host.threads)
        if not self.handle:
            raise MemoryError(f"no memory or threads for {sample.particles} particles; use fewer")

    def wait(self) -> None:
        """Every call has finished when it returns."""

    def close(self) -> None:
        self.destroy(self.handle)
        self.handle = None

    def _sum_payoffs(self, function: str, strikes: np.ndarray, *which: int) -> np.ndarray:
        self.wait()
        strikes, sums = np.ascontiguousarray(strikes, np.float32), np.zeros((BATCHES, len(strikes)))
        getattr(self.library, function)(
            self.handle, *which, strikes.ctypes.data, len(strikes), sums.ctypes.data
        )
        return sums


class QueuingSystem(CpuSystem, ABC):
    """Steps wait until their results are wanted. Each would otherwise fetch all particles from memory."""

    queued = range(0)

    @abstractmethod
    def _run(self, first: int, last: int) -> None: ...

    def _queue(self, step: int) -> None:
        self.queued = range(self.queued.start if self.queued else step, step + 1)

    def wait(self) -> None:
        if self.queued:
            self._run(self.queued[0], self.queued[-1])
        self.queued = range(0)


class CpuCalibrator(QueuingSystem):
    def __init__(self, host: Host, diffusion: Diffusion, sample: Sample, target: LeverageTarget) -> None:
        self.leverage, self.records = target.allocate()
        tables = [diffusion.process, diffusion.steps, diffusion.factors, self.leverage]
        super().__init__(host, "system", tables, sample, _chunks(sample))
        self.estimator, self.smoothing_width = target.estimator, target.smoothing_width
        self.sums = np.zeros((_chunks(sample), SUMS, ESTIMATION_NODES), np.float32)
        self.local_variance = pad_rows(target.local_variance)
        self.addresses = _addresses(self.sums, self.local_variance, self.records)

    def predict(self, step: int) -> None:
        self._queue(step)

    def _run(self, first: int, last: int) -> None:
        self.library.predict(
            self.handle, first, last, self.estimator, self.smoothing_width, self.addresses[0]
        )

    def correct(self, step: int) -> None:
        self.wait()
        self.library.correct(self.handle, step, self.smoothing_width, *self.addresses)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        return self.leverage[:, :NODES], self.records


class CpuPricer(QueuingSystem):
    def __init__(self, host: Host, diffusion: Diffusion, sample: Sample, leverage: np.ndarray) -> None:
        tables = [diffusion.process, diffusion.steps, diffusion.factors, pad_rows(leverage)]
        super().__init__(host, "system", tables, sample, BATCHES)
        self.gains = empty_hedge_gains(diffusion)

    def advance(self, step: int) -> None:
        self._queue(step)

    def _run(self, first: int, last: int) -> None:
        self.library.advance(self.handle, first, last, self.gains.ctypes.data)

    def payoffs(self, strikes: np.ndarray) -> np.ndarray:
        return self._sum_payoffs("sum_payoffs", strikes)

    def hedge_gains(self) -> np.ndarray:
        self.wait()
        return self.gains


class CpuBasketCalibrator(CpuSystem):
    def __init__(
        self, host: Host, diffusion: BasketDiffusion, sample: Sample, target: LocalCorrTarget
    ) -> None:
        self.local_corrs, self.records = target.allocate()
        tables = [*diffusion.tables(), self.local_corrs, diffusion.start()]
        super().__init__(host, "basket_system", tables, sample, _chunks(sample))
        self.sums = np.zeros((_chunks(sample), CHANNELS, SUMS, ESTIMATION_NODES), np.float32)
        self.local_variance = pad_rows(target.local_variance)
        self.addresses = _addresses(self.sums, self.local_variance, *self.local_corrs, self.records)

    def predict(self, step: int) -> None:
        self.library.predict_basket(self.handle, step, self.addresses[0])

    def correct(self, step: int) -> None:
        self.library.correct_basket(self.handle, step, len(self.local_variance), *self.addresses)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        return self.local_corrs[..., :NODES], self.records


class CpuBasketPricer(CpuSystem):
    def __init__(
        self, host: Host, diffusion: BasketDiffusion, sample: Sample, local_corr: np.ndarray
    ) -> None:
        tables = [*diffusion.tables(), pad_rows(local_corr), diffusion.start()]
        super().__init__(host, "basket_system", tables, sample, BATCHES)
        self.first_fields, self.gains = diffusion.first_fields, empty_basket_gains(diffusion)

    def advance(self, step: int) -> None:
        self.library.advance_basket(self.handle, step, self.gains.shape[1], self.gains.ctypes.data)

    def payoffs(self, member: int, strikes: np.ndarray) -> np.ndarray:
        return self._sum_payoffs("sum_basket_payoffs", strikes, self.first_fields[member])

    def hedge_gains(self) -> np.ndarray:
        return self.gains


def _chunks(sample: Sample) -> int:
    return min(-(-sample.pairs // CHUNK_PAIRS), MOST_CHUNKS)


def _addresses(*arrays: np.ndarray) -> list[int]:
    return [array.ctypes.data for array in arrays]
