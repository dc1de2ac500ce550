"""The limits bound what a request really takes. benchmarks/costs.py has the whole sweep."""

import json
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import lsv
import schemas
from benchmarks import costs
from lsv import checkpoints
from schemas.pricing import StoredPriceRequest, StoredPricing
from service.intake.limits import Limits, is_short
from service.intake.sources import JsonBody
from service.problems import ProblemError
from service.settings import Settings
from service.workers.protocol import AbandonedError
from service.workers.tasks import Task, perform


def perform_within(request, particle_steps=1e12, progress=lambda stage, done: None):
    limits = replace(Limits.of(Settings()), particle_steps=particle_steps)
    kind = "basket" if "assets" in request else "price" if "trades" in request else "calibration"
    return perform(Task(kind, JsonBody(json.dumps(request).encode()), limits, 60, None), progress)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    "shape",
    [
        costs.basket(3, 500),
        costs.single(expiries=6, strikes=2000),
        costs.basket(6) | costs.book(2000, 10_000, underlying="0"),
        costs.single() | costs.bermudans(3, 20, 2**17),
    ],
    ids=["ex_dates", "quotes", "book", "bermudans"],
)
def test_measured_memory_is_near_the_estimate(shape):
    assert 0.25 < costs.measured(shape).megabytes / costs.estimated(shape)[0] < 2


@pytest.mark.parametrize(
    "request_body",
    [
        costs.single(),
        costs.single(ex_dates=np.linspace(0.001, 0.999, 400)),
        costs.single() | costs.scenarios(3),
        costs.basket(2),
    ],
    ids=["small", "ex_dates", "scenarios", "basket"],
)
def test_the_work_of_an_ordinary_run_is_near_the_first_estimate(request_body, monkeypatch):
    monkeypatch.setenv("LSV_SURFACE_CACHE_MB", "0")
    assert 0.5 < costs.answered(request_body)[0] / costs.estimated(request_body)[1] < 2


@pytest.mark.parametrize(
    "request_body",
    [
        costs.single(costs.SMALL | costs.UNREACHABLE | {"max_refinements": 1}),
        costs.single({"particles": 20_000, "max_refinements": 0, "horizon": 0.25} | costs.UNREACHABLE),
        costs.steep() | {"numerics": costs.SMALL},
        costs.steep() | {"numerics": costs.SMALL | {"pricing_paths": 2**14}} | costs.touches(1),
    ],
    ids=["refined", "more_paths", "steep", "steep_price"],
)
def test_the_work_of_a_hard_run_is_near_the_second_estimate_and_its_reserve(request_body, monkeypatch):
    monkeypatch.setenv("LSV_SURFACE_CACHE_MB", "0")
    work, cost = costs.answered(request_body)
    assert 0.25 < work / (cost.particle_steps + cost.reserve) < 1.2


@pytest.mark.slow
def test_a_long_book_on_few_paths_is_no_short_job():
    def work(request):
        return schemas.parse_request(request).cost()

    assert is_short(work(costs.single() | costs.book(calls=100, fixings=100)))
    assert not is_short(work(costs.single() | costs.book(calls=30_000)))
    assert not is_short(work(costs.basket(10) | costs.book(fixings=50_000, underlying="0")))


def test_an_american_chain_costs_more_than_a_european_one():
    chain = costs.american(4, 9)
    american = costs.estimated(chain)
    chain["market"]["surface"]["exercise"] = "european"
    assert all(more > less for more, less in zip(american, costs.estimated(chain), strict=True))


@pytest.mark.parametrize("pricing", [{}, costs.touches(1)], ids=["calibration", "price"])
def test_the_sub_steps_of_a_steep_surface_are_counted_before_any_particle_moves(pricing):
    request, stages = costs.steep() | pricing, set()
    with pytest.raises(ProblemError) as refusal:
        perform_within(request, costs.estimated(request)[1], lambda stage, done: stages.add(stage))
    assert stages == {"surface"}
    assert refusal.value.problem.code == "too_much_work"
    assert "twice the limit" in refusal.value.problem.detail


