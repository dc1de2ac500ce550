"""Trades with a past, against the same trades written by hand from their state."""

import json
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import lsv
import schemas
from tests.cases import codes, message
from tests.pricing.cases import assert_prices, black_scholes, flat_pair, script, values
from tests.pricing.test_black_scholes import black

FEW, RATE = 2**12, 0.03
PAST = [{"times": [-0.5, -0.25], "values": [90, 104]}]
AHEAD = [0.25, 0.5]
DATES = [-0.5, -0.25, *AHEAD]


@cache
def model():
    return black_scholes(0.3, 0.5, rate=RATE, as_of="2026-06-10")


def assert_equal(result, running, by_hand, history=PAST, cash=0.0):
    (found, expected), _ = values(result, [running, by_hand], FEW, history=history)
    assert found == pytest.approx(expected + cash, rel=2e-5, abs=1e-6) and abs(expected) > 1e-3


NOTE = {"type": "autocall", "call_level": 1, "coupon": 0.03, "reference": 120, "memory": True}
CALL = {"expiry": 0.5, "strike": 100, "option": "call"}
OUT = CALL | {"type": "barrier", "knock": "out", "lower": 85}
PAIRS = {
    "asian": (
        lsv.Asian(fixings=DATES, strike=100, option="call"),
        lsv.Asian(fixings=AHEAD, strike=200 - 97, option="call", notional=0.5),
    ),
    "forward start": (
        lsv.ForwardStart(start=-0.5, expiry=0.5, moneyness=1.1, option="call"),
        lsv.European(**CALL | {"strike": 99}),
    ),
    "tarf": (
        lsv.Tarf(fixings=DATES, strike=95, target=20, leverage=2),
        lsv.Tarf(fixings=AHEAD, strike=95, target=20 - 9, leverage=2),
    ),
    "coupons owed": (
        NOTE | {"observations": DATES, "coupon_level": 0.9},
        NOTE | {"observations": AHEAD, "coupon_level": 0.9, "coupon": [0.09, 0.03]},
    ),
    "coupons paid": (
        NOTE | {"observations": DATES, "coupon_level": 0.8},
        NOTE | {"observations": AHEAD, "coupon_level": 0.8},
    ),
    "owed as given": (
        NOTE | {"observations": [-0.7, *AHEAD], "coupons_owed": 0.05},
        NOTE | {"observations": AHEAD, "coupon": [0.08, 0.03]},
    ),
    "knocked in by a fixing": (OUT | {"knock": "in", "lower": 91, "monitoring": DATES}, lsv.European(**CALL)),
    "knocked in by the history": (
        OUT | {"knock": "in", "lower": 91, "window": {"from": -1}},
        lsv.European(**CALL),
    ),
    "said to be knocked in": (OUT | {"knock": "in", "hit": True}, lsv.European(**CALL)),
    "said not to be hit": (OUT | {"monitoring": [-0.1, *AHEAD], "hit": False}, OUT | {"monitoring": AHEAD}),
    "window closed": (OUT | {"window": {"from": -0.4, "until": -0.1}, "hit": False}, lsv.European(**CALL)),
    "bermudan": (
        lsv.Bermudan(exercise_times=[-0.1, 0.5], strike=100, option="call"),
        lsv.European(**CALL),
    ),
    "accumulator": (
        lsv.Accumulator(fixings=[-0.5, -0.25], settlements=[0.5], strike=95, knock_out=110, leverage=2),
        lsv.Tarf(fixings=[0.5], strike=95, target=1e4, notional=3),
    ),
    "cliquet": (
        lsv.Cliquet(start=-0.5, fixings=[-0.25, 0.5], local_cap=0.1, global_floor=0.1),
        script("pay(0.1 + max(min(spot() / 104 - 1, 0.1), 0))", [0.5]),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_a_running_trade_is_the_trade_that_its_state_leaves(name):
    assert_equal(model(), *PAIRS[name])


def test_a_seasoned_variance_swap_adds_what_is_realised_to_what_is_to_come():
    drift = RATE - 0.3**2 / 2
    ahead = (np.log(100 / 104) + drift / 4) ** 2 + (drift / 4) ** 2 + 2 * 0.3**2 / 4
    swap = lsv.VarianceSwap(start=-0.5, fixings=DATES[1:], expiry=0.5, annualisation=252, strike=0.2)
    expected = np.exp(-RATE / 2) * (252 / 3 * (np.log(104 / 90) ** 2 + ahead) - 0.04)
    assert_prices(model(), [swap], expected, history=PAST)


def test_a_worst_of_phoenix_against_a_plain_simulation_from_its_state():
    result, count, times = flat_pair(rate=RATE), 2**19, np.arange(1, 13) / 12
    vols, random = np.array([0.2, 0.3])[:, None], np.random.default_rng(0)
    spots, alive = np.array([100 / 115, 50 / 52])[:, None] * np.ones(count), np.ones(count, bool)
    paid, owed, hit = np.zeros(count), np.full(count, 0.02), np.zeros(count, bool)
    for month, time in enumerate(times, 1):
        normals = np.linalg.cholesky([[1, 0.5], [0.5, 1]]) @ random.standard_normal((2, count))
        spots = spots * np.exp((RATE - vols**2 / 2) / 12 + vols / 12**0.5 * normals)
        worst, bond = spots.min(axis=0), np.exp(-RATE * (time + 0.02))
        hit |= worst < 0.7
        if month % 3 == 0:
            owed += 0.02
            paid += bond * alive * (worst >= 0.8) * owed
            owed *= worst < 0.8
            called = alive & (worst >= 1) & (month >= 6)
            paid, alive = paid + bond * called, alive & ~called
    terms = {
        "underlying": "worst_of",
        "initial_levels": {"A": 115, "B": 52},
        "pay_lag": 0.02,
        "first_call": 0.5,
    }
    terms |= {"observations": [-0.25, *times[2::3]], "protection_monitoring": [-0.25, *times], "memory": True}
    terms |= {
        "call_level": 1,
        "coupon": 0.02,
        "coupon_level": 0.8,
        "protection_level": 0.7,
        "put_strike": 0.9,
    }
    history = [
        {"underlying": name, "times": [-0.25], "values": [spot]} for name, spot in (("A", 110), ("B", 40))
    ]
    for knocked_in in (None, True):
        total = paid + bond * alive * np.where(hit | bool(knocked_in), np.minimum(worst / 0.9, 1), 1)
        trade = lsv.Autocall(**terms, knocked_in=knocked_in)
        assert_prices(result, [trade], total.mean(), bias=4 * total.std() / count**0.5, history=history)


def test_trades_that_have_ended_or_end_today_get_their_values():
    bond = np.exp(-RATE * 0.05)
    cases = [
        (lsv.European(**CALL | {"expiry": "2026-01-15"}), 0),
        (lsv.European(**CALL | {"expiry": "2026-06-10", "strike": 93}), 7),
        (lsv.European(**CALL | {"expiry": -0.25, "pay_lag": 0.3}), 4 * bond),
        (lsv.European(**CALL | {"expiry": -0.25, "pay_lag": "3M"}), 4),
        (lsv.Asian(fixings=[-0.5, 0], strike=100, option="put", notional=-2), -10),
        (NOTE | {"observations": [-0.25, -0.1, 0.5], "reference": 100}, 0),
        (NOTE | {"observations": [-0.9, -0.1], "reference": None}, 0),
        (NOTE | {"observations": [0, 0.5], "reference": 100}, 1.03),
        (OUT | {"hit": True, "rebate": 3}, 0),
        (OUT | {"hit": -0.05, "rebate": 3, "pay_lag": 0.1}, 3 * bond),
        (lsv.Touch(expiry=0.5, upper=120, pays_on="touch", paid="at_hit", hit=True), 0),
        (lsv.Touch(expiry=0.5, upper=120, pays_on="touch", hit=True), np.exp(-RATE / 2)),
        (lsv.Bermudan(exercise_times=[0, 0.5], strike=1000, option="put"), 900),
    ]
    found = model().price([trade for trade, _ in cases], ["delta", "rho"], history=PAST, paths=FEW).trades
    assert [trade.price for trade in found] == pytest.approx([value for _, value in cases], rel=1e-6)
    assert codes(found[0]) == codes(found[5]) == {"trade_ended"} and found[1].greeks["delta"].value == 0
    assert found[2].greeks["rho"].value == pytest.approx(-0.05 * 4 * bond / 100, rel=1e-4)


def test_a_missing_fixing_names_the_trade_the_underlying_and_the_date():
    trade = lsv.Asian(id="mine", underlying="index", fixings=["2026-05-29", 0.5], strike=150, option="put")
    result, given = flat_pair(as_of="2026-06-10"), {"times": [date(2026, 5, 29)], "values": [140]}
    with pytest.raises(lsv.InputError, match=r'history: .*"mine".* "B" at "2026-05-29"'):
        result.price([trade], history=[given | {"underlying": "A"}])
    parts = [given | {"underlying": "A", "values": [95]}, given | {"underlying": "B", "values": [45]}]
    whole = [given | {"underlying": "index"}]
    assert values(result, [trade], FEW, history=parts)[0] == values(result, [trade], FEW, history=whole)[0]


@pytest.mark.parametrize(
    ("trade", "field"),
    [
        (NOTE | {"observations": DATES, "reference": None, "underlying": "A"}, "reference"),
        (NOTE | {"observations": DATES, "reference": None, "underlying": "worst_of"}, "initial_levels"),
        (OUT | {"underlying": "worst_of", "hit": True}, "initial_levels"),
        ({"type": "cliquet", "fixings": DATES, "underlying": "A"}, "start"),
        ({"type": "variance_swap", "expiry": 0.5, "fixings": DATES, "underlying": "A"}, "start"),
        ({"type": "variance_swap", "expiry": 0.5, "start": -0.5, "underlying": "A"}, "fixings"),
    ],
)
def test_a_trade_that_has_begun_never_falls_back_on_today_s_spot(trade, field):
    with pytest.raises(lsv.InputError, match="is required") as caught:
        flat_pair().price([trade], history=[PAST[0] | {"underlying": name} for name in "AB"])
    assert caught.value.field == f"trades[0].{field}"


def test_what_is_assumed_of_the_past_is_said():
    dated = {
        "type": "european",
        "expiry": "2026-12-10",
        "strike": 1,
        "option": "put",
        "underlying": "worst_of",
    }
    trades = [dated, dated | {"initial_levels": {"A": 90}}, dated | {"expiry": "6M"}]
    trades += [OUT | {"underlying": "A", "window": {"from": -0.1}, "hit": hit} for hit in (None, False)]
    trades += [OUT | {"underlying": "A"}, OUT | {"underlying": "A", "lower": 70}]
    history = [{"underlying": "A", "times": [-0.3, 0], "values": [80, 101]}]
    found = flat_pair(as_of="2026-06-10").price(trades, history=history, paths=100)
    assert list(map(codes, found.trades)) == [
        {"struck_today"},
        set(),
        set(),
        *[{"barrier_assumed_unhit"}, set()] * 2,
    ]
    assert "has 101 for today" in message(found, "todays_fixing_unused")


@pytest.mark.parametrize(
    ("history", "words"),
    [
        ([{"times": [0.25], "values": [90]}], "after today"),
        ([{"times": [-0.5, -0.25], "values": [90]}], "length 1"),
        ([*PAST, {"times": [-0.5], "values": [91]}], "an earlier series 90"),
        ([{"times": [-0.1], "values": [80]}], "said not to be hit"),
        (PAST[0], "give a list"),
    ],
)
def test_a_history_that_cannot_be_is_refused(history, words):
    with pytest.raises(lsv.InputError, match=words):
        model().price([OUT | {"window": {"from": -1}, "hit": False}], history=history)


def test_a_bump_moves_the_spot_and_not_the_past():
    market = lsv.Market(100, lsv.Quotes(0.5, 100, 0.3), RATE)
    result = lsv.calibrate(market, lsv.LocalVol(), numerics=lsv.Numerics(particles=100, repricing_paths=0))
    trade = lsv.Asian(fixings=[-0.25, 0, 0.5], strike=100, option="call")
    pricing = result.price(
        [trade], ["delta"], scenarios=[{"name": "up", "spot_shift": 0.1}], history=PAST, paths=2**15
    )

    def value(spot):
        return np.exp(-RATE / 2) * black(spot * np.exp(RATE / 2), 300 - 204, 0.3**2 / 2) / 3

    assert pricing.scenarios[0].trades[0].price == pytest.approx(value(110), rel=2e-3)
    assert pricing.trades[0].greeks["delta"].value == pytest.approx(value(100.5) - value(99.5), rel=5e-3)


def test_the_example_book_prices_without_a_warning_and_its_reply_repeats_it():
    body = json.loads((Path(__file__).parents[2] / "examples" / "book.json").read_text())
    numerics = {"particles": 2**12, "repricing_paths": 0, "pricing_paths": 2**11}
    answer = schemas.parse_request(body | {"numerics": numerics, "cash_flows": True}).answer()
    reply = schemas.PriceReply.model_validate_json(answer.encode())
    assert {each.code for each in reply.warnings if each.level == "warning"} <= {"rests_on_wings"}
    assert reply.trades[3].price == pytest.approx(2000 * np.exp(-RATE / 365))
    again = schemas.pricing.StoredPricing(schemas.StoredPriceRequest(**reply.pricing), replace(answer.result))
    assert again.answer().trades == answer.trades
