"""Helper processes give a plain loop's results and errors, and are gone afterwards."""

import os
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import psutil
import pytest

import lsv
from lsv import processes
from lsv.checkpoints import listening
from lsv.processes import in_processes
from tests.cases import MODELS, quick, skewed_market

PATIENCE = 60  # seconds


def task(number, parent, folder, fault=None):
    """Task 1 waits until a helper has begun one, so that the tests do not depend on any speed."""
    if os.getpid() != parent:
        (folder / str(os.getpid())).touch()
        if fault == "dies":
            os._exit(1)
        time.sleep(PATIENCE * (fault == "stalls"))
    deadline = time.monotonic() + PATIENCE
    while number == 1 and not any(folder.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.01)
    if fault == "raises" and number == 5:
        raise lsv.InputError("task", "five is refused")
    return number, os.getpid()


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "START_SECONDS", 1e-9)
    yield lambda fault=None: in_processes(task, [(n, os.getpid(), tmp_path, fault) for n in range(6)], 2)
    assert not any(psutil.pid_exists(int(path.name)) for path in tmp_path.iterdir())


def test_results_come_in_order_and_the_last_from_a_helper(run):
    numbers, pids = zip(*run(), strict=True)
    assert numbers == tuple(range(6)) and pids[0] == os.getpid() != pids[-1]


def test_quick_work_starts_no_helper():
    assert set(in_processes(os.getpid, [()] * 100, 8)) == {os.getpid()}


@pytest.mark.slow
def test_an_error_is_raised_in_its_turn(run):
    results = run("raises")
    assert [next(results)[0] for _ in range(5)] == [0, 1, 2, 3, 4]
    with pytest.raises(lsv.InputError, match="five is refused"):
        next(results)


@pytest.mark.slow
def test_a_lost_helper_s_work_is_done_without_it(run, caplog):
    assert list(run("dies")) == [(number, os.getpid()) for number in range(6)]
    assert "helper process was lost" in caplog.text


def test_so_is_that_of_one_that_cannot_start(monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(processes, "START_SECONDS", 1e-9)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert list(in_processes(abs, [(-n,) for n in range(6)], 2)) == list(range(6))
    assert "did not start" in caplog.text


@pytest.mark.slow
def test_a_run_that_waits_for_a_helper_can_be_cancelled(run, caplog):
    def cancel():
        raise TimeoutError

    with listening(cancel), pytest.raises(TimeoutError), closing(run("stalls")) as results:
        list(results)
    assert not caplog.text


@pytest.mark.slow
def test_scenarios_and_baskets_do_not_depend_on_where_their_surfaces_are_fitted(monkeypatch, caplog):
    market, numerics = skewed_market(), quick(particles=500, repricing_paths=0, steps_per_year=4)
    scenarios = [{"name": str(n), "vol_shift": n / 1000, "spot_shift": -n / 500} for n in range(4)]
    assets = [lsv.Asset(str(n), 1, replace(market, spot=99 + n), MODELS["heston"]) for n in range(4)]

    def leverages():
        basket = lsv.calibrate_basket(assets, np.eye(4), numerics=numerics)
        shifted = basket.members[0].scenarios(scenarios)
        return [each.leverage.values for each in (*basket.members, *(own.calibration for own in shifted))]

    @contextmanager
    def taking_all_the_rest(work, unclaimed):
        with helper(work, unclaimed):
            helped.append(len(unclaimed))
            deadline = time.monotonic() + PATIENCE
            while unclaimed and time.monotonic() < deadline:
                time.sleep(0.01)
            yield

    monkeypatch.setenv("LSV_SURFACE_CACHE_MB", "0")
    monkeypatch.setenv("LSV_THREADS", "1")
    alone, helper, helped = leverages(), processes._helper, []
    monkeypatch.setenv("LSV_THREADS", "2")
    monkeypatch.setattr(processes, "START_SECONDS", 1e-9)
    monkeypatch.setattr(processes, "_helper", taking_all_the_rest)
    assert np.array_equal(leverages(), alone) and helped == [3, 2] and not caplog.text