def test_pricing_on_a_stored_calibration_counts_its_own_steps():
    def work(request):
        result = schemas.parse_request(request | {"numerics": costs.SMALL}).calibrate()
        stored = StoredPricing(StoredPriceRequest.model_validate(costs.touches(1)), result)
        return stored.cost().particle_steps / len(result.dynamics.slices.repricing_times)

    assert work(costs.steep()) == pytest.approx(work(costs.single()), rel=0.1)


@pytest.mark.parametrize("basket", [False, True])
@pytest.mark.parametrize(("room", "refinements"), [(1, 0), (100, 1)])
def test_refinements_that_the_limit_has_no_room_for_are_left_out_aloud(basket, room, refinements):
    numerics = costs.SMALL | costs.UNREACHABLE | {"max_refinements": 1}
    request = costs.basket(2, numerics=numerics) if basket else costs.single(numerics)
    reply = json.loads(perform_within(request, room * costs.estimated(request)[1]).reply)
    assert reply["status"] == "inaccurate" and reply["run"]["refinements"] == refinements
    assert ("refinement_limited" in {warning["code"] for warning in reply["warnings"]}) == (not refinements)


@pytest.mark.parametrize("field", ["particles", "repricing_paths", "pricing_paths"])
def test_a_count_that_would_wrap_is_refused(field):
    with pytest.raises(ValueError, match=field):
        lsv.Numerics(**{field: 2**32 + 1000})


@pytest.mark.parametrize(
    "body",
    [
        b"[" + b"{}," * 1_000_000 + b"{}]",
        b"{" + b"".join(b'"%d":0,' % key for key in range(200_000)) + b'"end":0}',
        b'{"trades":[' + b"{}," * 100_000 + b"{}]}",
        b'{"greeks":[' + b"0," * 100_000 + b"0]}",
        b'{"market":{"surface":{"type":"quotes","quotes":[' + b"{}," * 99_000 + b"{}]}}}",
        json.dumps(
            {"assets": [{"market": {"surface": {"type": "svi", "slices": [{}] * 200}}}] * 400}
        ).encode(),
    ],
    ids=["objects", "members", "trades", "greeks", "quotes", "assets"],
)
def test_a_long_bad_body_is_refused_in_little_memory(body):
    tracemalloc.start()
    try:
        with pytest.raises(schemas.RequestError):
            schemas.parse_request(schemas.decode_json(body))
        assert tracemalloc.get_traced_memory()[1] < 25 * 2**20
    finally:
        tracemalloc.stop()


def test_a_bad_row_far_down_a_list_keeps_its_number():
    request = costs.single(expiries=2, strikes=400)
    for row in request["market"]["surface"]["quotes"][650:]:
        row["vol"] = -1
    with pytest.raises(schemas.RequestError) as refusal:
        schemas.parse_request(request)
    assert refusal.value.errors[0].field == "market.surface.quotes[650].vol"


@pytest.mark.parametrize(
    ("request_body", "function"),
    [
        (costs.single(), "optimise"),
        (costs.american(2, 9), "read_american"),
        (costs.single(), "hedge_results"),
    ],
)
def test_a_cancel_gets_into_every_long_loop(request_body, function, monkeypatch):
    monkeypatch.setattr(checkpoints, "QUIET_SECONDS", 0.0)
    monkeypatch.setenv("LSV_SURFACE_CACHE_MB", "0")
    reports = []

    def progress(stage, done):
        reports.append(done)
        frame = sys._getframe()
        while frame := frame.f_back:
            if frame.f_code.co_name == function:
                raise AbandonedError

    with pytest.raises(AbandonedError):
        perform_within(request_body, progress=progress)
    assert reports == sorted(reports)
