"""The back ends by name, best first."""

from collections.abc import Callable

from gpu_kernels.cpu.backend import CpuBackend
from gpu_kernels.cuda.backend import CudaBackend
from gpu_kernels.protocol import Backend
from gpu_kernels.reference.backend import NumpyBackend

# Each compiles its kernels, or raises BackendUnavailableError with the reason why it cannot run.
BACKENDS: dict[str, Callable[[], Backend]] = {"cuda": CudaBackend, "cpu": CpuBackend, "numpy": NumpyBackend}
