"""`fit` in requests, replies and saved results."""

import pickle

import numpy as np
import orjson
import pytest

import lsv
import schemas
from schemas.examples import load_example
from tests.cases import skewed_market
from tests.service.live import quick_request

TOUCH = {"type": "touch", "id": "nt", "expiry": "6M", "lower": 85, "upper": 112, "pays_on": "no_touch"}


def request(model="heston", **fields):
    model = {"type": model} if isinstance(model, str) else model
    return quick_request(pricing_paths=4096) | {"model": model, "fit": {}} | fields


@pytest.mark.parametrize("kind", ["heston", "rough_bergomi"])
def test_the_fitted_model_can_be_sent_back_and_kept(kind, tmp_path):
    asked = schemas.parse_request(request(kind, fit={"targets": [{"trade": TOUCH, "price": 0.4}]}))
    assert asked.cost().particle_steps > 5 * schemas.parse_request(quick_request()).cost().particle_steps
    result = pickle.loads(pickle.dumps(asked)).calibrate()
    body = schemas.encode_reply(result)
    reply = schemas.CalibrationReply.model_validate_json(body)
    assert reply.model_fit.targets[0].id == "nt" and reply.inputs.model.mixing.times == (0.5,)
    assert reply.run.seconds["fit"] > 0

    again = schemas.parse_request(request(orjson.loads(body)["inputs"]["model"], fit=None)).calibrate()
    assert np.array_equal(again.leverage.values, result.leverage.values) and again.model_fit is None
    lsv.save(result, tmp_path / "result.lsv")
    for copy in (schemas.decode_reply(body), lsv.load(tmp_path / "result.lsv")):
        assert orjson.loads(schemas.encode_reply(copy))["model_fit"] == orjson.loads(body)["model_fit"]
        assert copy.model == result.model


def test_prices_and_scenarios_keep_the_fitted_parameters():
    scenarios = [{"name": "up", "vol_shift": 0.01}]
    reply = orjson.loads(schemas.parse_request(request(scenarios=scenarios)).answer().encode())
    assert reply["scenarios"][0]["inputs"]["model"] == reply["inputs"]["model"]
    priced = schemas.parse_request(request(trades=[TOUCH | {"expiry": 2}])).answer().encode()
    assert schemas.PriceReply.model_validate_json(priced).model_fit.fitted == reply["model_fit"]["fitted"]
    assert orjson.loads(priced)["inputs"]["model"] == reply["inputs"]["model"]


def test_each_asset_of_a_basket_is_fitted():
    document = load_example("basket") | {"fit": {}, "numerics": {"particles": 2048, "repricing_paths": 0}}
    mixing = {"times": ["3M", "1Y"], "values": [0.0, 0.7]}
    document["assets"][0]["model"] = {"type": "heston", "mixing": mixing}
    document["assets"][1]["model"] = {"type": "bergomi_1f", "kappa": 2, "mixing": mixing}
    first, second, *_ = schemas.parse_request(document).calibrate().assets.values()
    assert first.model.rho < 0 and first.model.mixing.times == (0.25, 1.0)
    assert second.model_fit.fitted == ("nu", "rho", "xi0")
    with pytest.raises(schemas.RequestError, match=r"assets\[0\]\.model\.v0: is required; .* `fit`"):
        schemas.parse_request(document | {"fit": None})


@pytest.mark.parametrize(
    ("document", "field", "words"),
    [
        (request({"type": "heston", "kappa": 1}, fit=None), "model.v0", "`fit`"),
        (request({"type": "heston", "kappa": -1}), "model.kappa", "at least 0"),
        (request(fit={"weights": "vega"}), "fit.weights", "equal"),
        (request(fit=True), "fit", "an object"),
        (
            request("local_vol", fit={"targets": [{"trade": TOUCH, "price": 0.4}]}),
            "fit.targets",
            "no vol of vol",
        ),
        (
            request({"type": "heston", "mixing": 0.5}, fit={"targets": [{"trade": TOUCH, "price": 0.4}]}),
            "model.mixing",
            "leave out",
        ),
        (request(fit={"targets": [{"trade": TOUCH}]}), "fit.targets[0].price", "required"),
        (
            request(fit={"targets": [{"trade": TOUCH | {"expiry": -1}, "price": 0.4}]}),
            "fit.targets[0].trade",
            "is settled",
        ),
        (
            request({"type": "heston", "mixing": {"times": [1], "values": [1, 2]}}),
            "model.mixing",
            "one value a time",
        ),
    ],
)
def test_bad_requests_name_the_cause(document, field, words):
    with pytest.raises(schemas.RequestError) as raised:
        schemas.parse_request(document)
    assert raised.value.errors[0].field == field and words in raised.value.errors[0].message


def test_python_names_fit_too():
    with pytest.raises(lsv.InputError, match=r"model\.nu: is required; .* `fit`"):
        lsv.calibrate(skewed_market(), lsv.RoughBergomi)
    assert schemas.parse_request(request("local_vol")).calibrate().model_fit is None
