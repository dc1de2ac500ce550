"""Trades of every type with terms at their edges are priced or refused, and never crash."""

import random

import numpy as np
import pytest

import lsv
from tests.pricing.cases import flat_pair

MOMENTS = [-0.2, -0.1, 0, 1e-6, 0.05, 0.1]
TEXTS = [
    "pay(spot())",
    "if hit: pay(1); stop()",
    "exercise(1 - spot() / 100)",
    "redeem(hit)",
    "stop()",
    "x = time",
]


def any_trade(chance):
    def one(*choices):
        return chance.choice(choices)

    def times():
        return sorted(chance.sample(MOMENTS, chance.randint(1, 4)))

    underlying = one("A", "A", "index", "worst_of", "best_of")
    unit = {"A": 100, "index": 150}.get(underlying, 1)
    level, time = (lambda: unit * one(0.9, 1, 1.05)), (lambda: one(*MOMENTS))
    option, strip = {"strike": level(), "option": one("call", "put")}, {"fixings": times()}
    window = one({}, {"from": time()}, {"until": time()}, {"from": time(), "until": time()})
    barrier = {one("lower", "upper"): level(), **one({}, {}, {"hit": one(True, False, time())})}
    watch = {"expiry": time(), **barrier, **one({"window": window}, {"monitoring": times()})}
    events = [
        one({"times": times()}, {"times": times()}, {"during": "hit"}) | {"do": one(*TEXTS)} for _ in range(3)
    ]
    note = {
        "observations": times(),
        "coupon": 0.02,
        "call_level": one(1, None),
        "coupon_level": one(0.9, None),
    }
    note |= {"protection_level": 0.95, "protection_monitoring": one("at_maturity", "continuous", times())}
    note |= {
        "issuer_call": one(True, False),
        "first_call": one(None, time()),
        "knocked_in": one(None, True, False),
    }
    note |= {"memory": True, "coupons_owed": one(None, 0, 0.02), "reference": one(None, unit, unit)}
    swap = {"expiry": time(), "start": time(), "fixings": one(None, times())}
    terms = {
        "european": option | {"expiry": time()},
        "asian": option | strip,
        "bermudan": option | {"exercise_times": times()},
        "barrier": option | watch | {"knock": one("in", "out"), "rebate": one(0, 1)},
        "touch": watch | {"pays_on": "touch", "paid": one("at_hit", "at_expiry")},
        "cliquet": strip | {"start": time()},
        "volatility_swap": swap,
        "tarf": option | strip | {"target": 0.1 * unit},
        "accumulator": option | strip | {"knock_out": level(), "settlements": one(None, times())},
        "autocall": note,
        "script": {"barriers": {"hit": barrier | window}, "events": events},
    }
    kind, initial = one(*terms, "script", "autocall"), one(None, {"A": 100, "B": 50}, {"B": 52})
    common = {"pay_lag": one(None, 0.1, "2B"), "initial_levels": initial if unit == 1 else None}
    return {"type": kind, "underlying": underlying, **common, **terms[kind]}


@pytest.mark.parametrize("greeks", [[], pytest.param(["delta", "vega", "rho"], marks=pytest.mark.slow)])
def test_a_trade_is_refused_or_has_finite_figures_that_add_up(greeks, seed=0):
    result, chance, accepted = flat_pair(horizon=0.1, rate=0.03, as_of="2026-06-10"), random.Random(seed), []
    history = [
        {"underlying": n, "times": MOMENTS[:2], "values": v} for n, v in (("A", [97, 103]), ("B", [49, 50]))
    ]
    for trade in (any_trade(chance) for _ in range(40 if greeks else 200)):
        try:
            accepted += result.price([trade], greeks, history=history, cash_flows=True, paths=100).trades
        except lsv.InputError as error:
            assert "not a number" not in error.message, trade
    assert len(accepted) > (10 if greeks else 70)
    for found in accepted:
        assert np.isfinite(
            [found.price, found.std_error, *(each.value for each in found.greeks.values())]
        ).all()
        assert sum(flow.present_value for flow in found.cash_flows if not flow.past) == pytest.approx(
            found.price, abs=1e-9
        )
