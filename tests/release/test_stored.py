"""The release's saved results and job store open whole."""

import io
import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import lsv
import schemas
from service.jobs import database
from service.settings import StartupError
from tests.cases import codes
from tests.release.record import PATHS, book, priced_request, requests

RESULTS = ("single", "dividends", "basket")
LATER_RESULTS = ("refined", "local_vol", "refined_basket")
SINCE_0_2 = pytest.mark.parametrize("release", ["0.2.0"], indirect=True)


def stored_reply(release, job):
    with closing(sqlite3.connect(f"{(release / 'jobs.sqlite3').as_uri()}?immutable=1", uri=True)) as store:
        return store.execute("SELECT body FROM replies WHERE id = ?", (job["id"],)).fetchone()[0]


def as_in_0_2(result):
    """That release kept the given market, and a basket's index, among the members of `dynamics`."""
    dynamics, inputs = vars(result.dynamics), result.inputs
    if result.names:
        index, assets = result.dynamics.index, [as_in_0_2(member).dynamics for member in result.members]
        own = {
            "assets": assets,
            "index_surface": inputs.index_surface,
            "blend": index.local_correlation,
            **vars(index),
        }
    else:
        own = {"given_market": inputs.assets[0].market}
    return SimpleNamespace(**vars(result) | {"dynamics": SimpleNamespace(**dynamics | own)})


def assert_has_saved(value, node, archive):
    """Reads the file without `lsv.load`, so a field that the loader drops or alters is caught."""
    match node:
        case {"array": name}:
            np.testing.assert_array_equal(value, np.load(io.BytesIO(archive.read(name))), strict=True)
        case {"record": _, "fields": fields}:
            value = as_in_0_2(value) if fields.get("dynamics") else value
            for name, field in fields.items():
                assert_has_saved(getattr(value, name), field, archive)
        case {"parameters": name, "fields": fields}:
            assert isinstance(value, getattr(lsv, name))
            assert_contains(value.model_dump(mode="json"), fields)
        case {"items": items}:
            assert_has_saved(list(value.items()), items, archive)
        case list():
            for item, child in zip(value, node, strict=True):
                assert_has_saved(item, child, archive)
        case _:
            assert value == node


def assert_contains(new, old):
    """Equal as JSON, but objects may have gained members."""
    if isinstance(old, dict):
        for name in old.keys() - {"seconds", "substeps", "pricing_paths"}:  # the release had no such settings
            assert_contains(new[name], old[name])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_contains(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-12) if isinstance(old, float) else old)


def test_saved_results_open_whole_and_can_be_saved_again(release, jobs, tmp_path):
    names = [path.stem for path in release.glob("*.lsv")]
    assert set(names) >= set(RESULTS)
    for name in names:
        assert_opens_whole(release, jobs, name, tmp_path)


def assert_opens_whole(release, jobs, name, tmp_path):
    lsv.save(lsv.load(release / f"{name}.lsv"), tmp_path / "again.lsv")
    for path in (release / f"{name}.lsv", tmp_path / "again.lsv"):
        result = lsv.load(path)
        with zipfile.ZipFile(release / f"{name}.lsv") as archive:
            assert_has_saved(result, json.loads(archive.read("result.json"))["result"], archive)
        # The job of this name ran the same request, so its reply checks the derived values too.
        old = json.loads(stored_reply(release, jobs[name]))
        assert_contains(json.loads(schemas.encode_reply(result)), old)


@pytest.mark.parametrize("name", [*RESULTS, "failed", "cancelled"])
def test_an_ended_job_is_as_it_was(server, jobs, name):
    old = {field: value for field, value in jobs[name].items() if field != "expires_at"}
    kind = {"single": "calibration", "dividends": "calibration", "basket": "basket"}.get(name)
    assert_contains(server.job(old["id"]), {"kind": kind} | old)


@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_reply_is_served_and_exported(release, server, jobs, name):
    path = f"/v1/jobs/{jobs[name]['id']}"
    reply = server.client.get(f"{path}/result")
    assert_contains(reply.json(), json.loads(stored_reply(release, jobs[name])))
    (schemas.BasketReply if name == "basket" else schemas.CalibrationReply).model_validate_json(reply.content)
    for warnings in (reply.json()["warnings"], map(vars, lsv.load(release / f"{name}.lsv").warnings)):
        levels = {each["code"]: each["level"] for each in warnings}
        assert (levels["inaccurate"], levels["backend_fallback"]) == ("warning", "note")
    tables = ["leverage", "errors", *(["local_correlation"] if name == "basket" else [])]
    assert all(server.client.get(f"{path}/{table}.csv").status_code == 200 for table in tables)


