"""Less than the whole reply."""

import json

import pytest

import schemas
from schemas.examples import load_example
from schemas.parts import find_grid, without
from tests.service.checks import fields, numbers, problem
from tests.service.live import quick_request

PARTS = ["leverage", "local_vol", "local_correlation", "quotes"]
DECOY = '"leverage":{"quotes":[{"name":"B","weight":\\'


def pruned(node, names):
    if isinstance(node, dict):
        return {name: pruned(value, names) for name, value in node.items() if name not in names}
    return [pruned(item, names) for item in node] if isinstance(node, list) else node


@pytest.fixture(scope="module")
def basket():
    request = load_example("basket") | {"numerics": quick_request()["numerics"], "label": DECOY}
    for asset, name in zip(request["assets"], [DECOY, "B", "é"], strict=False):
        asset["name"] = name
    scenarios = [{"name": "B", "spot_shift": 0.01}]
    return schemas.parse_request(request | {"scenarios": scenarios}).answer().encode()


@pytest.mark.parametrize("parts", [*([part] for part in PARTS), PARTS * 2])
def test_cutting_the_bytes_equals_pruning_the_document(basket, parts):
    less = without(basket, parts)
    gone = parts if parts == ["local_vol"] else [*parts, "pricing_state"]
    assert json.loads(less) == pruned(json.loads(basket), gone)
    assert len(less) < len(basket)
    schemas.BasketReply.model_validate_json(less)


def test_a_grid_is_found_without_the_rest(basket):
    whole = json.loads(basket)
    for asset in whole["assets"]:
        assert json.loads(find_grid(basket, "leverage", asset["name"])) == asset["leverage"]
    assert json.loads(find_grid(basket, "local_correlation")) == whole["local_correlation"]
    assert find_grid(basket, "leverage") is find_grid(basket, "leverage", "unknown") is None


def test_calls_and_results_omit_what_is_asked(server):
    job_id = server.submit(quick_request())
    expected, query = numbers(pruned(server.result(job_id), [*PARTS, "pricing_state"])), {"omit": PARTS}
    assert numbers(server.client.get(f"/v1/jobs/{job_id}/result", params=query).json()) == expected
    assert numbers(server.client.post("/v1/calibrate", json=quick_request(), params=query).json()) == expected
    refused = server.client.get(f"/v1/jobs/{job_id}/result?omit=status")
    assert fields(problem(refused, 422, "invalid_input")) == ["omit"]
