"""The kernels of pricing's paths against the other back ends, on the same random numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lsv
from gpu_kernels.cuda.backend import CudaBackend
from lsv.devices.backends import choose_backend
from lsv.devices.self_check import TOLERANCE, Gap, PathTrial
from tests.cuda.cases import MODELS, RATES, calibrate, skip_self_check, three_faults

EVERY_MODEL = tuple(MODELS.values())
CASES = [
    *(PathTrial((model,), None, 257) for model in EVERY_MODEL),
    *(PathTrial((model,), RATES["hull_white"], 128) for model in EVERY_MODEL),
    PathTrial(EVERY_MODEL[:1], None, 1),
    PathTrial(EVERY_MODEL, None, 301),
    PathTrial(2 * EVERY_MODEL, RATES["vasicek"], 129),
]


@pytest.mark.parametrize("trial", CASES, ids=str)
def test_every_track_of_every_path_agrees(make_cuda, trial):
    found = trial.run(make_cuda())
    for name in ("cpu", "numpy"):
        assert_allclose(found.leverage, trial.run(choose_backend(name)[0]).leverage, rtol=2e-4)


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
    assert "advance_paths" in cupy.calls and (cupy.in_use, cupy.pooled) == (0, 0)


def test_a_stop_is_one_launch_and_one_copy(cupy):
    CASES[0].run(CudaBackend())
    assert cupy.calls[cupy.calls.index("advance_paths") :] == [*["advance_paths", "copy"] * 2, "wait"]


@pytest.mark.slow
def test_a_wrong_bridge_fails_the_self_check(cupy):
    trial = PathTrial(EVERY_MODEL[:1])
    found = trial.run(CudaBackend(three_faults()))
    assert np.isfinite(found.prices).all()
    assert not Gap.between(found, trial.run(choose_backend("cpu")[0])).within(TOLERANCE)