@pytest.mark.parametrize("name", ["running single", "queued dividends", "queued basket"])
def test_an_unfinished_job_runs_as_its_kind(server, jobs, name):
    state, request = name.split()
    job_id = jobs[name]["id"]
    assert jobs[name]["state"] == state
    assert server.job(job_id)["kind"] == ("basket" if request == "basket" else "calibration")
    assert_contains(server.result(job_id)["inputs"], server.result(jobs[request]["id"])["inputs"])
    assert server.submit(requests()[request], headers={"Idempotency-Key": name}) == job_id


def test_a_failed_upgrade_changes_nothing(release, tmp_path, monkeypatch):
    def dump():
        with closing(sqlite3.connect(tmp_path / "jobs.sqlite3")) as store:
            return [*store.execute("PRAGMA user_version"), *store.iterdump()]

    shutil.copy(release / "jobs.sqlite3", tmp_path)
    before = dump()
    failing = tuple(script + "SELECT * FROM absent;" for script in database.MIGRATIONS)
    monkeypatch.setattr(database, "MIGRATIONS", failing)
    with pytest.raises(StartupError, match="absent"), database.open_database(tmp_path):
        pass
    assert dump() == before


@pytest.mark.parametrize("name", ["single", "basket"])
@pytest.mark.parametrize("release", ["0.1.0"], indirect=True)
def test_a_stored_job_is_priced_and_says_what_it_lacks(server, jobs, name):
    path, spot = f"/v1/jobs/{jobs[name]['id']}/price", server.result(jobs[name]["id"])["inputs"]["spot"]
    call = {"type": "european", "expiry": 0.25, "strike": spot, "option": "call"}
    body = {"trades": [call | ({"underlying": "index"} if name == "basket" else {})]}
    reply = server.client.post(
        path, json=body | {"greeks": ["delta"], "numerics": {"pricing_paths": 8192}}
    ).json()
    assert 0.45 < reply["trades"][0]["greeks"]["delta"]["value"] < 0.6
    assert "market_rebuilt" in [warning["code"] for warning in reply["warnings"]]
    refused = server.client.post(path, json=body | {"scenarios": [{"name": "up", "spot_shift": 0.01}]})
    assert refused.status_code == 422 and "calibrate again" in refused.json()["detail"]


def assert_priced_as_released(release, name, found):
    """The first so many of the release's price, delta and price under a scenario. That delta was bumped."""
    old = json.loads((release / "prices.json").read_text())[name]
    for value, expected, error in zip(found, old["value"], old["std_error"], strict=False):
        assert value == pytest.approx(expected, abs=5 * error)


@SINCE_0_2
@pytest.mark.parametrize("name", [*RESULTS, *LATER_RESULTS])
def test_a_saved_result_and_a_json_reply_price_as_they_did(release, name):
    whole = lsv.load(release / f"{name}.lsv").price(**book(name), paths=PATHS, greeks_by="bump")
    assert_priced_as_released(release, name, whole.table()["value"])
    assert "market_rebuilt" not in codes(whole)
    assert "other_version" in codes(whole.scenarios[0]) and "scenario_warnings" in codes(whole)

    reply = (release / f"{name}.json").read_bytes()
    result = schemas.decode_reply(reply)
    assert_contains(json.loads(schemas.encode_reply(result)), json.loads(reply))
    rebuilt = result.price(book(name)["trades"], paths=PATHS)
    assert_priced_as_released(release, name, rebuilt.table()["value"])
    assert "market_rebuilt" in codes(rebuilt)


@SINCE_0_2
@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_job_prices_as_it_did(release, server, jobs, name):
    body = book(name) | {"greeks_by": "bump", "numerics": {"pricing_paths": PATHS}}
    reply = server.client.post(f"/v1/jobs/{jobs[name]['id']}/price", json=body).json()
    (trade,), (shifted,) = reply["trades"], reply["scenarios"][0]["trades"]
    assert_priced_as_released(
        release, name, [trade["price"], trade["greeks"]["delta"]["value"], shifted["price"]]
    )


@SINCE_0_2
def test_stored_scenarios_and_prices_are_served_and_a_queued_price_runs(release, server, jobs):
    for name, schema in (("scenarios", schemas.CalibrationReply), ("price", schemas.PriceReply)):
        reply = server.result(jobs[name]["id"])
        assert_contains(reply, json.loads(stored_reply(release, jobs[name])))
        schema.model_validate(reply)
    (old,), (new,) = (server.result(jobs[name]["id"])["trades"] for name in ("price", "queued price"))
    assert new["price"] == pytest.approx(old["price"], abs=5 * old["std_error"])
    assert server.submit(priced_request(), headers={"Idempotency-Key": "price"}) == jobs["price"]["id"]
