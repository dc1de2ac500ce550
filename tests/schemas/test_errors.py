"""A refusal names the field, the value and the remedy."""

import pickle

import pytest

from lsv.validation.errors import MAX_ERRORS
from schemas import RequestError
from tests.schemas.bodies import ABSENT, VASICEK, body, refusals

ROUGH = {"type": "rough_bergomi", "nu": 2, "hurst": 0.1, "rho": -0.7}
QUOTE = "market.surface.quotes.1."
QUOTE_FIELD = "market.surface.quotes[1]."


def zero_rates(times, rates):
    return {"market.rate": {"times": times, "zero_rates": rates}}


def factors(times, values):
    return {"market.rate": {"times": times, "discount_factors": values}}


def forwards(times, values):
    return {"market.forwards": {"times": times, "values": values}}


def assert_refused(document, field, words):
    [error] = refusals(document)
    assert error.field == field
    assert all(word in error.message for word in words), error.message


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"model": ABSENT}, "model", ["required"]),
        ({"model": "heston"}, "model", ['"heston"', "an object"]),
        ({"model.rho": -70}, "model.rho", ["at least -1", "for -70% write -0.7"]),
        ({"model.rho": True}, "model.rho", ["true", "not a number"]),
        ({"model.rho": "0.5"}, "model.rho", ['"0.5"', "quotation marks"]),
        ({"model.mixin": 1}, "model.mixin", ["did you mean `mixing`"]),
        ({"model.heston": 1}, "model.heston", ["not a known field"]),
        ({"model.type": "Heston"}, "model.type", ['"Heston"', "did you mean `heston`", "rough_bergomi"]),
        ({"model.type": ABSENT}, "model.type", ["required", "bergomi_2f"]),
        ({"model": ROUGH | {"xi0": -1}}, "model.xi0", ["-1", "at least"]),
        ({"model": ROUGH | {"xi0": []}}, "model.xi0", ["a number or an object"]),
        ({"model": ROUGH | {"xi0": {"times": [1], "values": [0]}}}, "model.xi0.values[0]", ["at least"]),
        ({"model": ROUGH | {"xi0": {"times": [1, 2], "values": [0.1]}}}, "model.xi0", ["2 times but 1"]),
        ({"numerics": {"particles": 100.5}}, "numerics.particles", ["100.5", "whole number"]),
        ({"numerics": {"seed": True}}, "numerics.seed", ["true"]),
        ({"numerics": {"backend": "gpu"}}, "numerics.backend", ['"gpu"', "cuda"]),
        ({"short_rate": VASICEK | {"rho_factors": [False]}}, "short_rate.rho_factors[0]", ["false"]),
        ({"short_rate": VASICEK, "market.rate": 0}, "market.rate", ["hull_white"]),
        ({"market.spot": True}, "market.spot", ["true", "a number"]),
        ({"market.spot": float("inf")}, "market.spot", ["finite"]),
        ({"market.spot": 1}, "market.surface.quotes", ["90", "same units"]),
        ({"market.as_of": ABSENT}, "market.as_of", ["quotes[2].expiry", "2026-04-02"]),
        ({"market.as_of": "01/02/2026"}, "market.as_of", ["01/02/2026", "ISO"]),
        ({"market.rate": 4.5}, "market.rate", ["4.5", "0.045"]),
        ({"market.rate": "3%"}, "market.rate", ['"3%"', "decimal"]),
        ({"market.rate": {"times": [1]}}, "market.rate", ["zero_rates", "discount_factors"]),
        (zero_rates([1, 2], [0.01]), "market.rate.zero_rates", ["length 1", "has 2"]),
        (zero_rates([1, 2], [0.01, 3]), "market.rate.zero_rates[1]", ["0.03"]),
        (zero_rates([1, 2], [0.01, None]), "market.rate.zero_rates[1]", ["null"]),
        (zero_rates([2, 1], [0, 0]), "market.rate.times[1]", ["sort"]),
        (zero_rates([1, "12M"], [0, 0]), "market.rate.times[1]", ['"12M"', "repeats"]),
        (zero_rates([-1, 1], [0, 0]), "market.rate.times[0]", ["past"]),
        (zero_rates([0], [0.01]), "market.rate.times", ["after time 0"]),
        (factors([0, 1], [0.99, 0.9]), "market.rate.discount_factors[0]", ["0.99"]),
        (factors([1], [97]), "market.rate.discount_factors[0]", ["97"]),
        (factors([0.5, 0.500001], [0.99, 0.9]), "market.rate", ["compounds"]),
        (forwards([1], [0.5]), "market.forwards.values[0]", ["0.5", "points"]),
        (forwards([0, 1], [101, 102]), "market.forwards.values[0]", ["101"]),
        (forwards([1], [101]) | {"market.dividend_yield": 0}, "market.forwards", ["dividend_yield"]),
        (
            {"market.dividends": [{"time": 1, "proportional": 2}]},
            "market.dividends[0].proportional",
            ["0.02"],
        ),
        ({"market.surface.type": "quote"}, "market.surface.type", ["did you mean `quotes`"]),
        ({"market.surface.quotes": []}, "market.surface.quotes", ["at least 1"]),
        ({QUOTE + "vol": 20}, QUOTE_FIELD + "vol", ["20", "0.2", "decimals"]),
        ({QUOTE + "vol": ABSENT}, QUOTE_FIELD + "vol", ["required"]),
        ({QUOTE + "bidvol": 0.1}, QUOTE_FIELD + "bidvol", ["did you mean `bid_vol`"]),
        ({QUOTE + "bid_vol": 0.3}, QUOTE_FIELD + "bid_vol", ["0.3", "above"]),
        ({QUOTE + "ask_vol": 21}, QUOTE_FIELD + "ask_vol", ["21", "decimals"]),
        ({QUOTE + "strike": -5}, QUOTE_FIELD + "strike", ["-5"]),
        ({QUOTE + "expiry": True}, QUOTE_FIELD + "expiry", ["a number or text"]),
        ({QUOTE + "expiry": 365}, QUOTE_FIELD + "expiry", ["365", "30D"]),
        ({QUOTE + "expiry": "2026-02-30"}, QUOTE_FIELD + "expiry", ["2026-02-30", "ISO"]),
    ],
)
def test_refusal(changes, field, words):
    assert_refused(body("quotes", changes), field, words)


