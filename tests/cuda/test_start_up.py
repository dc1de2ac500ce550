"""CUDA is used only if it works, and every way of not working is reported."""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_kernels.cpu.backend import CpuBackend
from gpu_kernels.cuda import backend, device
from gpu_kernels.cuda.parts import BLOCK, DeviceParticles
from gpu_kernels.errors import BackendUnavailableError
from gpu_kernels.tables import BATCHES
from lsv import runtime
from lsv.devices.backends import choose_backend
from lsv.devices.self_check import TOLERANCE, TRIALS, Gap, check_against, full_size_trial
from tests.cuda.cases import calibrate, planted, three_faults


def use_source(monkeypatch, source):
    monkeypatch.setattr(backend, "cuda_source", lambda: source)


def assert_falls_back(*phrases):
    ready, result = runtime.warm_up(), calibrate()
    (notice,) = [notice for notice in result.warnings if notice.code == "backend_fallback"]
    with pytest.raises(BackendUnavailableError) as required:
        runtime.warm_up(require_cuda=True)
    with pytest.raises(BackendUnavailableError) as asked_for:
        calibrate("cuda")
    assert (ready.backend, result.run.backend, runtime.gpu_memory()) == ("cpu", "cpu", None)
    for message in (ready.reason, notice.message, str(required.value), str(asked_for.value)):
        assert all(phrase in message for phrase in phrases), message
    return ready


def test_a_working_gpu_is_checked_and_used(make_cuda):
    ready, result = runtime.warm_up(require_cuda=True), calibrate()
    assert (ready.backend, ready.reason, result.run.backend) == ("cuda", None, "cuda")
    assert ready.self_check.startswith("passed") and "from cpu" in ready.self_check
    assert ready.self_check.endswith("repeats to the bit")
    assert list(ready.seconds) == ["compile_cuda", "self_check", "first_calibration"]
    assert "backend_fallback" not in [notice.code for notice in result.warnings]
    used, total = runtime.gpu_memory()
    assert 0 <= used < total and runtime.gpu_count() >= 1


def test_the_check_runs_once_and_only_when_cuda_is_wanted(cupy, monkeypatch):
    monkeypatch.setattr("lsv.devices.self_check.TRIALS", ())  # the full-size trial remains
    calibrate("cpu")
    assert not cupy.calls
    first, _ = choose_backend("auto")
    assert "predict" in cupy.calls
    cupy.calls.clear()
    assert choose_backend("cuda")[0] is first and not cupy.calls


@pytest.mark.slow
def test_without_a_compiler_numpy_is_the_reference(cupy, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    ready = runtime.warm_up()
    assert ready.backend == "cuda" and "from numpy" in ready.self_check


def test_no_driver(cupy, monkeypatch):
    monkeypatch.setattr(device, "DRIVER_LIBRARY", "libabsent.so.1")
    assert assert_falls_back("no NVIDIA driver").self_check is None
    assert runtime.gpu_count() == 0


def test_no_driver_and_no_compiler(cupy, monkeypatch):
    monkeypatch.setattr(device, "DRIVER_LIBRARY", "libabsent.so.1")
    monkeypatch.setenv("CXX", "no-such-compiler")
    ready = runtime.warm_up()
    assert (
        ready.backend == "numpy" and "no NVIDIA driver" in ready.reason and "no C++ compiler" in ready.reason
    )


def test_no_cupy(cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_falls_back("CuPy does not import", "lsv[cuda]")


def test_no_gpu(cupy):
    cupy.devices = 0
    assert_falls_back("offers no GPU", "cudaErrorNoDevice")
    assert runtime.gpu_count() == 0


def test_only_a_gpu_that_processes_can_share_has_room_for_more_workers(cupy):
    cupy.devices, cupy.in_use = 2, 1000
    assert runtime.gpu_room() == [cupy.capacity - 1000] * 2
    cupy.compute_mode = 3  # cudaComputeModeExclusiveProcess
    assert runtime.gpu_room() == [0, 0]


@pytest.mark.parametrize(
    ("architecture", "phrases"),
    [(61, ("capability 6.1", "7.0 (Volta)")), (110, ("capability 11.0", "NVRTC 12.9", "lsv[cuda13]"))],
)
def test_an_unsupported_gpu(cupy, architecture, phrases):
    cupy.architecture = architecture
    assert_falls_back(*phrases)


@pytest.mark.parametrize(
    ("architecture", "remedy"), [(70, r"lsv\[cuda\]"), (130, "upgrade nvidia-cuda-nvrtc")]
)
def test_a_gpu_that_cuda_13_cannot_serve(architecture, remedy):
    nvrtc = SimpleNamespace(getSupportedArchs=lambda: (75, 110, 121), getVersion=lambda: (13, 5))
    device.check_architecture("GPU", 110, nvrtc)
    with pytest.raises(BackendUnavailableError, match=remedy):
        device.check_architecture("GPU", architecture, nvrtc)


def test_the_real_nvrtc_answers_for_an_architecture():
    import cupy

    device.check_architecture("GPU", 80, cupy.cuda.nvrtc)
    with pytest.raises(BackendUnavailableError, match="cannot compile"):
        device.check_architecture("GPU", 79, cupy.cuda.nvrtc)


def test_a_read_only_cache_folder(cupy, monkeypatch, tmp_path):
    def refuse(**_):
        raise PermissionError(13, "Permission denied", str(tmp_path / "tmp1234"))

    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    cupy.RawModule = refuse
    assert_falls_back(f"cannot be written to {tmp_path} (Permission denied)", "LSV_CACHE_DIR")


def test_a_long_compile_is_announced_while_it_runs(cupy, monkeypatch, caplog):
    def compile_until_announced(**_):
        deadline = time.monotonic() + 10
        while "Compiling the CUDA kernels" not in caplog.text:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return SimpleNamespace(get_function=str)

    monkeypatch.setattr(device, "PATIENCE_SECONDS", 0)
    cupy.RawModule = compile_until_announced
    assert backend.CudaBackend().device == "Host shim, sm_80, 1 GiB"


@pytest.mark.parametrize("groups", [1, BATCHES], ids=["calibration", "repricing"])
def test_the_largest_trial_fills_a_launch_and_loops(cupy, groups):
    cuda = backend.CudaBackend()
    space = SimpleNamespace(most_blocks=cuda.most_blocks, empty=lambda *shape: shape, upload=len)
    space.launch = lambda *arguments: None
    particles = DeviceParticles(space, full_size_trial(cuda.full_launch).sample(0), groups, np.zeros(4))
    tiles = particles.arguments[0][0]
    assert np.prod(particles.grid) == device.MOST_BLOCKS < tiles


@pytest.mark.parametrize(
    ("factors", "verdict"),
    [
        ([1, 1], "passed"),
        ([1.02, 1.02], "at 10,001 particles: it differs from cpu"),
        ([1, 1 + 2**-23], "at 10,001 particles: two runs on the same random numbers differ"),
    ],
    ids=["sound", "wrong", "last bit"],
)
def test_a_fault_that_only_a_full_launch_shows(factors, verdict):
    class Faulty(CpuBackend):
        def calibrator(self, diffusion, sample, target):
            system = super().calibrator(diffusion, sample, target)
            if sample.particles > 8000:
                result, factor = system.result, np.float32(factors.pop(0))
                system.result = lambda: (factor * result()[0], result()[1])
            return system

    passed, report = check_against(Faulty(), choose_backend("cpu")[0], 8000)
    assert verdict in report and passed == (verdict == "passed") and not factors


def test_a_failed_compile(cupy, monkeypatch):
    use_source(monkeypatch, planted("cuda/lanes.h", "fabsf", "undeclared_function"))
    assert_falls_back("do not compile", "undeclared_function")


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        ("cuda/accumulator.h", "height * law.value", "1.03f * height * law.value"),
        ("cuda/repricing.cu", "mass * payoff", "payoff"),
    ],
    ids=["weights 3% high", "payoffs undiscounted"],
)
def test_a_mismatch(cupy, monkeypatch, fault):
    use_source(monkeypatch, planted(*fault))
    assert assert_falls_back("self-check failed", "differs from cpu").self_check.startswith("failed")


