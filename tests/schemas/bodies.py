"""Small requests, one for each spelling of a surface, and ways to vary them."""

from copy import deepcopy

import pytest

from schemas import RequestError, parse_request
from tests.market.chains import as_options, synthetic

SURFACES = {
    "quotes": {
        "quotes": [
            {"expiry": "6M", "strike": 90, "vol": 0.24, "bid_vol": 0.23, "ask_vol": 0.25},
            {"expiry": 1, "strike": 100, "vol": 0.2},
            {"expiry": "2026-04-02", "strike": 110, "vol": 0.18},
        ]
    },
    "grid": {
        "expiries": ["6M", 1],
        "moneyness": [0.9, 1, 1.1],
        "vols": [[0.24, 0.2, None], [0.23, 0.21, 0.19]],
    },
    "fx": {
        "conventions": {
            "delta": "spot",
            "premium_adjusted": True,
            "atm": "delta_neutral",
            "strangle": "market",
            "switches": [{"after": "1Y", "delta": "forward"}],
        },
        "smiles": [
            {
                "expiry": "1Y",
                "atm": 0.1,
                "wings": [{"delta": 0.25, "risk_reversal": -0.01, "butterfly": 0.003}],
            }
        ],
    },
    "chain": {"options": as_options(synthetic([0.5], strikes=10)), "exercise": "european"},
    "svi": {"slices": [{"expiry": "1Y", "a": 0.02, "b": 0.1, "rho": -0.5, "m": 0.05, "sigma": 0.2}]},
    "local_vol": {"times": [0, "1Y"], "strikes": [80, 120], "vols": [[0.25, 0.2], [0.24, 0.21]]},
}
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0.5, "rho": -0.5}
VASICEK = {"type": "vasicek", "r0": 0.03, "kappa": 1, "sigma": 0.01}
ABSENT = object()


def body(surface="quotes", changes=None):
    market = {"spot": 100, "as_of": "2026-01-01", "surface": {"type": surface, **SURFACES[surface]}}
    return changed(deepcopy({"market": market, "model": HESTON}), changes or {})


def changed(document, changes):
    """`changes` maps paths such as "market.surface.quotes.0.vol" to values."""
    for path, value in changes.items():
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        node = document
        for parent in parents:
            node = node[parent]
        if value is ABSENT:
            del node[last]
        else:
            node[last] = deepcopy(value)
    return document


def market_of(surface="quotes", changes=None):
    return parse_request(body(surface, changes)).to_market()


def refusals(document):
    with pytest.raises(RequestError) as caught:
        parse_request(document)
    assert not caught.value.malformed
    return caught.value.errors
