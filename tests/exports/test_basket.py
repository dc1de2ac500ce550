import datetime
from dataclasses import replace

import numpy as np
import pytest

import lsv
import schemas
from schemas.exports import errors_csv, leverage_csv
from tests.exports import results
from tests.exports.test_csv import rows_of
from tests.service.checks import fields, problem

NAME = '=1+1, "é"; a/b&c'


@pytest.fixture(scope="module")
def job(server):
    job_id = server.submit(results.basket_request(NAME))
    server.result(job_id)
    return f"/v1/jobs/{job_id}"


@pytest.fixture(scope="module")
def result(server, job):
    return schemas.decode_reply(server.client.get(f"{job}/result").content)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, f"'{name}") for name in ("=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r\n =1", "＝1")),
        *((name, name) for name in ("A-1", 'a,"b"\nc', "x;=1", "Société")),
    ],
)
def test_names_stay_text(name, cell):
    basket = replace(results.basket(), assets={name: results.heston()})
    assert {row["asset"] for row in rows_of(leverage_csv(basket))} == {cell}
    assert {row["asset"] for row in rows_of(errors_csv(basket))} == {"", cell}
    assert leverage_csv(basket).partition("\n")[2].startswith('"')


def test_whole_tables_hold_every_part(server, job, result):
    rows = rows_of(server.client.get(f"{job}/errors.csv").text)
    vols = [vol for part in (result, *result.assets.values()) for vol in part.repricing.quotes.vol]
    assert [float(row["market_vol"]) for row in rows] == vols
    rows = rows_of(server.client.get(f"{job}/leverage.csv").text)
    values = np.concatenate([asset.leverage.values.ravel() for asset in result.assets.values()])
    assert [float(row["leverage"]) for row in rows] == values.tolist()
    rows = rows_of(server.client.get(f"{job}/local_correlation.csv").text)
    assert [
        float(row["local_correlation"]) for row in rows
    ] == result.local_correlation.values.ravel().tolist()


def test_each_asset_is_exported_alone(server, job, result):
    for name, asset in result.assets.items():
        for route, table in (("leverage.csv", leverage_csv), ("errors.csv", errors_csv)):
            answer = server.client.get(f"{job}/{route}", params={"asset": name})
            assert answer.text == table(asset)
            assert answer.headers["content-disposition"] == f'attachment; filename="{route}"'
        points = {"times": [0.2], "strikes": [asset.curves.spot]}
        answer = server.client.post(f"{job}/leverage", params={"asset": name}, json=points)
        assert answer.json()["values"] == [[asset.leverage(0.2, asset.curves.spot)]]


def test_the_local_correlation_is_sampled(server, job, result):
    answer = server.client.post(
        f"{job}/local_correlation", json={"times": [0.2], "strikes": [result.curves.spot]}
    )
    assert answer.json()["values"] == [[result.local_correlation(0.2, result.curves.spot)]]


def test_a_missing_or_unknown_asset_lists_the_choices(server, job):
    for query in ({}, {"asset": "none\r\nX-Extra: 1"}):
        answer = server.client.post(f"{job}/leverage", params=query, json={"times": [0], "strikes": [1]})
        details = problem(answer, 422, "invalid_input")
        assert fields(details) == ["asset"]
        assert NAME in details["detail"]


def test_quantlib_takes_one_asset(result):
    day, asset = datetime.date(2026, 1, 5), result.assets[NAME]
    with pytest.raises(lsv.InputError, match=r"pass result\.assets\[name\]"):
        lsv.to_quantlib(result, day)
    spot = asset.curves.spot
    assert lsv.to_quantlib(asset, day).localVol(0.2, spot) == pytest.approx(
        asset.leverage(0.2, spot), rel=5e-5
    )
