"""The shim and the stand-in pass the real kernels, and catch broken ones."""

import numpy as np
import pytest

from gpu_kernels.cuda import parts, systems
from gpu_kernels.cuda.backend import CudaBackend
from gpu_kernels.errors import DeviceFaultError
from lsv.devices.backends import choose_backend
from lsv.devices.self_check import TOLERANCE, TRIALS, Gap
from tests.cuda.cases import HYBRID, planted, same_bits, three_faults


def in_both_orders(cupy, cuda, trial):
    outcomes = []
    for cupy.reverse in (False, True):
        outcomes.append(trial.run(cuda))
    return outcomes


@pytest.mark.parametrize("trial", TRIALS, ids=str)
def test_the_order_of_threads_and_blocks_changes_no_bit(cupy, trial):
    assert same_bits(*in_both_orders(cupy, CudaBackend(most_blocks=5), trial))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "barrier", "without"),
    [
        ("cuda/calibration.cu", "(by_warp[warp]);\n    __syncthreads();", "(by_warp[warp]);"),
        ("cuda/accumulator.h", "(in_wings);\n        __syncwarp();", "(in_wings);"),
    ],
    ids=["block", "warp"],
)
def test_a_missing_barrier_is_caught(cupy, file, barrier, without):
    outcomes = in_both_orders(cupy, CudaBackend(planted(file, barrier, without)), HYBRID)
    expected = HYBRID.run(choose_backend("cpu")[0])
    assert not all(Gap.between(found, expected).within(TOLERANCE) for found in outcomes)


@pytest.mark.slow
def test_an_overread_is_caught(cupy):
    with pytest.raises(DeviceFaultError, match="heap-buffer-overflow"):
        HYBRID.run(CudaBackend(three_faults()))


@pytest.mark.parametrize(
    ("module", "name", "wrong"),
    [(systems, "float32", float), (systems, "int32", int), (parts, "int64", np.int32)],
)
def test_a_wrong_argument_type_in_the_back_end_is_caught(cupy, monkeypatch, module, name, wrong):
    monkeypatch.setattr(module, name, wrong)
    with pytest.raises(TypeError, match=f"but was given {wrong.__name__}"):
        HYBRID.run(CudaBackend())


FAULTY = """
extern "C" __global__ void divergent(float* out) { if (threadIdx.x < 32) __syncthreads(); }
extern "C" __global__ void bad_index(float* out) { out[0] = int(out[1]); }
extern "C" __global__ void past_shared(float* out) {
    __shared__ float row[32];
    float* volatile start = row;
    out[0] = start[threadIdx.x];
}
extern "C" __global__ void unset_shared(float* out) {
    __shared__ volatile float value;
    out[0] = value;
}
constexpr int BOUND = 64;
extern "C" __global__ void __launch_bounds__(BOUND) bounded(float* out, int count) {}
"""


@pytest.mark.parametrize(
    ("kernel", "report"),
    [("divergent", "divergent barrier"), ("bad_index", "nan is outside"), ("past_shared", "buffer-overflow")],
)
def test_undefined_behaviour_stops_the_device(cupy, kernel, report):
    launch, out = cupy.RawModule(code=FAULTY, options=()).get_function(kernel), cupy.empty((2,), np.float32)
    launch((1,), (64,), (out,))
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match=report):
        out.get()


def test_unset_shared_memory_reads_as_nan(cupy):
    module, out = cupy.RawModule(code=FAULTY, options=()), cupy.empty((1,), np.float32)
    out.set(np.zeros(1, np.float32))
    module.get_function("unset_shared")((1,), (32,), (out,))
    assert np.isnan(out.get()[0])


def test_the_stand_in_refuses_what_cupy_would_misread(cupy):
    launch = cupy.RawModule(code=FAULTY, options=()).get_function("bounded")
    out, count = cupy.empty((2,), np.float32), np.int32(2)
    launch((1,), (64,), (out, count))
    for arguments in [
        (out,),
        (np.zeros(2, np.float32), count),
        (cupy.empty((2,), np.float64), count),
        (out, out),
    ]:
        with pytest.raises(TypeError):
            launch((1,), (64,), arguments)
    for grid, block in [((0,), (64,)), ((1, 65536), (64,)), ((1,), (128,)), ([1], (64,))]:
        with pytest.raises(ValueError):
            launch(grid, block, (out, count))
