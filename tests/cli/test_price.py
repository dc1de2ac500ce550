"""`lsv price` and `lsv simulate`."""

import csv
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import schemas
from lsv import save
from tests.exports.results import basket_request
from tests.service.live import quick_request
from tests.service.test_price import CALL, TOUCH

TRADES = [CALL | {"id": "=call"}, TOUCH]
FLAGS = "--trades trades.json --greeks delta,vega_by_expiry --pricing-paths 4096"


@pytest.fixture(autouse=True)
def trades(lsv):
    Path("trades.json").write_text(json.dumps(TRADES))


@pytest.fixture
def result():
    return schemas.parse_request(quick_request()).calibrate()


def test_a_running_trade_takes_its_history_and_shows_its_cash_flows_and_its_script(lsv, result):
    trades = [{"type": "tarf", "fixings": [-0.1, 0.5], "strike": 95, "target": 20, "notional": 10}]
    history = [{"times": [-0.1], "values": [102]}]
    Path("trades.json").write_text(json.dumps(trades))
    Path("history.json").write_text(json.dumps(history))
    line = "price request.json --trades trades.json --pricing-std-error 0.5"
    assert "no fixing of the spot at -0.1" in lsv(line).err
    shown = lsv(f"{line} --history history.json --cash-flows --scripts -o prices.csv")
    expected = result.price(trades, history=history, cash_flows=True, std_error=0.5)
    rows = list(csv.DictReader(Path("prices.csv").read_text().splitlines()))
    assert [row["measure"] for row in rows] == ["price", "paid", "cash_flow", "end_probability"]
    assert [float(row["value"]) for row in rows[1:3]] == expected.table("cash_flows")["present_value"]
    scripts = json.loads(shown.out[shown.out.index("\n[") :])
    assert result.price(scripts, history=history, std_error=0.5).trades[0].price == pytest.approx(
        float(rows[0]["value"])
    )


def test_prices_are_the_library_s_as_a_table_json_or_csv(lsv, result):
    expected = result.price(TRADES, ["delta", "vega_by_expiry"], paths=4096).trades
    shown = lsv(f"price request.json {FLAGS} -o prices.csv")
    assert shown.status == 0 and f"{expected[1].price:.6g}" in shown.out
    rows = list(csv.DictReader(Path("prices.csv").read_text().splitlines()))
    assert [(row["trade"], row["measure"], row["by"]) for row in rows[2:5]] == [
        ("'=call", "vega_by_expiry", "0.5"),
        ("'=call", "vega_by_expiry", "1.0"),
        ("trades[1]", "price", ""),
    ]
    assert float(rows[1]["value"]) == expected[0].greeks["delta"].value

    save(result, "base.lsv")
    for source in ("request.json", "base.lsv"):
        reply = json.loads(lsv(f"price {source} {FLAGS} -o -").out)
        assert [trade["price"] for trade in reply["trades"]] == [trade.price for trade in expected]


def test_the_total_s_risk_is_shown_and_reported(lsv):
    flags = "--greeks vega_by_quote,yield_by_tenor --greeks-of total --pricing-paths 512 --report risk.html"
    shown = lsv(f"price request.json --trades trades.json {flags}")
    assert shown.status == 0 and "(total)" in shown.out and "vega_by_quote 0.5 100 " in shown.out
    assert '"vega_by_quote":[{' in Path("risk.html").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("price request.json", "no trades"),
        ("price request.json --trades request.json", "does not hold trades"),
        ("price request.json --trades trades.json --greeks vanna", "greeks[0]"),
        ("price request.json --trades trades.json -o trades.json", "also an input"),
        ("price reply.json --trades trades.json --xi 0.3", "calibrated already"),
        ("price absent.lsv --trades trades.json", "cannot read"),
        ("calibrate request.json --set trades=[]", "lsv price"),
        ("simulate request.json --times 1 --paths 10 -o paths.txt", ".npy or .csv"),
        ("simulate request.json --times 1,6M --paths 10 -o paths.csv", "times[1]"),
        ("simulate reply.json --times 2Y --paths 10 -o paths.csv", "past the horizon"),
    ],
)
def test_bad_input_is_named(lsv, result, line, words):
    Path("reply.json").write_bytes(schemas.encode_reply(result))
    status, _, err = lsv(line)
    assert status == 2 and words in err and not list(Path().glob("paths.*"))


def test_paths_are_the_library_s_as_npy_or_csv(lsv, result):
    blocks = list(result.simulate([0.25, 1.0], 40_000))
    assert len(blocks) > 1
    for name in ("paths.npy", "paths.csv"):
        assert lsv(f"simulate request.json --times 3M,1 --paths 4e4 -o {name}").status == 0
    exact, text = np.load("paths.npy"), np.genfromtxt("paths.csv", delimiter=",", names=True).reshape(-1, 2)
    assert (exact["time"] == [0.25, 1.0]).all() and (np.arange(40_000) == text["path"].T).all()
    for name in ("spot", "variance", "discount"):
        assert np.array_equal(exact[name], np.concatenate([getattr(block, name) for block in blocks]))
        np.testing.assert_allclose(text[name], exact[name], rtol=1e-8)


def test_a_basket_s_paths_name_their_assets(lsv):
    request = basket_request("a,b")
    Path("basket.json").write_text(json.dumps(request))
    for name in ("paths.npy", "paths.csv"):
        lsv(f"simulate basket.json --repricing-paths 0 --times 0,1M --paths 3 -o {name}")
    exact, rows = np.load("paths.npy"), list(csv.DictReader(Path("paths.csv").read_text().splitlines()))
    assert exact["spot"][2, 0] == pytest.approx([asset["market"]["spot"] for asset in request["assets"]])
    assert [float(row["spot"]) for row in rows] == pytest.approx(exact["spot"].ravel())
    assert [row["asset"] for row in rows[:5]] == [asset["name"] for asset in request["assets"]]


def test_memory_does_not_grow_with_the_paths(lsv):
    def peak(paths):
        tracemalloc.start()
        assert lsv(f"simulate request.json --times 1W,1M --paths {paths} -o paths.npy").status == 0
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(2e6) < Path("paths.npy").stat().st_size / 3
