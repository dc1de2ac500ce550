"""A result on disk prices as its request does, and a price can be made again from its own reply."""

import csv
import json
from pathlib import Path

import pytest

import schemas
from lsv import load
from schemas.examples import load_example
from schemas.parts import without
from tests.basket.test_given_correlation import request as given_correlation
from tests.release.record import requests

TOUCH = {"id": "nt", "type": "touch", "expiry": 0.5, "lower": 85, "pays_on": "no_touch"}
RISK = {
    "greeks": ["delta", "vega", "rho"],
    "scenarios": [{"name": "up", "spot_shift": 0.01, "rate_shift": 0.01}],
}
FEW = {"particles": 1024, "repricing_paths": 0}
VASICEK = {"type": "vasicek", "r0": 0.02, "kappa": 1, "sigma": 0.01}
REQUESTS = requests() | {"given_correlation": given_correlation()}
# Deltas become strikes on the curve that Vasicek implies, and the default sizes follow the horizon.
REQUESTS["fx"] = load_example("usdjpy_heston") | {"short_rate": VASICEK, "numerics": FEW}
REQUESTS["fx"]["market"].pop("rate")
REQUESTS["defaults"] = {
    "market": REQUESTS["single"]["market"],
    "model": {"type": "bergomi_1f", "nu": 1, "kappa": 2, "rho": -0.5},
}


def write(name, content):
    Path(name).write_text(json.dumps(content))


def codes(reply):
    return {warning["code"] for warning in reply["warnings"]} - {"backend_fallback"}


def figures(reply):
    return reply["status"], reply["trades"], [scenario["trades"] for scenario in reply.get("scenarios", ())]


@pytest.mark.parametrize("name", REQUESTS)
def test_a_reply_or_a_saved_file_gives_what_its_request_gives(lsv, name):
    write("given.json", REQUESTS[name])
    touch = TOUCH | ({"underlying": "A"} if "assets" in REQUESTS[name] else {})
    for saved in ("result.json", "result.lsv"):
        assert lsv(f"calibrate given.json -o {saved}").status in (0, 3)
    # The second book runs past the horizon, so a result must be calibrated again from its own inputs.
    for book in ({"trades": [touch]} | RISK, {"trades": [touch | {"expiry": 5.5 if name == "fx" else 1.7}]}):
        write("book.json", book)
        first, *others = (
            json.loads(lsv(f"price {source} --trades book.json --pricing-paths 1024 -o -").out)
            for source in ("given.json", "result.json", "result.lsv")
        )
        for reply in others:
            assert figures(reply) == figures(first)
            assert codes(reply) == codes(first)


def test_a_price_reply_holds_what_repeats_it(lsv):
    write("book.json", {"trades": [TOUCH]} | RISK)
    lsv("calibrate request.json -o result.json")
    base, other = (
        json.loads(lsv(f"price result.json --trades book.json --pricing-paths 1000 {seed} -o -").out)
        for seed in ("", "--seed 7")
    )
    schemas.PriceReply.model_validate(other)
    assert other["pricing"]["numerics"] | {"backend": ""} == {"pricing_paths": 1024, "seed": 7, "backend": ""}
    for name, greek in other["trades"][0]["greeks"].items():
        assert greek["value"] != base["trades"][0]["greeks"][name]["value"]
    write("again.json", other["pricing"])
    assert figures(json.loads(lsv("price result.json --settings again.json -o -").out)) == figures(other)


def test_the_csv_has_the_status_and_each_trade_s_own_warnings(lsv):
    trades = [
        TOUCH,
        TOUCH | {"id": "hit", "lower": 105},
        TOUCH | {"id": "late", "expiry": 1.2, "lower": 0.85},
    ]
    wild = {"name": "wild", "vol_shift": [0, 0.15, 0, 0, 0, 0]}
    write("book.json", {"trades": trades, "scenarios": [wild]})
    rows = list(
        csv.DictReader(
            lsv("price request.json --trades book.json --pricing-paths 1024 --format csv").out.splitlines()
        )
    )
    assert [(row["status"], row["warnings"]) for row in rows[:3]] == [
        ("unchecked", ""),
        ("unchecked", "barrier_already_hit"),
        ("unchecked", "remote_level beyond_last_quote"),
    ]
    assert rows[3]["status"] == "inaccurate" and "calendar_arbitrage" in rows[3]["warnings"].split()


@pytest.mark.parametrize(
    "damage",
    [
        lambda reply: reply["leverage"]["values"].pop(),
        lambda reply: reply["pricing_state"]["dynamics"]["slices"]["repricing_times"].append(2.0),
        lambda reply: reply["pricing_state"]["dynamics"]["slices"].update(unknown=1),
        lambda reply: reply["pricing_state"].pop("inputs"),
    ],
)
def test_a_damaged_reply_is_refused(lsv, damage):
    reply = json.loads(lsv("calibrate request.json -o -").out)
    damage(reply)
    write("result.json", reply)
    write("book.json", [TOUCH])
    status, _, err = lsv("price result.json --trades book.json")
    assert status == 2 and "is not a whole reply" in err


def test_the_state_goes_with_any_part_that_it_needs(lsv):
    write("given.json", REQUESTS["basket"] | {"label": '},"run":{'})
    reply = lsv("calibrate given.json -o -").out.encode()
    assert "pricing_state" in json.loads(without(reply, ["local_vol"]))
    lean = json.loads(without(reply, ["leverage"]))
    assert not any("pricing_state" in part for part in (lean, *lean["assets"]))
    assert all(part["run"] and part["inputs"] for part in (lean, *lean["assets"]))


def test_lsv_is_a_format_of_results_alone(lsv):
    assert lsv("calibrate request.json --label close --format lsv -o any").status == 0
    assert load("any").label == "close"
    status, _, err = lsv("price request.json -o prices.lsv")
    assert status == 2 and ".json or .csv" in err
