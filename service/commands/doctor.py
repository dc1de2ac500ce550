"""`lsv doctor`. It needs neither the web packages nor an installed lsv."""

import os
import platform
import re
import subprocess
import sys
from argparse import Namespace
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import orjson

from gpu_kernels.cpu.compiler import find_compiler
from gpu_kernels.errors import BackendUnavailableError
from lsv.devices.backends import choose_backend, probe
from lsv.runtime import gpu_memory, is_cuda_required, warm_up
from lsv.version import VERSION
from schemas import CalibrationRequest
from schemas.examples import load_example
from service.commands import outputs
from service.commands.benchmark import QUICK, Row, run_cases
from service.commands.exits import CommandError, Exit
from service.commands.messages import explained, print_warnings

_PACKAGES = ("numpy", "scipy", "pydantic", "fastapi", "cupy-cuda12x", "cupy-cuda13x", "ziglang")
_TRIAL = "heston_feller"


def run(options: Namespace) -> Exit:
    if not options.benchmark and (options.quick or options.output):
        raise CommandError(Exit.BAD_INPUT, "--quick and --output are for the benchmark; add --benchmark")
    outputs.check_writable([options.output] if options.output else [], [])
    machine: dict[str, str] = {}

    def show(name: str, finding: str) -> None:
        machine[re.sub(r"\W", "_", name.lower())] = finding
        _say(options, f"{name:<14}{finding}")

    show("lsv", VERSION)
    show("python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    show("processor", _processor())
    for package in _PACKAGES:
        show(package, _version(package))
    show("compiler", _compiler())
    with explained():
        is_required = options.require_cuda or is_cuda_required()
        readiness = warm_up(require_cuda=is_required and not options.benchmark)  # A report says why not.
        show("back end", f"{readiness.backend} ({readiness.device})")
        if readiness.reason:
            show("why not CUDA", readiness.reason)
        if memory := gpu_memory():
            show("GPU memory", f"{memory[0] / 1e6:,.0f} of {memory[1] / 1e6:,.0f} MB in use")
        show("self-check", readiness.self_check or "not run: it compares CUDA with the CPU")
        show("warm-up", _timings(readiness.seconds))
        if options.benchmark:
            return _benchmark(options, machine, is_required)
        # A whole calibration at the default settings, as a user would run one.
        began, result = perf_counter(), CalibrationRequest(**load_example(_TRIAL)).calibrate()
    error = result.repricing.summary.core_rms_bp
    show("trial", f"{_TRIAL}: {result.status}, core error {error:.1f} bp, {perf_counter() - began:.2f} s")
    show("trial stages", _timings(result.run.seconds))
    if result.status == "converged":
        return Exit.OK
    print_warnings(result.warnings)
    return Exit.FAILURE


def _benchmark(options: Namespace, machine: dict[str, str], requires_cuda: bool) -> Exit:
    cuda, cases = probe("cuda"), list[Row]()
    backends = [probe("cpu").backend or choose_backend("numpy")[0], *filter(None, [cuda.backend])]
    lacks_cuda = not cuda.backend and (requires_cuda or not cuda.has_no_device)
    report: dict[str, Any] = {"machine": machine, "quick": options.quick, "passed": False, "cases": cases}

    def save() -> None:
        if options.output:
            outputs.write(options.output, orjson.dumps(report, option=orjson.OPT_INDENT_2) + b"\n")

    _say(options, f"\n{'case':<14}{'back end':<9}{'seconds':>8}{'host':>6}")
    # Else the second back end would find the first one's surfaces fitted.
    with patch.dict(os.environ, LSV_SURFACE_CACHE_MB="0"):
        for row in run_cases(backends, QUICK if options.quick else {}):
            cases.append(row)
            _say(options, _line(row))
            if options.output != outputs.STANDARD_OUTPUT:
                save()  # A machine that is taken away keeps what has run.
    report["passed"] = all(row["passed"] for row in cases) and not lacks_cuda
    save()
    about_cuda = "" if cuda.backend else f"; CUDA did not run: {cuda.reason}"
    _say(options, f"\n{'passed' if report['passed'] else 'FAILED'}{about_cuda}")
    return Exit.OK if report["passed"] else Exit.FAILURE


def _line(row: Row) -> str:
    line = f"{row['name']:<14}{row['backend']:<9}{row['seconds']:>8.2f}"
    line += f"  {row['error']}" if "error" in row else f"{row['host_share']:>6.0%}  {row['status']}"
    if "difference" in row:
        line += f"; {row['speed_up']:.1f} times as fast, and {row['difference']:.2f} standard errors apart"
    return line + ("" if row["passed"] else "  FAILED")


def _say(options: Namespace, line: str) -> None:
    print(line, file=sys.stderr if options.output == outputs.STANDARD_OUTPUT else sys.stdout, flush=True)


def _timings(seconds: dict[str, float]) -> str:
    return ", ".join(f"{stage} {time:.2f} s" for stage, time in seconds.items())


def _processor() -> str:
    name, memory = platform.processor() or platform.machine(), ""
    with suppress(OSError, IndexError):  # Only Linux has these.
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
        memory = f", {os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 2**30:.0f} GiB"
    return f"{name}, {os.cpu_count()} logical cores{memory}"


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _compiler() -> str:
    try:
        banner = subprocess.check_output([*find_compiler().command, "--version"], text=True, errors="replace")
    except (BackendUnavailableError, OSError, subprocess.CalledProcessError) as error:
        return str(error)
    return banner.partition("\n")[0]
