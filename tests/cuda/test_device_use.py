"""What the back end asks of the device: launches, waits and memory."""

from contextlib import closing
from dataclasses import replace
from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_kernels.cuda.backend import CudaBackend
from gpu_kernels.cuda.device import Guard
from gpu_kernels.errors import DeviceFaultError, DeviceMemoryError
from gpu_kernels.tables import NODES
from lsv.calibration.particle_method import solve_leverage
from lsv.devices.backends import choose_backend
from lsv.reporter import Reporter
from tests.cuda.cases import HYBRID, calibrate, same_bits, skip_self_check, three_faults
from tests.cuda.stand_in import StandIn


def test_a_calibration_step_is_three_launches_at_most_and_nothing_else(cupy):
    problem, (diffusion, _) = HYBRID.problem(), HYBRID.calibration()
    solve_leverage(problem, problem.surface, CudaBackend(), Reporter(None))
    ends_row = np.diff(diffusion.steps["row"])[diffusion.steps["row"][:-1] < diffusion.steps["row"][-1]]
    assert set(ends_row) == {0, 1}
    loop = [call for ends in ends_row for call in ["predict", "total_rows", "correct"][: 2 + ends]]
    assert cupy.calls[cupy.calls.index("predict") :] == [*loop, "copy", "copy", "wait"]


def test_a_repricing_step_waits_only_for_payoffs(cupy):
    diffusion, _ = HYBRID.repricing()
    diffusion.steps["period"] //= 2
    with closing(CudaBackend().pricer(diffusion, HYBRID.sample(1), np.ones((6, NODES)))) as paths:
        cupy.calls.clear()
        for step in range(3):
            paths.advance(step)
        assert cupy.calls == ["advance", "advance", "total_rows", "advance"]
        cupy.calls.clear()
        paths.payoffs(np.ones(50))
        assert cupy.calls == ["copy", "sum_payoffs", "copy"]


class Cancelled(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["calibration", "repricing"])
def test_cancelling_frees_the_device_while_the_traceback_lives(cupy, monkeypatch, stage):
    def cancel(name, done):
        if name == stage and cupy.in_use:
            raise Cancelled

    skip_self_check(monkeypatch)
    monkeypatch.setattr("lsv.reporter.BATCH_PARTICLE_STEPS", 1)
    with pytest.raises(Cancelled) as caught:
        calibrate("cuda", cancel, steps_per_year=200, particles=100)
    assert caught.traceback and (cupy.in_use, cupy.pooled) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["particles", "repricing_paths"])
def test_running_out_of_memory_names_the_remedy_and_leaves_the_device_usable(cupy, monkeypatch, setting):
    skip_self_check(monkeypatch)
    cuda, _ = choose_backend("cuda")
    before = HYBRID.run(cuda)
    with pytest.raises(DeviceMemoryError, match=rf"lower .*numerics\.{setting}.*cpu back end"):
        calibrate("cuda", **{setting: 10**9})
    assert (cupy.in_use, cupy.pooled) == (0, 0)
    assert same_bits(HYBRID.run(cuda), before)


def test_a_particle_system_that_is_half_made_is_freed(cupy):
    cuda, trial = CudaBackend(), replace(HYBRID, particles=100)
    diffusion, target = trial.calibration()
    with closing(cuda.calibrator(diffusion, trial.sample(0), target)):
        cupy.capacity = cupy.in_use - 1
    with pytest.raises(DeviceMemoryError) as caught:
        cuda.calibrator(diffusion, trial.sample(0), target)
    assert caught.traceback and (cupy.in_use, cupy.pooled) == (0, 0)


@pytest.mark.slow
def test_a_fault_poisons_every_later_run(cupy):
    cuda = CudaBackend(three_faults())
    for _ in range(2):
        with pytest.raises(DeviceFaultError, match="restart the process"):
            HYBRID.run(cuda)


def test_real_cupy_errors_are_translated():
    import cupy

    runtime_error = cupy.cuda.runtime.CUDARuntimeError
    for error, expected in [
        (cupy.cuda.memory.OutOfMemoryError(2**40, 0), DeviceMemoryError),
        (runtime_error(2), DeviceMemoryError),
        (runtime_error(700), DeviceFaultError),
        (KeyError("ours"), KeyError),
    ]:
        with pytest.raises(expected), Guard(cupy):
            raise error


def test_the_stand_in_offers_only_what_real_cupy_has():
    import cupy

    def paths(namespace, prefix):
        for name, value in vars(namespace).items():
            yield from (
                paths(value, (*prefix, name)) if isinstance(value, SimpleNamespace) else [(*prefix, name)]
            )

    functions = [(name,) for name in vars(StandIn) if not name.startswith("_")]
    for path in [*functions, *paths(StandIn().cuda, ("cuda",))]:
        assert callable(reduce(getattr, path, cupy)), path
