"""Whatever a client puts anywhere, the answer is a market or a refusal that names a request's field."""

import json
import re

import numpy as np
import pytest

from lsv.diagnostics import InputError
from schemas import RequestError, decode_json, parse_request
from tests.schemas.bodies import ABSENT, SURFACES, VASICEK, body, changed

NUMBERS = [0, -1, 1e-300, 1e-12, 1e-7, 1e-4, 0.001, 0.49, 0.99, -0.99, 2.9, 9.9, 99, 1e6, 1e15, 1e308, 10**30]
OTHERS = [
    ABSENT,
    None,
    True,
    "",
    "\ud800",
    "1D",
    "99Y",
    "0001-01-01T00:00+14:00",
    [],
    [[]],
    [1],
    {},
    {"type": {}},
]
CURVES = [
    {},
    {"market.rate": 0.02, "market.dividend_yield": {"times": [0.5, 1], "zero_rates": [0.01, 0.02]}},
    {"short_rate": VASICEK | {"rho_factors": [0.1]}, "numerics": {"horizon": 2, "particles": 1000}},
    {
        "market.rate": {"times": [1], "discount_factors": [0.97]},
        "market.forwards": {"times": [0.5, 1], "values": [101, 102]},
        "market.dividends": [{"time": 0.3, "cash": 1, "proportional": 0.01}],
    },
]


def paths(node, prefix=""):
    children = (
        node.items() if isinstance(node, dict) else enumerate(node[:3] if isinstance(node, list) else [])
    )
    for key, child in children:
        yield f"{prefix}{key}", child
        yield from paths(child, f"{prefix}{key}.")


def assert_answered(document):
    try:
        request = parse_request(decode_json(json.dumps(document).encode()))
        assert np.isfinite(request.cost().particle_steps)
        request.to_market()
    except (RequestError, InputError) as refusal:
        for error in getattr(refusal, "errors", [refusal]):
            assert re.fullmatch(r"(market|model|short_rate|numerics)(\.\w+|\[\d+\])*", error.field), document
            assert error.message.encode()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("surface", SURFACES)
def test_any_one_value(surface):
    done = set()
    for curves in CURVES:
        for path, _ in paths(body(surface, curves)):
            if path not in done:
                done.add(path)
                for value in NUMBERS + OTHERS:
                    assert_answered(changed(body(surface, curves), {path: value}))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("surface", SURFACES)
def test_extreme_numbers_together(surface, trials=400):
    rng = np.random.default_rng(0)
    for _ in range(trials):
        curves = CURVES[rng.integers(len(CURVES))]
        numeric = [
            path
            for path, value in paths(body(surface, curves))
            if (type(value) in (int, float) or path.endswith("expiry")) and not path.startswith("model")
        ]
        changes = {path: NUMBERS[rng.integers(len(NUMBERS) - 2)] for path in rng.choice(numeric, 3)}
        assert_answered(body(surface, curves | changes))