@pytest.mark.parametrize(
    ("surface", "path", "value", "field", "words"),
    [
        ("grid", "vols.1.1", 21, ".vols[1][1]", ["0.21"]),
        ("grid", "vols.1", [0.2], ".vols[1]", ["`moneyness` has 3"]),
        ("grid", "vols", [[0.2] * 3], ".vols", ["`expiries` has 2"]),
        ("grid", "vols", [[None] * 3] * 2, ".vols", ["only nulls"]),
        ("grid", "moneyness", [90, 100, 110], ".moneyness", ["0.9"]),
        ("grid", "strikes", [90, 100, 110], "", ["not both"]),
        ("grid", "expiries", [0, "2025-01-01"], "", ["expired"]),
        ("fx", "conventions.delta", ABSENT, ".conventions.delta", ["required", "spot, forward"]),
        ("fx", "conventions.premium_adjusted", 1, ".conventions.premium_adjusted", ["true or false"]),
        ("fx", "smiles.0.atm", 9.5, ".smiles[0].atm", ["0.095"]),
        ("fx", "smiles.0.wings.0.delta", 25, ".smiles[0].wings[0].delta", ["0.25"]),
        ("chain", "options.2.put_bid", -1, ".options[2].put_bid", ["-1"]),
        ("svi", "slices.0.a", -1, ".slices[0].a", ["-1"]),
        ("local_vol", "strikes", [120, 80], ".strikes[1]", ["sort"]),
        ("local_vol", "vols.0.1", 20, ".vols[0][1]", ["0.2"]),
    ],
)
def test_refusal_of_a_surface(surface, path, value, field, words):
    assert_refused(body(surface, {f"market.surface.{path}": value}), f"market.surface{field}", words)


def test_a_body_that_is_no_object():
    assert_refused([1], "body", ["an array", "an object"])


def test_independent_faults_are_reported_together():
    errors = refusals(body("quotes", {"market.spot": -1, "model.rho": 2, "numerix": {}}))
    assert {error.field for error in errors} == {"market.spot", "model.rho", "numerix"}


def test_errors_are_bounded_and_printable():
    junk = "\ud800\n" + "x" * 10_000
    quotes = [{"expiry": 1, "strike": 100, "vol": junk}] * 1000
    errors = refusals(body("quotes", {"market.surface.quotes": quotes}))
    assert len(errors) == MAX_ERRORS
    errors += refusals(body("quotes", {f"model.{junk}": 1}))
    assert all(len(str(error).encode()) < 400 and "\n" not in str(error) for error in errors)


def test_errors_cross_processes():
    error = RequestError(refusals({}), malformed=True)
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.malformed) == (str(error), True)
