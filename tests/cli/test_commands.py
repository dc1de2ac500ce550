"""`lsv example`, `lsv market`, `lsv doctor` and `lsv serve`."""

import json
from pathlib import Path

import pytest

from lsv.runtime import warm_up
from schemas.examples import EXAMPLES, load_example
from tests.files.tables import workbook


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_is_listed_and_printed(lsv, name):
    assert name in lsv("example --list").out
    assert json.loads(lsv(f"example {name}").out) == load_example(name)


def test_the_default_example_and_an_unknown_one(lsv):
    assert json.loads(lsv("example").out) == load_example(next(iter(EXAMPLES)))
    outcome = lsv("example sx5e")
    assert outcome.status == 2
    assert "sx5e_heston" in outcome.err


def test_the_printed_market_can_be_calibrated(lsv):
    outcome = lsv("market vols.csv --spot 100")
    assert json.loads(outcome.out)["market"]["surface"]["quotes"][0] == {
        "expiry": "6M",
        "strike": 85,
        "vol": 0.24,
    }
    assert "Set --vol-unit" in outcome.err
    Path("market.json").write_text(outcome.out)
    assert "no model was given" in lsv("calibrate market.json").err
    assert lsv("calibrate market.json --model local_vol --repricing-paths 0").status == 0


@pytest.mark.parametrize("command", ["market fx.csv", "calibrate fx.csv --model local_vol"])
def test_every_option_that_a_file_lacks_is_named_at_once(lsv, command):
    Path("fx.csv").write_text("tenor,ATM,RR25,BF25\n1M,10%,-1%,0.3%\n")
    outcome = lsv(command)
    assert outcome.status == 2 and outcome.err.count("never guessed") == 1
    assert all(flag in outcome.err for flag in ("--delta", "--spot", "--rate", "--dividend-yield"))


@pytest.mark.slow
def test_doctor_reports_the_machine_and_a_trial(lsv):
    outcome = lsv("doctor")
    findings = {line[:14].strip(): line[14:] for line in outcome.out.splitlines()}
    assert outcome.status == 0
    assert findings["back end"].startswith(warm_up().backend)
    assert "converged" in findings["trial"]
    assert {"lsv", "python", "numpy", "compiler", "self-check", "warm-up"} <= findings.keys()


def test_doctor_can_insist_on_cuda(lsv):
    if warm_up().backend == "cuda":
        pytest.skip("CUDA works here")
    outcome = lsv("doctor --require-cuda")
    assert outcome.status == 1
    assert "cuda" in outcome.err.lower()


def test_serve_passes_on_its_address(lsv, monkeypatch):
    calls = []
    monkeypatch.setattr("service.server.serve", lambda *address: calls.append(address))
    lsv("serve")
    lsv("serve --host 127.0.0.1 --port 8123")
    assert calls == [(None, None), ("127.0.0.1", 8123)]


def test_a_list_s_flag_may_be_repeated(lsv):
    sheets = {name: [["T", "K", "IV"], [t, 100, 20]] for name, t in (("a", 0.5), ("b", 0.6), ("c", 0.6))}
    Path("book.xlsx").write_bytes(workbook(**sheets))
    outcome = lsv("market book.xlsx --spot 100 --sheet a --sheet c")
    assert outcome.status == 0 and "'a', 'c'" in outcome.out + outcome.err
