"""Prometheus metrics. Every label takes its values from a fixed list, never from a client."""

import math
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from lsv.calibration.results import Status
from lsv.simulation.vol_errors import BP
from service.outcome import Outcome

SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)
VOL_ERRORS = (0.0001, 0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.05)

REGISTRY = CollectorRegistry()
ProcessCollector(namespace="lsv", registry=REGISTRY)


def _counter(name: str, description: str, *labels: str) -> Counter:
    return Counter(name, description, labels, namespace="lsv", registry=REGISTRY)


def _gauge(name: str, description: str, *labels: str) -> Gauge:
    return Gauge(name, description, labels, namespace="lsv", registry=REGISTRY)


def _histogram(name: str, description: str, *labels: str, buckets: tuple[float, ...] = SECONDS) -> Histogram:
    return Histogram(name, description, labels, namespace="lsv", registry=REGISTRY, buckets=buckets)


REQUESTS = _counter("http_requests", "Requests answered.", "method", "route", "status")
REQUEST_SECONDS = _histogram("http_request_duration_seconds", "Time to answer a request.", "route")
QUEUE_DEPTH = _gauge("queue_depth", "Calibrations waiting for a worker.", "lane")
QUEUE_WAIT = _histogram("queue_wait_seconds", "Time spent waiting for a worker.", "lane")
STAGE_SECONDS = _histogram("stage_duration_seconds", "Time in each stage of a request.", "stage")
CALIBRATIONS = _counter("calibrations", "Calibrations ended, by outcome.", "status")
JOBS = _counter("jobs", "Jobs ended, by final state.", "state")
PRICINGS = _counter("pricings", "Price requests answered, by their calibration's status.", "status")
TRADES = _counter("trades_priced", "Trades priced.")
GREEKS = _counter("greeks", "Greeks computed, one for each trade.", "greek")
SCENARIOS = _counter("scenarios", "Scenarios calibrated.")
REPRICING_ERROR = _histogram(
    "repricing_error_ratio", "Core error (core_rms_bp) as a vol; 0.0001 is 1 bp.", buckets=VOL_ERRORS
)
WORKERS = _gauge("workers", "Warm workers, by back end.", "backend")
BUSY_WORKERS = _gauge("workers_busy", "Workers that are calibrating.")
WORKER_RESTARTS = _counter("worker_restarts", "Workers lost, by cause.", "cause")
GPU_MEMORY_USED = _gauge("gpu_memory_used_bytes", "Device memory in use after the last task.", "worker")
GPU_MEMORY_TOTAL = _gauge("gpu_memory_total_bytes", "Device memory installed.", "worker")

# Start these series at 0: one that first appears at 1 shows no increase, and would raise no alert.
for _cause in ("died", "time_limit", "device_fault", "unresponsive", "disconnected", "paused", "cannot_run"):
    WORKER_RESTARTS.labels(_cause)
for _status in ("converged", "inaccurate", "unchecked", "refused", "failed", "cancelled"):
    CALIBRATIONS.labels(_status)
for _status in get_args(Status):
    PRICINGS.labels(_status)
for _state in ("succeeded", "failed", "cancelled"):
    JOBS.labels(_state)


def record_outcome(outcome: Outcome) -> None:
    if outcome.calibrated:
        CALIBRATIONS.labels(outcome.status).inc()
    if outcome.trades:
        PRICINGS.labels(outcome.status).inc()
    TRADES.inc(outcome.trades)
    SCENARIOS.inc(outcome.scenarios)
    for greek, count in outcome.greeks.items():
        GREEKS.labels(greek).inc(count)
    for stage, seconds in outcome.stage_seconds.items():
        STAGE_SECONDS.labels(stage).observe(seconds)
    if outcome.calibrated and math.isfinite(outcome.core_error_bp):
        REPRICING_ERROR.observe(outcome.core_error_bp / BP)


def record_gpu_memory(worker: str, memory: tuple[int, int] | None) -> None:
    """Used and total bytes. None removes the worker's series, so that they go when it does."""
    for index, gauge in enumerate((GPU_MEMORY_USED, GPU_MEMORY_TOTAL)):
        if memory is None:
            gauge.remove(worker)
        else:
            gauge.labels(worker).set(memory[index])
