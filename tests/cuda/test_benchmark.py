"""The benchmark's comparison of CUDA with the CPU, on cases small enough for the shim."""

import pytest

from gpu_kernels.cuda.backend import CudaBackend
from gpu_kernels.errors import DeviceFaultError
from lsv.devices import backends
from service.commands import benchmark

TINY = {"particles": 2048, "repricing_paths": 1024, "pricing_paths": 128, "max_refinements": 0}
TINY |= {"steps_per_year": 4, "time_grid": "uniform", "horizon": 0.25}


@pytest.fixture
def rows(cupy, monkeypatch):
    cuda = CudaBackend()
    backends._probes["cuda"] = backends.Probe(cuda, None, None, {})
    monkeypatch.setattr(benchmark, "BOOK_YEARS", 0.1)
    monkeypatch.setattr(benchmark, "GREEKS", ["vega"])
    monkeypatch.setattr("lsv.pricing.engine.FEWEST_BATCHES", 4)
    return (
        row
        for row in benchmark.run_cases([backends.probe("cpu").backend, cuda], TINY)
        if row["backend"] == "cuda"
    )


@pytest.mark.slow
def test_every_case_runs_on_cuda_and_agrees(rows):
    found = list(rows)
    assert [row["name"] for row in found] == ["calibration", "hybrid", "basket", "book", "greeks"]
    assert all(row["passed"] and 0 < row["difference"] < benchmark.AGREEMENT / 2 for row in found), found


def test_a_wrong_result_fails_and_a_fault_does_not_end_the_run(rows, monkeypatch):
    def fault(*_):
        raise DeviceFaultError("the GPU failed")

    pricer = CudaBackend.pricer
    monkeypatch.setattr(CudaBackend, "pricer", lambda *given: pricer(*given[:-1], 1.05 * given[-1]))
    wrong = next(rows)
    assert not wrong["passed"] and wrong["difference"] > benchmark.AGREEMENT
    monkeypatch.setattr(CudaBackend, "calibrator", fault)
    failed = next(rows)
    assert not failed["passed"] and "the GPU failed" in failed["error"]
    assert next(rows)["name"] == "basket"
