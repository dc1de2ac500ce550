"""The kernels of pricing's paths against the other back ends, on the same random numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lsv
from gpu_kernels.cuda.backend import CudaBackend
from gpu_kernels.cuda.device import MOST_BLOCKS, Workspace
from lsv.calibration.defaults import PRICING_PATHS
from lsv.devices.backends import choose_backend
from lsv.devices.self_check import TOLERANCE, Gap, PathTrial
from tests.cuda.cases import MODELS, RATES, calibrate, skip_self_check, three_faults
from tests.cuda.stand_in import DeviceArray
from tests.pricing.cases import estimates
from tests.pricing.test_language import assert_random_scripts_agree

EVERY_MODEL = tuple(MODELS.values())
CASES = [
    *(PathTrial((model,), RATES["deterministic"], 257) for model in EVERY_MODEL),
    *(PathTrial((model,), RATES["hull_white"], 128) for model in EVERY_MODEL),
    *(PathTrial((model,), RATES["two"], 129) for model in EVERY_MODEL[1::3]),
    PathTrial(EVERY_MODEL[:1], RATES["deterministic"], 1),
    PathTrial(EVERY_MODEL, RATES["deterministic"], 301),
    PathTrial(2 * EVERY_MODEL, RATES["vasicek"], 129),
]


@pytest.mark.parametrize("trial", CASES, ids=str)
def test_every_track_of_every_path_agrees(make_cuda, trial):
    found = trial.run(make_cuda())
    for name in ("cpu", "numpy"):
        assert_allclose(found.leverage, trial.run(choose_backend(name)[0]).leverage, rtol=2e-4)


def test_a_tape_that_is_recorded_in_stretches_gives_the_same_gradient(make_cuda, monkeypatch):
    trial = PathTrial(EVERY_MODEL[:2], RATES["deterministic"], 130)
    expected = trial.run(choose_backend("cpu")[0]).leverage
    monkeypatch.setattr("gpu_kernels.cuda.paths.MOST_FLOATS", 2**18)
    monkeypatch.setattr("gpu_kernels.reference.paths.MOST_VALUES", 2**17)
    for backend in (make_cuda(), choose_backend("numpy")[0]):
        assert_allclose(trial.run(backend).leverage, expected, rtol=2e-4)


@pytest.mark.slow
def test_greeks_agree(cupy, monkeypatch):
    skip_self_check(monkeypatch)
    monkeypatch.setattr("lsv.risk.particle_sweep.MOST_PARTICLES", 64)
    monkeypatch.setattr("lsv.risk.recalibration.FEWEST_PARTICLES", 128)
    for name in ("ramps.PROBING_PATHS", "ramps.CHECKING_PATHS", "tangents.PILOT_PATHS"):
        monkeypatch.setattr(f"lsv.risk.{name}", 256)
    result, trade = (
        calibrate("cpu"),
        lsv.Barrier(expiry=0.02, strike=100, option="call", knock="out", lower=97),
    )
    found, *others = (
        result.price([trade], ["delta", "vega"], paths=128, backend=name).trades[0].greeks
        for name in ("cuda", "cpu", "numpy")
    )
    assert found["vega"].method == "adjoint" and (cupy.in_use, cupy.pooled) == (0, 0)
    for own in others:
        assert_allclose(*([greek.value for greek in each.values()] for each in (found, own)), rtol=0.01)


@pytest.mark.slow
def test_prices_and_paths_agree_and_leave_the_device_empty(cupy, monkeypatch):
    skip_self_check(monkeypatch)
    result = calibrate("cpu")
    trades = [
        lsv.Touch(expiry=0.1, lower=93, upper=106, pays_on="no_touch"),
        lsv.Asian(fixings=[0, 0.03, 0.08], strike=100, option="call"),
    ]
    found, expected = (result.price(trades, paths=640, backend=name).trades for name in ("cuda", "cpu"))
    assert_allclose([trade.price for trade in found], [trade.price for trade in expected], rtol=2e-4)
    assert_allclose(*(next(result.simulate([0.1], 300, backend=name)) for name in ("cuda", "cpu")), rtol=1e-4)
    assert "run_paths" in cupy.calls and (cupy.in_use, cupy.pooled) == (0, 0)


def test_random_scripts_pay_what_python_makes_of_them(make_cuda):
    assert_random_scripts_agree(make_cuda(), 80, 37)


def test_launches_and_copies_do_not_grow_with_the_fixings(cupy, monkeypatch):
    skip_self_check(monkeypatch)
    result, copied, get = calibrate("cpu"), [], DeviceArray.get
    monkeypatch.setattr(DeviceArray, "get", lambda array: copied.append(array.nbytes) or get(array))

    def use(fixings):
        del cupy.calls[:], copied[:]
        trade = lsv.Asian(fixings=np.linspace(0, 0.02, fixings), strike=100, option="call")
        result.price([trade], paths=100, backend="cuda")
        return list(cupy.calls), sum(copied)

    use(3)  # The first pricing also calibrates the replicas.
    calls, size = use(3)
    assert (calls, size) == use(30)
    assert calls.count("run_paths") == 3 + 8  # the price, two for the wings, and one for each replica
    assert size == 4 * 32 * 2 * 8


def test_a_default_pricing_is_one_launch_of_every_block(cupy, monkeypatch):
    launches = []
    monkeypatch.setattr(
        Workspace, "launch", lambda _, name, grid, *__: launches.append((name, np.prod(grid)))
    )
    monkeypatch.setattr(Workspace, "read", lambda _, buffer: np.ones(buffer.array.shape))
    estimates(
        calibrate("cpu"),
        [lsv.European(expiry=0.1, strike=100, option="call")],
        backend=CudaBackend(),
        paths=PRICING_PATHS,
    )
    assert launches == [("run_paths", MOST_BLOCKS), ("total_samples", 32)]


@pytest.mark.slow
def test_a_wrong_bridge_fails_the_self_check(cupy):
    trial = PathTrial(EVERY_MODEL[:1])
    found = trial.run(CudaBackend(three_faults()))
    assert np.isfinite(found.prices).all()
    assert not Gap.between(found, trial.run(choose_backend("cpu")[0])).within(TOLERANCE)
