"""Finding a compiler, the one from PyPI, other systems, and what users are told before they wait."""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import cross_compile
from gpu_kernels.cpu import compiler
from gpu_kernels.cpu.backend import CpuBackend
from gpu_kernels.errors import BackendUnavailableError
from lsv.devices.self_check import TOLERANCE, TRIALS, Gap

ROOT = Path(__file__).parents[2]
CALIBRATE = """
import sys, lsv
market = lsv.Market(1.0, lsv.Quotes(0.25, [0.9, 1.0, 1.1], 0.2))
numerics = lsv.Numerics(particles=500, repricing_paths=0, steps_per_year=8)
report = lambda stage, done: print("working", file=sys.stderr)
for _ in range(2):
    result = lsv.calibrate(market, lsv.LocalVol(), None, numerics, report)
print(result.run.backend)
"""


def run_python(*arguments, **environment):
    command, environment = (
        [sys.executable, *arguments],
        os.environ | {"CUDA_VISIBLE_DEVICES": ""} | environment,
    )
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True, check=True)
    return done.stdout, done.stderr


@pytest.mark.slow
def test_zig_builds_the_kernels_where_there_is_no_other_compiler(tmp_path, monkeypatch):
    usual = CpuBackend(1)
    for name, value in {
        "PATH": tmp_path,
        "HOME": tmp_path,
        "CXX": "",
        "LSV_CACHE_DIR": tmp_path / "a b",
    }.items():
        monkeypatch.setenv(name, str(value))
    backend, said = run_python("-c", CALIBRATE)
    assert (
        backend == "cpu\n" and said.startswith("Compiling the CPU kernels") and said.count("Compiling") == 1
    )
    one, three = CpuBackend(1), CpuBackend(3)
    (library,) = (path for path in tmp_path.rglob("*") if path.is_file())
    assert not [name for name in cross_compile.links(library)[1] if "++" in name]
    assert one.library.simd_lanes() == usual.library.simd_lanes()
    for trial in TRIALS:
        found = trial.run(three)
        assert Gap.between(found, trial.run(usual)).within(TOLERANCE)
        assert Gap.between(found, trial.run(one)) == Gap(0.0, 0.0)


@pytest.mark.slow
def test_numpy_is_announced_once_and_before_the_work():
    backend, said = run_python("-c", CALIBRATE, CXX="no-such-compiler")
    first, *rest = said.splitlines()
    assert backend == "numpy\n" and "NumPy" in first and "lsv[compiler]" in first and set(rest) == {"working"}


@pytest.mark.slow
def test_the_command_line_announces_numpy_before_its_result():
    arguments = (
        "examples/sx5e_heston.json --model local_vol --particles 500 --repricing-paths 0 --horizon 0.1"
    )
    _, said = run_python("-m", "service.cli", "calibrate", *arguments.split(), CXX="no-such-compiler")
    assert said.startswith("lsv: Running on NumPy") and said.count("Running on NumPy") == 1


@pytest.mark.parametrize(("system", "is_zig"), [("linux", False), ("darwin", True), ("win32", True)])
def test_zig_comes_first_except_on_linux(monkeypatch, system, is_zig):
    zig = compiler.find_zig()
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(compiler, "find_zig", lambda: zig)
    monkeypatch.setattr(sys, "platform", system)
    assert (compiler.find_compiler() == zig) == is_zig
    monkeypatch.setenv("CXX", "ziglang")
    assert compiler.find_compiler() == zig


@pytest.mark.parametrize(
    ("line", "options"), [(r"C:\My Tools\g++.exe", ()), (r'"C:\My Tools\g++.exe" -IC:\x', (r"-IC:\x",))]
)
def test_a_windows_path_in_cxx_keeps_its_spaces_and_backslashes(monkeypatch, line, options):
    monkeypatch.setenv("CXX", line)
    monkeypatch.setattr(shutil, "which", {r"C:\My Tools\g++.exe": "/found"}.get)
    monkeypatch.setattr(sys, "platform", "win32")
    assert compiler.find_compiler().command == ("/found", *options)
    assert compiler.native_flags() == ()


def test_a_library_that_another_process_has_just_loaded_is_used(tmp_path, monkeypatch):
    def locked(built, library):
        shutil.copy(built, library)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setenv("LSV_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(Path, "replace", locked)
    assert [compiler.build_library("int answer = 1;", ())] == list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "damage", [lambda data: data[:4000], lambda data: b"", lambda data: data[:-1] + b"x"]
)
def test_a_damaged_library_is_compiled_again_before_it_is_loaded(tmp_path, monkeypatch, caplog, damage):
    monkeypatch.setenv("LSV_CACHE_DIR", str(tmp_path))
    source = 'extern "C" int answer() { return 42; }'
    library = compiler.build_library(source, ())
    caplog.clear()
    assert compiler.build_library(source, ()) == library and not caplog.text
    library.write_bytes(damage(library.read_bytes()))
    rebuilt = compiler.build_library(source, ())
    assert "damaged" in caplog.text and list(tmp_path.iterdir()) == [rebuilt]
    assert ctypes.CDLL(str(rebuilt)).answer() == 42


def test_an_unwritable_cache_folder_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LSV_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.raises(BackendUnavailableError, match=r"cannot be written to .*file.*LSV_CACHE_DIR"):
        CpuBackend()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the limit on address space needs Linux")
@pytest.mark.parametrize(("threads", "particles"), [(1, 10**9), (64, 200_000)], ids=["memory", "threads"])
def test_a_lack_of_memory_or_threads_is_an_error_and_no_crash(threads, particles):
    script = f"""
import resource, psutil
from gpu_kernels.cpu.backend import CpuBackend
from gpu_kernels.protocol import Sample
from lsv.devices.self_check import TRIALS
sample = Sample({particles}, 0, 0)
backend, (diffusion, target) = CpuBackend({threads}), TRIALS[0].calibration()
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 40 * 2**20, -1))
try:
    backend.calibrator(diffusion, sample, target)
except MemoryError as error:
    print(error)
"""
    assert "no memory or threads" in run_python("-c", script)[0]
