"""The only module that touches CuPy: finding the GPU, its memory, launches, and what their failures mean.

CuPy checks no kernel argument. Pass only `Buffer`s and NumPy scalars of the parameter's exact type.
"""

import ctypes
import importlib
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Timer
from types import ModuleType, TracebackType
from typing import Any

import numpy as np

from gpu_kernels.cuda.program import OPTIONS, find_kernels
from gpu_kernels.errors import BackendUnavailableError, DeviceFaultError, DeviceMemoryError, NoDeviceError

DRIVER_LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
OUT_OF_MEMORY = 2  # the same status in the driver's API and the runtime's
OLD_DRIVER = 35  # cudaErrorInsufficientDriver
OLDEST_ARCHITECTURE = 70  # Volta, the first with __match_any_sync
MOST_BLOCKS = 2048  # fills the largest GPUs. It is fixed, as the order of the sums depends on it
COMPUTE_MODE, DEFAULT_MODE = 20, 0  # cudaDevAttrComputeMode, and its value when processes may share a GPU
PATIENCE_SECONDS = 1.0  # CuPy does not say whether it has the kernels cached; after this long it has not
Shape = tuple[int, ...]

_log = logging.getLogger("lsv.kernels")


def import_cupy() -> ModuleType:
    """Looks for the driver first, which is far quicker than importing CuPy."""
    try:
        ctypes.CDLL(DRIVER_LIBRARY)
    except OSError:
        raise NoDeviceError(f"no NVIDIA driver was found ({DRIVER_LIBRARY} does not load)") from None
    if folder := os.environ.get("LSV_CACHE_DIR"):
        os.environ.setdefault("CUPY_CACHE_DIR", str(Path(folder) / "cupy"))
    try:
        return importlib.import_module("cupy")
    except Exception as error:
        missing = f"CuPy does not import ({_brief(error)}); install it with pip install 'lsv[cuda]'"
        raise BackendUnavailableError(_about_cache(error) or missing) from error


def _about_cache(error: Exception) -> str | None:
    """If the error is from CuPy's cache folder, which it makes on import and writes to on compiling."""
    if not (isinstance(error, OSError) and isinstance(error.filename, str)):
        return None
    folder = Path(os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy" / "kernel_cache").absolute()
    path = Path(error.filename).absolute()
    if not (path.is_relative_to(folder) or folder.is_relative_to(path)):
        return None
    return (
        f"the kernels cannot be written to {folder} ({error.strerror}); "
        "set LSV_CACHE_DIR, or CUPY_CACHE_DIR if you use that, to a writable folder"
    )


def count_devices() -> int:
    """At least 1, or raises `BackendUnavailableError`."""
    runtime = import_cupy().cuda.runtime
    try:
        count = int(runtime.getDeviceCount())
    except RuntimeError as error:
        is_old = getattr(error, "status", None) == OLD_DRIVER
        remedy = "; lsv[cuda] needs a driver for CUDA 12, and lsv[cuda13] one for CUDA 13" if is_old else ""
        raise NoDeviceError(f"the NVIDIA driver offers no GPU ({_brief(error)}){remedy}") from error
    if not count:
        raise NoDeviceError("the NVIDIA driver offers no GPU; check CUDA_VISIBLE_DEVICES")
    return count


def shareable_bytes(index: int) -> int:
    """The free memory of a GPU that several processes can use at once, or else 0. It becomes current."""
    runtime = import_cupy().cuda.runtime
    try:
        if runtime.deviceGetAttribute(COMPUTE_MODE, index) != DEFAULT_MODE:
            return 0
        runtime.setDevice(index)
        return int(runtime.memGetInfo()[0])
    except RuntimeError:
        return 0


def check_architecture(name: str, architecture: int, nvrtc: ModuleType) -> None:
    """Refuses a GPU that the kernels, or the installed NVRTC, cannot serve."""
    gpu = f"the {name} has compute capability {architecture / 10:.1f}"
    if architecture < OLDEST_ARCHITECTURE:
        raise BackendUnavailableError(
            f"{gpu}, and the kernels need {OLDEST_ARCHITECTURE / 10:.1f} (Volta) or later; "
            "choose another GPU with CUDA_VISIBLE_DEVICES, or use the cpu back end"
        )
    known, (major, minor) = nvrtc.getSupportedArchs(), nvrtc.getVersion()
    if architecture in known:
        return
    if architecture < min(known):
        remedy = "uninstall cupy-cuda13x, and run pip install 'lsv[cuda]'"
    elif major < 13:
        remedy = "uninstall cupy-cuda12x, and run pip install 'lsv[cuda13]'"
    else:
        remedy = "upgrade nvidia-cuda-nvrtc and cupy-cuda13x"
    raise BackendUnavailableError(f"{gpu}, for which NVRTC {major}.{minor} cannot compile; {remedy}")


def _brief(error: BaseException) -> str:
    return " ".join(str(error).replace("==", "").split())[:500] or type(error).__name__


class Guard:
    """A `with` block around CuPy calls, which turns their failures into those of `gpu_kernels.errors`."""

    def __init__(self, cupy: ModuleType) -> None:
        self.cuda_errors = (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError)
        self.memory_error = cupy.cuda.memory.OutOfMemoryError
        self.faulted = False

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type | None, error: Any, traceback: TracebackType | None) -> None:
        if error is None:
            return
        from_cuda = isinstance(error, self.cuda_errors)
        if isinstance(error, self.memory_error) or (from_cuda and error.status == OUT_OF_MEMORY):
            raise DeviceMemoryError(
                f"the GPU has too little free memory ({_brief(error)}); "
                "lower numerics.particles and numerics.repricing_paths, or use the cpu back end"
            ) from error
        if from_cuda:
            self.faulted = True
            raise DeviceFaultError(
                f"the GPU failed ({_brief(error)}); restart the process, or use the cpu back end"
            ) from error


