"""Timing a call, and measuring a request in a process of its own."""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import schemas
from lsv.runtime import warm_up


def median_seconds(call: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        began = perf_counter()
        call()
        seconds.append(perf_counter() - began)
    return median(seconds)


@dataclass(frozen=True)
class Measured:
    seconds: float
    stages: dict[str, float]
    steps: int
    status: str
    peak_mb: float


def measure_alone(request: dict[str, Any]) -> Measured:
    """From the parsed JSON to the encoded reply, in a warm process that has done nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, request).result()


def _measure(request: dict[str, Any]) -> Measured:
    warm_up()
    began = perf_counter()
    result = schemas.parse_request(request).calibrate()
    schemas.encode_reply(result)
    seconds = perf_counter() - began
    # Not getrusage, whose peak is inherited from the parent process.
    (peak_kb,) = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    return Measured(seconds, result.run.seconds, result.run.steps, result.status, int(peak_kb) / 1024)
