"""Scenarios and prices over HTTP: at once, as jobs, and on a stored calibration."""

import csv
import json

import numpy as np
import pytest

import schemas
from benchmarks.pricers.black import call_greeks
from tests.exports.results import basket_request
from tests.service.checks import fields, numbers, problem, wait_until_idle
from tests.service.live import quick_request, wait_until

CALL = {"id": "call", "type": "european", "expiry": "6M", "strike": 100, "option": "call"}
TOUCH = {"type": "touch", "expiry": 1, "lower": 80, "pays_on": "no_touch"}
PRICING = {"trades": [CALL, TOUCH], "greeks": ["delta", "vega", "vega_by_expiry"]}
SCENARIOS = [{"name": "base"}, {"name": "up", "spot_shift": 0.1, "sticky": "moneyness"}]


def calibration(**numerics):
    return quick_request(**{"pricing_paths": 2**13} | numerics)


def small_basket():
    request = basket_request()
    request |= {"assets": request["assets"][:2], "correlation": [[1, 0.5], [0.5, 1]]}
    spot = sum(asset["weight"] * asset["market"]["spot"] for asset in request["assets"])
    request["index_surface"] = {"type": "grid", "expiries": [0.25], "strikes": [spot], "vols": [[0.2]]}
    return request | {
        "numerics": request["numerics"] | {"pricing_paths": 2048, "repricing_paths": 0, "horizon": 0.25}
    }


def posted(server, path, body, schema=schemas.PriceReply):
    reply = server.client.post(path, json=body)
    assert reply.status_code == 200, reply.text
    schema.model_validate_json(reply.content)
    return reply.json()


@pytest.mark.slow
def test_every_route_gives_the_same_prices_and_greeks(server):
    base = calibration(repricing_paths=4096, tolerance_bp=0.01, max_refinements=1) | {"label": "desk"}
    pricing = PRICING | {"scenarios": SCENARIOS}
    reply = posted(server, "/v1/price", base | pricing)
    assert (reply["label"], reply["status"], reply["run"]["refinements"]) == ("desk", "inaccurate", 1)
    assert {"inaccurate", "inaccurate_calibration"} <= {warning["code"] for warning in reply["warnings"]}
    assert [trade["id"] for trade in reply["trades"]] == ["call", None]
    assert {"calibration", "pricing", "scenarios", "greeks"} <= reply["run"]["seconds"].keys()
    black = call_greeks(schemas.parse_request(base).to_market(), 0.5, 100, 0.2)
    assert reply["trades"][0]["greeks"]["delta"]["value"] == pytest.approx(black["delta"], abs=0.02)

    batch = {"base": base, "requests": [pricing, {}, {"trades": [CALL | {"expiry": "soon"}]}]}
    priced, calibrated, refused = server.client.post("/v1/jobs/batch", json=batch).json()["jobs"]
    assert fields(refused["error"]) == ["trades[0].expiry"]
    assert numbers(server.result(priced["id"])) == numbers(reply)
    assert (server.job(priced["id"])["kind"], server.finished(calibrated["id"])["kind"]) == (
        "price",
        "calibration",
    )
    assert numbers(posted(server, f"/v1/jobs/{calibrated['id']}/price", pricing)) == numbers(reply)

    path = f"/v1/jobs/{priced['id']}"
    problem(server.client.post(f"{path}/price", json=pricing), 409, "not_a_calibration")
    problem(server.client.get(f"{path}/errors.csv"), 409, "not_a_calibration")


@pytest.mark.slow
def test_a_basket_is_priced_new_or_stored(server):
    request = small_basket()
    trade = {"type": "european", "underlying": "worst_of", "expiry": 0.25, "strike": 1, "option": "put"}
    pricing = {"trades": [trade], "greeks": ["delta_by_asset"]}
    reply = posted(server, "/v1/price", request | pricing)
    deltas = reply["trades"][0]["greeks"]["delta_by_asset"]
    assert [delta["asset"] for delta in deltas] == [asset["name"] for asset in reply["assets"]]
    assert all(delta["value"] < 0 for delta in deltas)
    job_id = server.finished(server.submit(request))["id"]
    assert posted(server, f"/v1/jobs/{job_id}/price", pricing)["trades"] == reply["trades"]


