"""Reading trades: their forms, what is refused, and what is warned of."""

import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import lsv
import schemas
from schemas.examples import load_example
from tests.cases import MODELS, codes, message, quick, skewed_market
from tests.pricing.cases import MIXED, assert_same_prices, calibrated, values

CALL = {"type": "european", "expiry": 1, "strike": 100, "option": "call"}
TOUCH = {"type": "touch", "expiry": 1, "pays_on": "touch", "upper": 120}
ASIAN = {"type": "asian", "strike": 100, "option": "call"}
NOTE = {"type": "autocall", "observations": [0.5, 1], "call_level": 1, "coupon": 0.05}
FEW = 2**10


@pytest.fixture(scope="module")
def result():
    return calibrated("heston")


def test_dictionaries_price_as_the_classes_do_and_keep_their_ids(result):
    plain = [trade.model_dump() | {"id": f"<{number}>"} for number, trade in enumerate(MIXED)]
    found = result.price(plain, paths=FEW)
    assert [trade.id for trade in found.trades] == [trade["id"] for trade in plain]
    assert [trade.price for trade in found.trades] == values(result, MIXED, FEW)[0].tolist()
    assert (found.status, found.paths, found.calibration, codes(found)) == (
        "converged",
        FEW,
        result,
        {"rests_on_wings"},
    )


def test_times_take_every_form(result):
    forms = [73 / 365, np.float64(0.2), "73D", "2026-03-16", date(2026, 3, 16), np.datetime64("2026-03-16")]
    prices, _ = values(result, [CALL | {"expiry": form} for form in forms], FEW)
    assert prices[0] > 3 and (prices == prices[0]).all()


def test_a_request_s_date_and_day_count_reach_its_result_and_its_reply():
    request = load_example("heston_feller") | {"numerics": {"particles": 1000, "repricing_paths": 0}}
    request["market"] |= {"as_of": "2026-01-02", "day_count": "ACT/360"}
    result = schemas.parse_request(request).calibrate()
    for kept in (result, schemas.decode_reply(schemas.encode_reply(result))):
        prices, _ = values(kept, [CALL | {"expiry": form} for form in (0.2, "72D", "2026-03-15")], FEW)
        assert (prices == prices[0]).all()


@pytest.mark.parametrize(
    ("trade", "field", "words"),
    [
        (CALL | {"type": "europaen"}, "type", "did you mean `european`"),
        (CALL | {"strike": -5}, "strike", "at least 0"),
        (CALL | {"strike": "100"}, "strike", "without quotation marks"),
        (CALL | {"strike": np.nan}, "strike", "finite"),
        (CALL | {"barrier": 5}, "barrier", "not a known field"),
        (CALL | {"expiry": "soon", "id": "old"}, "expiry", 'not a time.*"old"'),
        (CALL | {"expiry": 365}, "expiry", "numbers are years"),
        (CALL | {"underlying": "index"}, "underlying", "no basket"),
        (CALL | {"id": "first"}, "id", r"trades\[0\]"),
        (TOUCH | {"upper": None}, "lower", "one barrier or both"),
        (TOUCH | {"lower": 130}, "lower", "not below `upper`"),
        (TOUCH | {"monitoring": [0.5, 1.5]}, "monitoring[1]", "after the expiry"),
        (TOUCH | {"monitoring": []}, "monitoring", "at least 1"),
        (ASIAN | {"fixings": [0.5, "6M"]}, "fixings[1]", "does not come after"),
        (
            {"type": "forward_start", "start": 1, "expiry": 1, "moneyness": 1, "option": "put"},
            "start",
            "no time",
        ),
        ({"type": "cliquet", "fixings": [1], "local_floor": 0.1, "local_cap": 0}, "local_floor", "above"),
        ({"type": "variance_swap", "expiry": 1, "strike": 20}, "strike", "write 0.2"),
        (NOTE | {"coupon": [0.05]}, "coupon", "length 1"),
        (NOTE | {"call_level": None}, "call_level", "one or both"),
        (NOTE | {"coupons_owed": 0.05}, "coupons_owed", "memory"),
        (NOTE | {"protection_monitoring": "continuous"}, "protection_level", "is required"),
        (CALL | {"pay_lag": "soon"}, "pay_lag", "2B"),
        (CALL | {"pay_lag": "2B", "calendar": "NYSEE"}, "calendar", "did you mean `nyse`"),
        (CALL | {"initial_levels": {"A": 1}}, "initial_levels", "no basket"),
        (TOUCH | {"window": {"until": 2}}, "window", "by the expiry"),
        (TOUCH | {"window": {"from": 0.5}, "hit": True}, "hit", "before the barrier is watched"),
        (TOUCH | {"paid": "at_hit", "pays_on": "no_touch"}, "paid", "no hit"),
        (ASIAN | {"fixings": {"from": 0, "until": 1, "every": "weekly"}}, "fixings.every", "no period"),
        (ASIAN | {"fixings": {"from": 0, "until": 1}}, "fixings.every", "is required"),
        (ASIAN | {"fixings": {"from": 1, "until": 0, "every": "1M"}}, "fixings.until", "before"),
        ({"type": "variance_swap", "expiry": 1, "annualisation": 252}, "fixings", "is required"),
        ({"type": "accumulator", "fixings": [1], "strike": 95, "knock_out": 90}, "knock_out", "not above"),
    ],
)
def test_an_error_names_the_trade_and_the_field(result, trade, field, words):
    with pytest.raises(lsv.InputError, match=words) as caught:
        result.price([CALL | {"id": "first"}, trade])
    assert caught.value.field == f"trades[1].{field}"


