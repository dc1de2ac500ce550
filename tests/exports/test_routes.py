import json

import numpy as np
import pytest

import schemas
from schemas.exports import errors_csv, leverage_csv
from service.report import render_report
from tests.service.checks import fields, problem
from tests.service.live import ROOT, endless_request, quick_request

POINTS = {"times": [0.7, 0, 1], "strikes": [120, 1e-3, 100, 1e9]}
ROUTES = [
    *(("GET", name) for name in ("leverage.csv", "errors.csv", "local_correlation.csv", "report.html")),
    *(("POST", name) for name in ("leverage", "local_correlation")),
]


@pytest.fixture(scope="module")
def job(server):
    job_id = server.submit(quick_request(repricing_paths=4096, max_refinements=0))
    server.result(job_id)
    return f"/v1/jobs/{job_id}"


@pytest.fixture(scope="module")
def reply(server, job):
    return server.client.get(f"{job}/result").content


def test_files_are_those_of_the_stored_result(server, job, reply):
    result = schemas.decode_reply(reply)
    for name, media_type, content in [
        ("leverage.csv", "text/csv", leverage_csv(result)),
        ("errors.csv", "text/csv", errors_csv(result)),
        ("report.html", "text/html", render_report(reply)),
    ]:
        answer = server.client.get(f"{job}/{name}")
        assert answer.headers["content-type"] == f"{media_type}; charset=utf-8"
        assert answer.headers["content-disposition"] == f'attachment; filename="{name}"'
        assert answer.text == content


def test_samples_come_in_the_order_asked(server, job, reply):
    grid = json.loads(reply)["leverage"]
    last_nodes = grid["strikes"][-1]
    points = {"times": [1, 0], "strikes": [last_nodes[40], 1e9, 1e-3]}
    answer = server.client.post(f"{job}/leverage", json=points).json()
    first, last = grid["values"][0], grid["values"][-1]
    assert answer["strikes"] == points["strikes"]
    assert answer["values"][0] == pytest.approx([last[40], last[-1], last[0]], rel=1e-12)
    assert answer["values"][1][1:] == pytest.approx([first[-1], first[0]], rel=1e-12)


def test_the_largest_sample_is_served(server, job):
    points = {"times": np.linspace(0, 1, 100).tolist(), "strikes": np.linspace(50, 150, 10_000).tolist()}
    assert np.shape(server.client.post(f"{job}/leverage", json=points).json()["values"]) == (100, 10_000)


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"times": [1.5]}, "times", "1.5 is outside the grid"),
        ({"times": [-1]}, "times", "-1 is outside the grid"),
        ({"times": []}, "times", "at least 1"),
        ({"times": ["1Y"]}, "times[0]", "needs a number"),
        ({"strikes": [100, 0]}, "strikes", "0 is not a positive number"),
        ({"strikes": [1] * 10_001}, "strikes", "at most 10000"),
        ({"times": [0] * 1001, "strikes": [1] * 1000}, "times", "several calls"),
        ({"strike": 100}, "strike", "did you mean `strikes`"),
    ],
)
def test_bad_points_are_named(server, job, change, field, words):
    details = problem(server.client.post(f"{job}/leverage", json=POINTS | change), 422, "invalid_input")
    assert fields(details) == [field]
    assert words in details["detail"]


def test_a_body_that_is_not_json(server, job):
    problem(server.client.post(f"{job}/leverage", content=b'{"times": [NaN'), 400, "malformed_json")


def test_a_single_asset_has_no_parts_of_a_basket(server, job):
    for path in ("errors.csv?asset=A", "leverage.csv?asset=", "local_correlation.csv"):
        assert "not a basket" in problem(server.client.get(f"{job}/{path}"), 422, "invalid_input")["detail"]


@pytest.mark.parametrize(("method", "route"), ROUTES)
def test_only_the_owner_of_a_job_may_export_it(server, job, method, route):
    for key, status, code in (("wrong", 401, "unauthorized"), ("theirs", 404, "job_not_found")):
        problem(server.client.request(method, f"{job}/{route}", headers={"X-API-Key": key}), status, code)


def test_a_job_without_a_result_has_no_exports(server):
    job = f"/v1/jobs/{server.submit(endless_request())}"
    try:
        problem(server.client.get(f"{job}/leverage.csv"), 409, "job_not_finished")
    finally:
        server.client.delete(job)
    problem(server.client.post(f"{job}/leverage", json=POINTS), 409, "job_cancelled")


def test_every_route_is_in_openapi_and_the_manual(server):
    paths = server.client.get("/openapi.json").json()["paths"]
    manual = (ROOT / "docs/page.md").read_text()
    described = {
        f"{method.upper()} {path}"
        for path, item in paths.items()
        for method, operation in item.items()
        if operation["tags"] == ["Exports"]
    }
    assert described == {
        f"{method} /v1/jobs/{{id}}/{route}" for method, route in [*ROUTES, ("GET", "prices.csv")]
    }
    assert [route for route in described if f"`{route}`" not in manual] == []
