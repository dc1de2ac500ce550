import ctypes.util
import sys
from functools import partial

import pytest

from gpu_kernels.cuda import device
from gpu_kernels.cuda.backend import CudaBackend
from lsv.devices import backends
from lsv.runtime import gpu_count, is_cuda_required
from tests.cuda.stand_in import StandIn


@pytest.fixture(autouse=True)
def linux_only():
    if sys.platform != "linux" and not is_cuda_required():
        pytest.skip("NVRTC's wheels and the shim need Linux")


@pytest.fixture
def cupy(monkeypatch):
    """A machine with a driver and one emulated GPU, on which no back end has been looked for yet."""
    stand_in = StandIn()
    monkeypatch.setitem(sys.modules, "cupy", stand_in)
    monkeypatch.setattr(device, "DRIVER_LIBRARY", ctypes.util.find_library("c"))
    monkeypatch.setattr(backends, "_probes", {})
    # The self-check's largest trial follows the launch size, and the shim is slow.
    monkeypatch.setitem(backends.BACKENDS, "cuda", partial(CudaBackend, most_blocks=12))
    yield stand_in
    if stand_in.emulator:
        stand_in.emulator.close()


@pytest.fixture(params=["shim", "gpu"] if is_cuda_required() or gpu_count() else ["shim"])
def make_cuda(request):
    """`CudaBackend`, on the shim and then on a real GPU if there is one or must be."""
    if request.param == "shim":
        request.getfixturevalue("cupy")
    return CudaBackend