class Device:
    """The current GPU, with every kernel of `source` compiled for it."""

    def __init__(self, source: str) -> None:
        count_devices()
        self.cupy = cupy = import_cupy()
        self.guard = Guard(cupy)
        names = find_kernels(source)
        notice = Timer(
            PATIENCE_SECONDS, _log.warning, ["Compiling the CUDA kernels, once. That takes some seconds."]
        )
        try:
            found = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
            model, architecture = found["name"].decode(errors="replace"), 10 * found["major"] + found["minor"]
            check_architecture(model, architecture, cupy.cuda.nvrtc)
            cupy.cuda.runtime.memGetInfo()  # Makes the context, whose seconds are no sign of a compile.
            notice.start()
            module = cupy.RawModule(code=source, options=OPTIONS)
            self.kernels = {name: module.get_function(name) for name in names}
        except BackendUnavailableError:
            raise
        # A missing NVRTC or header, and a GPU that is taken, each raise something different.
        except Exception as error:
            failed = f"the kernels do not compile or load: {_brief(error)}"
            raise BackendUnavailableError(_about_cache(error) or failed) from error
        finally:
            notice.cancel()
        self.description = f"{model}, sm_{architecture}, {found['totalGlobalMem'] / 2**30:.0f} GiB"

    def memory(self) -> tuple[int, int]:
        """Bytes in use by all processes, and in all."""
        with self.guard:
            free, total = self.cupy.cuda.runtime.memGetInfo()
        return total - free, total


class Buffer:
    """Device memory that its workspace can take back, whoever still refers to the buffer."""

    def __init__(self, array: Any) -> None:
        self.array = array


class Workspace:
    """One particle system's memory and launches, in order on the current stream."""

    def __init__(self, device: Device, most_blocks: int = MOST_BLOCKS) -> None:
        self.most_blocks = most_blocks
        self.cupy, self.kernels, self.guard = device.cupy, device.kernels, device.guard
        self.buffers: list[Buffer] = []

    def empty(self, *shape: int, dtype: type = np.float32) -> Buffer:
        with self.guard:
            self.buffers.append(Buffer(self.cupy.empty(shape, dtype)))
        return self.buffers[-1]

    @contextmanager
    def temporaries(self) -> Iterator["Workspace"]:
        """Buffers that are made in this block go back to CuPy's pool at its end, for the next to use."""
        kept = len(self.buffers)
        yield self
        while len(self.buffers) > kept:
            self.buffers.pop().array = None

    def upload(self, values: np.ndarray) -> Buffer:
        """Numbers, as single precision."""
        buffer = self.empty(*values.shape)
        self.write(buffer, values)
        return buffer

    def upload_records(self, records: np.ndarray) -> Buffer:
        """The kernels' structs, as bytes: CuPy's support for structured types is partial."""
        buffer = self.empty(records.nbytes, dtype=np.uint8)
        self.write(buffer, np.frombuffer(records.tobytes(), np.uint8))
        return buffer

    def upload_table(self, table: np.ndarray) -> Buffer:
        """Structs, or numbers of the kernel's own type."""
        if table.dtype.names:
            return self.upload_records(table)
        buffer = self.empty(*table.shape, dtype=table.dtype.type)
        self.write(buffer, table)
        return buffer

    def write(self, buffer: Buffer, values: np.ndarray) -> None:
        if values.size:
            with self.guard:
                buffer.array.set(np.ascontiguousarray(values, buffer.array.dtype))

    def read(self, buffer: Buffer) -> np.ndarray:
        with self.guard:
            return buffer.array.get()

    def launch(self, kernel: str, grid: Shape, block: Shape, *arguments: Buffer | np.generic) -> None:
        with self.guard:
            self.kernels[kernel](
                grid,
                block,
                tuple([given.array if isinstance(given, Buffer) else given for given in arguments]),
            )

    def wait(self) -> None:
        with self.guard:
            self.cupy.cuda.get_current_stream().synchronize()

    def close(self) -> None:
        """Gives the memory back to the driver, not only to CuPy's pool."""
        while self.buffers:
            self.buffers.pop().array = None
        if not self.guard.faulted:
            # After a cancellation work is still queued, and its fault must not be left for the next run.
            self.wait()
            with self.guard:
                self.cupy.get_default_memory_pool().free_all_blocks()