def test_bad_arguments_are_refused(result):
    undated = replace(result, curves=replace(result.curves, as_of=None))
    for field, call in {
        "trades": lambda: result.price([]),
        "market.as_of": lambda: undated.price([CALL | {"expiry": "2026-06-01"}]),
        "pricing_paths": lambda: result.price([CALL], paths=0),
        "seed": lambda: result.price([CALL], seed=-1),
    }.items():
        with pytest.raises(lsv.InputError) as caught:
            call()
        assert caught.value.field == field


@pytest.mark.parametrize(
    "watch", [{"lower": 100}, {"lower": 50, "upper": 90}, {"upper": 95, "monitoring": [0, 1]}]
)
def test_a_barrier_that_is_already_hit(result, watch):
    barrier = CALL | {"type": "barrier", "rebate": 3} | watch
    touch = {"type": "touch", "expiry": 1} | watch
    trades = [CALL, barrier | {"knock": "in"}, barrier | {"knock": "out"}]
    found = result.price([*trades, touch | {"pays_on": "touch"}, touch | {"pays_on": "no_touch"}], paths=FEW)
    vanilla, *rest = (trade.price for trade in found.trades)
    assert rest == pytest.approx([vanilla, 3, np.exp(-0.03), 0], rel=1e-6)
    assert [trade.std_error for trade in found.trades[2:]] == [0, 0, 0]
    assert "trades[1]" in message(found, "barrier_already_hit")


def test_a_spot_beyond_a_barrier_that_is_not_watched_today_has_not_hit_it(result):
    digital = {"type": "digital", "expiry": 1, "strike": 95, "option": "call"}
    (touch, expected), _ = values(result, [TOUCH | {"upper": 95, "monitoring": [1]}, digital], FEW)
    assert touch == pytest.approx(expected) and touch < 0.8


def test_a_level_in_the_wrong_units_is_warned_of(result):
    found = result.price([CALL | {"strike": 1.0}, NOTE | {"call_level": 100, "id": "note"}], paths=FEW)
    first, second = (warning.message for warning in found.warnings if warning.code == "remote_level")
    assert (
        "trades[0], strike is 1," in first
        and '"note"), call_level is 100, where the underlying is at 1;' in second
    )


@pytest.mark.parametrize("rates", [None, lsv.Vasicek(r0=0.03, kappa=0.5, sigma=0.005)])
def test_a_late_trade_extends_the_horizon(rates):
    market = lsv.Market(100, lsv.Quotes([[0.5], [1.0]], [80, 100, 120], 0.2))
    short = lsv.calibrate(market, MODELS["heston"], rates, quick(horizon=0.5, tolerance_bp=30))
    within, beyond = (short.price([CALL | {"expiry": t, "id": "late"}], paths=2**15) for t in (1, 2))
    assert (codes(within), within.calibration.leverage.horizon) == ({"horizon_extended"}, 1)
    assert codes(beyond) == {"horizon_extended", "beyond_last_quote"} and "late" in message(
        beyond, "beyond_last_quote"
    )
    direct = lsv.calibrate(market, MODELS["heston"], rates, quick(horizon=2.0, tolerance_bp=30))
    assert_same_prices(direct, [CALL | {"expiry": 2}], beyond.trades[0].price, paths=2**15)


def test_prices_on_an_inaccurate_calibration_say_so():
    found = lsv.calibrate(skewed_market(), MODELS["heston"], None, quick(particles=200)).price(
        [CALL], paths=FEW
    )
    assert found.status == "inaccurate" and found.warnings[0].code == "inaccurate_calibration"
    assert set(found.calibration.warnings) < set(found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pricing.md", "risk.md"])
def test_the_manual_s_examples_run(name, capsys, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    page = (Path(__file__).parents[2] / "docs" / name).read_text()
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
        (shown,) = re.findall(r"^print\(.*  # (.*)", example, re.MULTILINE)
        printed, expected = (np.array(text.split(), float) for text in (capsys.readouterr().out, shown))
        assert printed == pytest.approx(expected, abs=1.5 * 0.1 ** len(shown.rpartition(".")[2]))