def test_a_stored_calibration_takes_pricing_settings_alone(server):
    path = f"/v1/jobs/{server.finished(server.submit(calibration()))['id']}/price"
    first = posted(server, path, {"trades": [CALL]})
    second = posted(server, path, {"trades": [CALL], "numerics": {"pricing_paths": 4096}, "label": "again"})
    assert (second["label"], second["inputs"]["numerics"]["pricing_paths"]) == ("again", 4096)
    assert second["trades"] != first["trades"] and "calibration" not in second["run"]["seconds"]
    refused = server.client.post(path, json={"trades": [CALL], "numerics": {"particles": 4096}})
    assert fields(problem(refused, 422, "invalid_input")) == ["numerics.particles"]
    problem(server.client.post("/v1/jobs/absent/price", json={"trades": [CALL]}), 404, "job_not_found")


def test_a_late_trade_extends_the_one_calibration(server):
    reply = posted(server, "/v1/price", calibration() | {"trades": [CALL | {"expiry": "18M"}]})
    assert reply["inputs"]["numerics"]["horizon"] == 1.5
    assert {"beyond_last_quote", "horizon_extended"} <= {warning["code"] for warning in reply["warnings"]}


def test_scenarios_join_a_calibration_s_reply(server):
    crossed = {"name": "crossed", "vol_shift": [0.2] * 3 + [0] * 3}
    request = quick_request() | {"scenarios": [*SCENARIOS, crossed]}
    reply = posted(server, "/v1/calibrate", request, schemas.CalibrationReply)
    base, up, crossed = reply["scenarios"]
    assert base == {"name": "base", "warnings": [], "leverage": reply["leverage"], "inputs": reply["inputs"]}
    assert up["inputs"]["spot"] == pytest.approx(110) and up["leverage"]["times"] == base["leverage"]["times"]
    assert up["leverage"]["values"][-1] == pytest.approx(base["leverage"]["values"][-1], rel=1e-3)
    assert "calendar_arbitrage" in [warning["code"] for warning in crossed["warnings"]]
    assert '"crossed"' in next(w["message"] for w in reply["warnings"] if w["code"] == "scenario_warnings")
    assert numbers(server.result(server.submit(request))) == numbers(reply)

    basket = posted(
        server, "/v1/calibrate/basket", small_basket() | {"scenarios": SCENARIOS}, schemas.BasketReply
    )
    base, up = basket["scenarios"]
    assert base["local_correlation"] == basket["local_correlation"]
    assert up["assets"][0]["inputs"]["spot"] == pytest.approx(1.1 * basket["assets"][0]["inputs"]["spot"])


def test_each_route_points_to_the_other(server):
    refused = problem(server.client.post("/v1/calibrate", json=calibration() | PRICING), 422, "invalid_input")
    assert "/v1/price" in refused["detail"]
    assert fields(problem(server.client.post("/v1/price", json=calibration()), 422, "invalid_input")) == [
        "trades"
    ]


def test_the_limits_count_scenarios_trades_and_greeks(strict):
    def work(**members):
        return schemas.parse_request(calibration(pricing_paths=2**20) | members).cost().particle_steps

    daily = {"type": "asian", "fixings": [day / 365 for day in range(1, 366)], "strike": 100, "option": "put"}
    one = work(trades=[TOUCH])
    assert work() < work(scenarios=SCENARIOS) < one < work(trades=[TOUCH] * 100) < 5 * one
    assert work(trades=[TOUCH], greeks=["gamma"]) > 5 * one
    assert work(trades=[daily]) > work(trades=[daily | {"fixings": [1]}]) + 365 * 2**20
    assert work(trades=[TOUCH | {"expiry": 10}]) > 3 * one

    many = [{"name": str(number), "spot_shift": 0.01} for number in range(1000)]
    heavy = {
        "too_much_work": calibration(pricing_paths=2**29) | PRICING,
        "too_much_memory": quick_request(steps_per_year=500) | {"scenarios": many},
    }
    for code, request in heavy.items():
        assert "scenarios" in problem(strict.client.post("/v1/jobs", json=request), 422, code)["detail"]
    path = f"/v1/jobs/{strict.finished(strict.submit(quick_request()))['id']}/price"
    problem(
        strict.client.post(path, json=PRICING | {"numerics": {"pricing_paths": 2**29}}), 422, "too_much_work"
    )
    other = {"Authorization": "Bearer second-key"}
    problem(strict.client.post(path, json=PRICING, headers=other), 404, "job_not_found")


