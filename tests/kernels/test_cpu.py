"""The compiled back end against NumPy on the same random numbers, and how it is built."""

import platform
from itertools import product

import numpy as np
import pytest

import lsv
from gpu_kernels.cpu import compiler
from gpu_kernels.cpu.backend import CpuBackend
from gpu_kernels.reference.backend import NumpyBackend
from gpu_kernels.reference.smiles import price_smile
from gpu_kernels.smiles import SmileTables
from lsv.devices import backends
from lsv.devices.self_check import TOLERANCE, TRIALS, Gap, Trial
from tests.cases import MODELS, message, quick, skewed_market
from tests.cuda.cases import RATES

WEIGHTS = [*product(("exact", "lognormal"), ("grid", "none")), ("kernel", "grid")]
CASES = [
    pytest.param(model, rates, weights, marks=[pytest.mark.slow] * (rates == "two"))
    for model, rates, weights in product(MODELS, ("deterministic", "hull_white", "two"), WEIGHTS)
    if (model, weights[0]) != ("heston", "lognormal")
]


@pytest.fixture(scope="module")
def cpu():
    return CpuBackend(threads=2)


@pytest.mark.parametrize(("model", "rates", "weights"), CASES)
def test_cpu_and_numpy_agree(cpu, model, rates, weights):
    trial = Trial(MODELS[model], RATES[rates], *weights, particles=4099)
    found, expected = trial.run(cpu), trial.run(NumpyBackend())
    assert Gap.between(found, expected).within(TOLERANCE)
    # The outermost nodes feel the CPU's cut-off of each weight at four standard deviations. The rest
    # agree within 1 bp of a 20% vol.
    assert np.quantile(np.abs(found.leverage / expected.leverage - 1), 0.9) < 5e-4


@pytest.mark.parametrize("trial", TRIALS, ids=str)
def test_the_number_of_threads_changes_no_bit(cpu, trial):
    many = type(trial)(**vars(trial) | {"particles": 20_001})
    expected = many.run(cpu)
    for threads in (1, 5):
        found = many.run(CpuBackend(threads))
        assert np.array_equal(found.leverage, expected.leverage) and np.array_equal(
            found.prices, expected.prices
        )


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "lanes"), [((), 4), (("-mavx2", "-mfma"), 8)], ids=["portable", "avx2"])
def test_narrower_instruction_sets_agree(cpu, flags, lanes):
    if lanes > cpu.library.simd_lanes() or (flags and platform.machine() != "x86_64"):
        pytest.skip("this processor has no AVX2")
    other = CpuBackend(2, flags)
    assert other.library.simd_lanes() == lanes
    for trial in TRIALS:
        assert Gap.between(trial.run(other), trial.run(cpu)).within(TOLERANCE)
    smile = random_smile(2, 16)
    assert other.price_smile(*smile) == pytest.approx(price_smile(*smile), rel=1e-7, abs=1e-11)


def random_smile(drivers, steps):
    generator = np.random.default_rng(0)
    level = np.log(0.2 / np.sqrt(steps)) + 0.1 * generator.standard_normal((3, steps))
    loads = 0.1 * generator.standard_normal((3, steps, drivers))
    loads[2] = 0.0
    weights = generator.uniform(-0.5, 0.5, (3, steps, 2, drivers + 2))
    weights[0, :, 1] = 0.6 * np.eye(drivers + 2)[-1]
    normals = generator.standard_normal((65, steps, drivers, 8))
    return SmileTables(level, loads, weights), normals, np.array([-2.0, -0.4, -0.01, 0.0, 0.3, 1.5])


@pytest.mark.parametrize(("drivers", "steps"), [(1, 8), (1, 64), (2, 32)])
def test_smiles_are_priced_as_in_numpy(cpu, drivers, steps):
    smile = random_smile(drivers, steps)
    assert cpu.price_smile(*smile) == pytest.approx(price_smile(*smile), rel=1e-7, abs=1e-11)


@pytest.mark.parametrize(("drivers", "steps"), [(1, 12), (2, 64), (3, 8)])
def test_a_smile_that_would_overrun_the_kernels_arrays_is_refused(cpu, drivers, steps):
    with pytest.raises(ValueError, match="cannot take normals"):
        cpu.price_smile(*random_smile(drivers, steps))


def test_the_cache_is_keyed_by_source_and_holds_only_finished_libraries(tmp_path, monkeypatch):
    monkeypatch.setenv("LSV_CACHE_DIR", str(tmp_path))
    first, second = (compiler.build_library(f"int answer = {value};", ()) for value in (1, 2))
    built = first.stat().st_mtime_ns
    with pytest.raises(lsv.BackendUnavailableError, match="could not compile"):
        compiler.build_library("not C++", ())
    assert compiler.build_library("int answer = 1;", ()).stat().st_mtime_ns == built
    assert set(tmp_path.iterdir()) == {first, second} and first != second


def test_without_a_compiler_auto_says_why_it_uses_numpy_and_cpu_is_an_error(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setattr(backends, "_probes", {"cuda": backends.Probe(None, "no GPU", None, {})})
    settings = {"particles": 500, "repricing_paths": 0}
    result = lsv.calibrate(skewed_market(), MODELS["heston"], numerics=quick(**settings))
    assert result.run.backend == result.numerics.backend == "numpy"
    assert (
        "no GPU" in message(result, "backend_fallback") and "no C++ compiler" in result.warnings[-1].message
    )
    assert result.warnings[-1].level == "warning"
    with pytest.raises(lsv.BackendUnavailableError, match=r"no-such-compiler.*install g\+\+"):
        lsv.calibrate(skewed_market(), MODELS["heston"], numerics=quick(backend="cpu", **settings))
