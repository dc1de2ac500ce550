"""Finds the back ends that work on this machine, once a process."""

from dataclasses import dataclass
from functools import cache

from gpu_kernels.cpu.backend import CpuBackend
from gpu_kernels.errors import BackendUnavailableError
from gpu_kernels.protocol import Backend
from gpu_kernels.reference.backend import NumpyBackend

PREFERENCE = ("cuda", "cpu", "numpy")


@cache
def load_backend(name: str) -> Backend | str:
    """The back end, or the reason why it cannot run."""
    try:
        if name == "cuda":
            raise BackendUnavailableError("not built")
        return CpuBackend() if name == "cpu" else NumpyBackend()
    except BackendUnavailableError as error:
        return str(error)