def test_a_job_is_cancelled_among_its_greeks(server):
    restarts = server.metric("lsv_worker_restarts_total")
    trades = [TOUCH | {"expiry": expiry} for expiry in (0.01, 0.1, 1)]
    job_id = server.submit(calibration(pricing_paths=2**20) | PRICING | {"trades": trades})
    assert 0 < wait_until(lambda: (job := server.job(job_id))["stage"] == "greeks" and job)["progress"] < 1
    assert server.client.delete(f"/v1/jobs/{job_id}").json()["state"] == "cancelled"
    wait_until_idle(server)
    assert server.metric("lsv_worker_restarts_total") == restarts


def test_the_metrics_count_what_was_priced(server):
    def counts():
        names = ("calibrations", "pricings", "trades_priced", "scenarios")
        return [
            *(server.metric(f"lsv_{name}_total") for name in names),
            server.metric("lsv_greeks_total", greek="rho"),
        ]

    before = counts()
    job_id = server.finished(server.submit(calibration()))["id"]
    posted(server, f"/v1/jobs/{job_id}/price", PRICING | {"greeks": ["rho"], "scenarios": SCENARIOS[:1]})
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [1, 1, 2, 1, 2]


def test_a_book_s_total_and_its_vega_by_quote_come_as_json_and_as_csv(server):
    scenario = {"name": "next", "days": 1, "yield_shift": 0.01}
    asked = {"greeks": ["vega_by_quote", "theta"], "greeks_of": "total", "scenarios": [scenario]}
    job = server.submit(calibration(pricing_paths=1024) | {"trades": [CALL, CALL | {"id": 2}]} | asked)
    reply = server.result(job)
    schemas.PriceReply.model_validate(reply)
    assert reply["total"]["price"] == pytest.approx(2 * reply["trades"][0]["price"])
    assert reply["trades"][0]["greeks"] == {} and reply["scenarios"][0]["total"]["paid"] == 0
    rows = csv.DictReader(server.client.get(f"/v1/jobs/{job}/prices.csv").text.splitlines())
    found = [row for row in rows if row["measure"] == "vega_by_quote"]
    assert {row["trade"] for row in found} == {"(total)"}
    assert [[float(row[name]) for name in ("by", "strike", "value")] for row in found] == [
        [each["expiry"], each["strike"], each["value"]] for each in reply["total"]["greeks"]["vega_by_quote"]
    ]


def test_a_gradient_by_a_job_s_leverage_gives_vega_by_quote(server):
    job = server.submit(calibration())
    reply, path = server.result(job), f"/v1/jobs/{job}/vega"
    result = schemas.decode_reply(json.dumps(reply).encode())
    gradient = np.exp(-50 * np.log(result.leverage.strikes / 100) ** 2).tolist()
    found = posted(server, path, {"leverage_gradient": gradient}, schemas.VegaReply)["vega_by_quote"]
    assert [each["value"] for each in found] == pytest.approx([each.value for each in result.vega(gradient)])
    assert sum(each["value"] for each in found) > 0
    for body, field in (
        ({"leverage_gradient": gradient[1:]}, "leverage_gradient"),
        ({"leverage_gradient": gradient, "asset": "a"}, "asset"),
    ):
        assert fields(server.client.post(path, json=body).json()) == [field]
    assert "has no prices" in server.client.get(f"/v1/jobs/{job}/prices.csv").json()["detail"]


@pytest.mark.parametrize("name", ["x" * 201, "\ud800"])
def test_an_id_that_no_reply_could_hold_is_refused_at_once(server, name):
    body = json.dumps(calibration() | {"trades": [CALL, CALL | {"id": name}]})
    for path in ("/v1/price", "/v1/jobs"):
        reply = server.client.post(path, content=body)
        assert reply.status_code == 422 and fields(reply.json()) == ["trades[1].id"]
