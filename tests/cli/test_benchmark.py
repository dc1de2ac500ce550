"""`lsv doctor --benchmark`. Its CUDA side runs on the shim in `tests/cuda/test_benchmark.py`."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from lsv.runtime import gpu_count
from tests.service.live import ROOT, clean_environment

CASES = ["calibration", "hybrid", "basket", "book", "greeks"]
BARE = """
import importlib.metadata, os, sys

WEB = "fastapi starlette uvicorn httpx prometheus_client pydantic_settings python_multipart isal plotly"
sys.modules.update(dict.fromkeys([*WEB.split(), "tqdm", "openpyxl", "defusedxml", "pandas", "psutil"]))
os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
"""
NO_METADATA = "importlib.metadata.Distribution.discover = lambda **_: iter(())\n"


@pytest.mark.slow
def test_the_quick_run_needs_no_metadata_and_no_web_packages(tmp_path):
    program = BARE + NO_METADATA + "import runpy; runpy.run_module('service.cli', run_name='__main__')"
    arguments = ["doctor", "--benchmark", "--quick", "-o", tmp_path / "report.json"]
    subprocess.run([sys.executable, "-c", program, *arguments], cwd=ROOT, env=clean_environment(), check=True)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["passed"] and report["machine"]["numpy"] == "not installed"
    assert "logical cores" in report["machine"]["processor"]
    on_cpu = [case for case in report["cases"] if case["backend"] == "cpu"]
    assert [case["name"] for case in on_cpu] == CASES
    assert all(case["seconds"] > 0 and 0 < case["host_share"] < 1 for case in on_cpu)


@pytest.mark.skipif(gpu_count(), reason="CUDA works here")
def test_a_required_gpu_that_is_missing_fails_the_report(lsv, monkeypatch):
    monkeypatch.setattr("service.commands.doctor.run_cases", lambda *_: ())
    assert lsv("doctor --benchmark").status == 0
    monkeypatch.setenv("LSV_REQUIRE_CUDA", "1")
    assert lsv("doctor --benchmark -o report.json").status == 1
    report = json.loads(Path("report.json").read_text())
    assert not report["passed"] and "not available" in report["machine"]["why_not_cuda"]


@pytest.mark.skipif(gpu_count(), reason="CUDA works here")
def test_a_required_gpu_that_is_missing_fails_the_gpu_tests():
    program = (
        BARE + "import pytest; sys.exit(pytest.main('tests/cuda -k gpu -x -p no:cacheprovider'.split()))"
    )
    environment = clean_environment() | {"LSV_REQUIRE_CUDA": "1"}
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert run.returncode == pytest.ExitCode.TESTS_FAILED and "NoDeviceError" in run.stdout


@pytest.mark.parametrize("flags", ["--quick", "-o report.json", "--benchmark -o absent/report.json"])
def test_bad_flags_are_refused_before_any_work(lsv, flags):
    status, out, _ = lsv(f"doctor {flags}")
    assert (status, out) == (2, "")