@pytest.mark.slow
def test_a_fault_during_the_check(cupy, monkeypatch):
    use_source(monkeypatch, three_faults())
    assert_falls_back("self-check failed", "DeviceFaultError")


def test_a_full_gpu(cupy):
    cupy.capacity = 1000
    assert_falls_back("self-check failed", "too little free memory")


@pytest.mark.parametrize("trial", TRIALS, ids=str)
def test_the_tolerance_lies_well_between_rounding_and_sampling_noise(trial):
    cpu, numpy = choose_backend("cpu")[0], choose_backend("numpy")[0]
    rounding = Gap.between(trial.run(numpy), trial.run(cpu))
    noise = Gap.between(replace(trial, seed=1).run(cpu), trial.run(cpu))
    assert 2 * rounding.leverage < TOLERANCE.leverage < noise.leverage / 3
    assert 2 * rounding.price < TOLERANCE.price < noise.price / 3


@pytest.mark.slow
def test_rounding_leaves_the_largest_trial_well_within_the_tolerance():
    trial = full_size_trial(2 * BLOCK * device.MOST_BLOCKS)
    gap = Gap.between(*(trial.run(choose_backend(name)[0]) for name in ("numpy", "cpu")))
    assert 4 * gap.leverage < TOLERANCE.leverage and 4 * gap.price < TOLERANCE.price


def test_nan_is_never_within_tolerance():
    assert not Gap(float("nan"), 0.0).within(TOLERANCE) and not Gap(0.0, float("nan")).within(TOLERANCE)


def probe_real_cupy(driver, cache):
    script = (
        "import json, sys; from gpu_kernels.cuda import device; from lsv.devices.backends import probe\n"
        f"device.DRIVER_LIBRARY = {driver!r}\n"
        "print(json.dumps([probe('cuda').reason, 'cupy' in sys.modules]))"
    )
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": "", "LSV_CACHE_DIR": str(cache)}
    environment.pop("CUPY_CACHE_DIR", None)
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("driver", "reason", "imported"),
    [("libabsent.so.1", "no NVIDIA driver", False), ("libm.so.6", "offers no GPU", True)],
)
def test_real_cupy_is_imported_only_if_there_is_a_driver(tmp_path, driver, reason, imported):
    said, was_imported = probe_real_cupy(driver, tmp_path)
    assert reason in said
    assert was_imported == (tmp_path / "cupy").is_dir() == imported


@pytest.mark.slow
def test_a_cache_folder_that_cannot_be_made_is_not_taken_for_a_missing_cupy(tmp_path):
    (tmp_path / "file").touch()
    said, _ = probe_real_cupy("libm.so.6", tmp_path / "file" / "cache")
    assert f"cannot be written to {tmp_path}" in said and "install" not in said
