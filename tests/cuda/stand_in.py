"""The part of CuPy that the back end uses, on the emulator. It refuses what CuPy would silently misread."""

import re
import struct
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np

from gpu_kernels.cuda.program import find_kernels
from tests.cuda.emulator import BuildError, CrashError, Emulator

NUMBERS = {
    "int": np.int32,
    "unsigned": np.uint32,
    "long long": np.int64,
    "float": np.float32,
    "double": np.float64,
}
LARGEST_GRID, LARGEST_BLOCK, MOST_THREADS = (2**31 - 1, 65535, 65535), (1024, 1024, 64), 1024


class CUDARuntimeError(RuntimeError):
    def __init__(self, status, message):
        super().__init__(message)
        self.status = status


class CUDADriverError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class CompileException(Exception):
    pass


@contextmanager
def runtime_errors():
    try:
        yield
    except CrashError as crash:
        raise CUDARuntimeError(700, f"cudaErrorIllegalAddress: {crash}") from None


class DeviceArray:
    """Contiguous, and with no views or arithmetic: CuPy would pass a view's pointer and drop its strides."""

    def __init__(self, cupy, shape, dtype):
        self.cupy, self.shape, self.dtype, self.address = cupy, shape, np.dtype(dtype), 0
        if self.dtype.kind not in "iuf":
            raise TypeError(f"device arrays hold plain numbers, not {self.dtype}")
        self.nbytes = int(np.prod(shape)) * self.dtype.itemsize
        if cupy.in_use + self.nbytes > cupy.capacity:
            raise OutOfMemoryError(f"Out of memory allocating {self.nbytes:,} bytes")
        cupy.calls.append("allocate")
        if self.nbytes:
            with runtime_errors():
                self.address = cupy.emulator.allocate(self.nbytes)
            cupy.in_use += self.nbytes

    def __del__(self):
        if self.address:
            self.cupy.emulator.free(self.address)
            self.cupy.in_use -= self.nbytes
            self.cupy.pooled += self.nbytes

    def set(self, values):
        if not isinstance(values, np.ndarray) or (values.shape, values.dtype) != (self.shape, self.dtype):
            raise TypeError(f"set needs a NumPy array of {self.dtype} and shape {self.shape}")
        self.cupy.calls.append("copy")
        self.cupy.emulator.write(self.address, values.tobytes())

    def get(self):
        self.cupy.calls.append("copy")
        with runtime_errors():
            data = self.cupy.emulator.read(self.address, self.nbytes)
        return np.frombuffer(data, self.dtype).reshape(self.shape).copy()


class Kernel:
    def __init__(self, cupy, name, parameters, most_threads):
        self.cupy, self.name, self.parameters, self.most_threads = cupy, name, parameters, most_threads

    def __call__(self, grid, block, args):
        if not isinstance(args, tuple) or len(args) != len(self.parameters):
            raise TypeError(f"{self.name} takes a tuple of {len(self.parameters)} arguments")
        grid, block = self._shape(grid, LARGEST_GRID), self._shape(block, LARGEST_BLOCK)
        if np.prod(block) > self.most_threads:
            raise ValueError(f"{self.name} is bounded to {self.most_threads} threads, not {block}")
        arguments = list(map(self._pack, self.parameters, args))
        self.cupy.calls.append(self.name)
        self.cupy.emulator.launch(self.name, grid, block, arguments, self.cupy.reverse)

    def _shape(self, shape, largest):
        whole = (*shape, 1, 1)[:3]
        in_range = all(type(n) is int and 1 <= n <= most for n, most in zip(whole, largest, strict=True))
        if not (isinstance(shape, tuple) and 1 <= len(shape) <= 3 and in_range):
            raise ValueError(f"{self.name} cannot be launched with the shape {shape}")
        return whole

    def _pack(self, parameter, value):
        if not parameter.is_pointer:
            if type(value) is NUMBERS.get(parameter.kind):
                return value.tobytes()
        elif isinstance(value, DeviceArray) and value.dtype == NUMBERS.get(parameter.kind, np.uint8):
            return struct.pack("Q", value.address)
        wanted = parameter.kind + "*" * parameter.is_pointer
        given = f"{type(value).__name__} {getattr(value, 'dtype', '')}"
        raise TypeError(f"{self.name}: {parameter.name} is {wanted}, but was given {given}")


class StandIn:
    """Takes the place of the `cupy` module. `calls` has each launch's name, allocate, copy and wait."""

    def __init__(self):
        # Real CuPy leaves this to load at the first look, which would fail once `cupy` is the stand-in.
        getattr(sys.modules.get("cupyx"), "__file__", None)
        self.emulator, self.calls, self.reverse = None, [], False
        self.devices, self.capacity, self.in_use, self.pooled = 1, 2**30, 0, 0
        self.compute_mode, self.architecture = 0, 80
        runtime = SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            getDeviceCount=self._count,
            getDevice=lambda: 0,
            setDevice=lambda device: None,
            deviceGetAttribute=lambda attribute, device: {20: self.compute_mode}[attribute],
            getDeviceProperties=lambda device: self._properties(),
            memGetInfo=lambda: (self.capacity - self.in_use - self.pooled, self.capacity),
        )
        self.cuda = SimpleNamespace(
            runtime=runtime,
            nvrtc=SimpleNamespace(getSupportedArchs=lambda: (61, 70, 80, 120), getVersion=lambda: (12, 9)),
            driver=SimpleNamespace(CUDADriverError=CUDADriverError),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            get_current_stream=lambda: SimpleNamespace(synchronize=self._wait),
        )

    def RawModule(self, *, code, options):
        assert isinstance(options, tuple) and self.emulator is None, "one module for each stand-in"
        try:
            self.emulator = Emulator(code)
        except BuildError as error:
            raise CompileException(str(error)) from None
        kernels = {
            name: Kernel(self, name, parameters, _launch_bound(code, name))
            for name, parameters in find_kernels(code).items()
        }
        return SimpleNamespace(get_function=kernels.__getitem__)

    def empty(self, shape, dtype):
        return DeviceArray(self, shape, dtype)

    def get_default_memory_pool(self):
        return SimpleNamespace(free_all_blocks=lambda: setattr(self, "pooled", 0))

    def _count(self):
        if not self.devices:
            raise CUDARuntimeError(100, "cudaErrorNoDevice: no CUDA-capable device is detected")
        return self.devices

    def _properties(self):
        major, minor = divmod(self.architecture, 10)
        return {"name": b"Host shim", "major": major, "minor": minor, "totalGlobalMem": self.capacity}

    def _wait(self):
        self.calls.append("wait")
        with runtime_errors():
            self.emulator.wait()


def _launch_bound(source, kernel):
    bound = re.search(rf"__launch_bounds__\((\w+).*\)\s+{kernel}\(", source)
    value = bound and re.search(rf"constexpr int {bound[1]} = (\d+);", source)
    return int(value[1]) if value else MOST_THREADS
