"""Theta, the risk to curves, correlation and the model, totals, and the standard errors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import lsv
import schemas
from lsv.quoting import fx
from schemas.examples import load_example
from tests.basket.cases import constant
from tests.cases import MODELS, codes, skewed_market
from tests.pricing.test_adjoint import assert_agree, values

COUNTS_PARTICLE_NOISE = True
DAY = 1 / 365
SMALL = lsv.Numerics(particles=2**13, repricing_paths=0)
NO_PARTICLES = lsv.Numerics(particles=100, repricing_paths=0)
CURVES = {
    "rate": lsv.Curve.from_zero_rates([0.25, 1, 3, 5], [0.02, 0.04, 0.05, 0.05]),
    "dividend_yield": lsv.Curve.from_zero_rates([0.4, 2], [0.01, 0.03]),
}


def black(forward, strike, total_vol):
    d = np.log(forward / strike) / total_vol + total_vol / 2
    return forward * norm.cdf(d) - strike * norm.cdf(d - total_vol)


def flat(**curves):
    return lsv.calibrate(
        lsv.Market(100, lsv.Quotes([0.25, 0.5], 100, 0.2), **curves), lsv.LocalVol(), numerics=NO_PARTICLES
    )


def later_call(market, expiry, strike, vol, years, spot=100.0):
    """Black's, on the forward curves."""
    forward = spot * market.forward(expiry) / market.forward(years)
    return (
        market.discount(expiry)
        / market.discount(years)
        * black(forward, strike, vol * (expiry - years) ** 0.5)
    )


@pytest.mark.parametrize(
    "model", ["local_vol", *(pytest.param(m, marks=pytest.mark.slow) for m in MODELS if m != "local_vol")]
)
def test_a_quoted_call_s_theta_and_curve_risk_are_black_s(model):
    market = replace(skewed_market((0.25, 0.5), rate=0.02), **CURVES)
    strike, vol = market.surface.strike[9], market.surface.vol[9]
    result = lsv.calibrate(market, MODELS[model], numerics=SMALL)
    call = lsv.European(expiry=0.5, strike=strike, option="call")
    found = (
        result.price([call], ["theta", "rho", "rho_by_tenor", "yield_by_tenor"], paths=2**11).trades[0].greeks
    )
    today = later_call(market, 0.5, strike, vol, 0.0)
    assert found["theta"].value == pytest.approx(later_call(market, 0.5, strike, vol, DAY) - today, rel=0.01)
    for name, field in (("rho_by_tenor", "rate"), ("yield_by_tenor", "dividend_yield")):
        times, factors = CURVES[field].times, CURVES[field].factors
        raised = (lsv.Curve(times, factors * np.exp(-1e-6 * times * unit)) for unit in np.eye(len(times)))
        expected = [
            1e4 * (later_call(replace(market, **{field: own}), 0.5, strike, vol, 0.0) - today)
            for own in raised
        ]
        assert [each.time for each in found[name]] == times.tolist()
        assert values(found[name])[0] == pytest.approx(expected, rel=0.01, abs=1e-4)
    assert values(found["rho_by_tenor"])[0].sum() == pytest.approx(found["rho"].value, rel=1e-3)


def test_cash_that_is_paid_in_the_day_is_no_loss():
    events = [{"times": [0, DAY / 2, DAY, 0.5], "do": "pay(spot() / 100 + time)"}]
    pricing = flat().price(
        [lsv.Script(events=events, notional=2)],
        ["theta"],
        scenarios=[{"name": "next", "days": 1}],
        paths=2**12,
    )
    (now,), (later,) = pricing.trades, pricing.scenarios[0].trades
    assert now.greeks["theta"].value == pytest.approx(0, abs=1e-4)
    assert later.paid == pricing.scenarios[0].total.paid == pytest.approx(2 * (2 + DAY / 2))
    assert later.price + later.paid == pytest.approx(now.price, abs=1e-4)


def test_days_that_go_by_are_a_running_trade_s_past():
    """The first expiry and a dividend pass too, and the mixing's first piece."""
    dates = {"as_of": "2026-01-05", "rate": 0.03}
    mixing = lsv.Mixing(times=["2026-01-15", "2026-03-05", "2026-07-06"], values=[0.3, 1.0, 0.5])
    model, expiries = (
        MODELS["heston"].model_copy(update={"mixing": mixing}),
        ["2026-01-15", "2026-04-06", "2026-07-06"],
    )

    def market(spot, as_of, first):
        quotes = lsv.Quotes(
            [[each] for each in expiries[first:]], [90, 100, 110], [0.22, 0.2, 0.19], as_of=as_of
        )
        dividends = [lsv.Dividend(day, cash=1.0) for day in ("2026-01-20", "2026-05-04")[first:]]
        return lsv.Market(spot, quotes, dividends=dividends, **dates | {"as_of": as_of})

    fixings = ["2026-01-12", "2026-02-04", "2026-04-06", "2026-07-06"]
    trades = [
        lsv.Asian(fixings=fixings, strike=100, option="call"),
        lsv.Barrier(expiry=fixings[-1], strike=100, option="put", knock="out", lower=85),
        lsv.Touch(expiry=fixings[-1], lower=98, pays_on="touch", paid="at_hit"),
    ]
    scenario = {"name": "a month on", "days": 30, "spot_shift": -0.03}
    base = lsv.calibrate(market(100, dates["as_of"], 0), model, numerics=SMALL)
    found = base.price(trades, scenarios=[scenario], paths=2**15).scenarios[0]
    model = model.model_copy(update={"mixing": lsv.Mixing(times=mixing.times[1:], values=mixing.values[1:])})
    later = lsv.calibrate(market(97, "2026-02-04", 1), model, numerics=SMALL)
    expected = later.price(trades[:2], history=[{"times": fixings[:1], "values": [97]}], paths=2**15).trades
    for own, fresh in zip(found.trades, expected, strict=False):
        assert abs(own.price - fresh.price) < 4 * np.hypot(own.std_error, fresh.std_error) < 0.1 * fresh.price
    assert (found.trades[2].price, found.trades[2].paid) == (0, 1)
    assert found.calibration.curves.as_of == "2026-02-04"


@pytest.mark.slow
def test_a_day_s_profit_is_explained():
    market = replace(skewed_market((0.25, 0.5), rate=0.02), **CURVES)
    result = lsv.calibrate(
        market, MODELS["heston"], numerics=lsv.Numerics(particles=2**16, repricing_paths=0)
    )
    book = [
        lsv.Asian(fixings=[0.1, 0.3, 0.5], strike=100, option="put", notional=-2),
        lsv.ForwardStart(start=0.25, expiry=0.5, moneyness=1, option="call"),
    ]
    vols = 0.003 * np.cos(market.surface.strike / 20)
    move = {"days": 1, "spot_shift": -0.01, "vol_shift": vols, "rate_shift": 0.002, "yield_shift": -0.001}
    names = ["theta", "delta", "gamma", "vega_by_quote", "rho", "yield_by_tenor", "model"]
    scenario = {"name": "next day", "model": {"xi": MODELS["heston"].xi + 0.05}} | move
    pricing = result.price(book, names, scenarios=[scenario], greeks_of="total", paths=2**17)
    greeks = {name: values(own)[0] for name, own in pricing.total.greeks.items()}
    xi = [each.parameter for each in pricing.total.greeks["model"]].index("xi")
    parts = [
        *(greeks["theta"], -greeks["delta"], greeks["gamma"] / 2, 0.2 * greeks["rho"]),
        *(100 * vols * greeks["vega_by_quote"], -0.1 * greeks["yield_by_tenor"], 0.05 * greeks["model"][xi]),
    ]
    profit = pricing.scenarios[0].total.price - pricing.total.price
    assert profit == pytest.approx(sum(map(np.sum, parts)), rel=0.015)


def test_an_exchange_option_has_margrabe_s_cross_gamma_and_correlation_risk():
    vols, spots = (0.2, 0.3, 0.25), (100, 95, 10)
    assets = [
        lsv.Asset(name, None, lsv.Market(spot, lsv.Quotes(0.5, spot, vol)), lsv.LocalVol())
        for name, spot, vol in zip("abc", spots, vols, strict=True)
    ]
    result = lsv.calibrate_basket(
        assets, constant(0.4, 3), numerics=NO_PARTICLES.model_copy(update={"steps_per_year": 4})
    )
    trade = lsv.Script(events=[{"times": [0.5], "do": "pay(max(spot('a') - spot('b'), 0))"}])
    scenarios = [
        {"name": "up", "correlation_shift": 0.2},
        {"name": "c", "correlation_shift": -0.2, "underlying": "c"},
    ]
    pricing = result.price([trade], ["cross_gamma", "correlation"], scenarios=scenarios, paths=2**15)

    def margrabe(a=100.0, b=95.0, rho=0.4):
        return black(a, b, (0.5 * (0.13 - 0.12 * rho)) ** 0.5)

    cross = sum(i * j * margrabe(100 + i / 10, 95 + j / 10) for i in (1, -1) for j in (1, -1)) / 0.04
    expected = {"cross_gamma": cross, "correlation": (margrabe(rho=0.41) - margrabe(rho=0.39)) / 2}
    for name, greeks in pricing.trades[0].greeks.items():
        assert [each.assets for each in greeks] == [("a", "b"), ("a", "c"), ("b", "c")]
        assert values(greeks)[0] == pytest.approx([expected[name], 0, 0], rel=0.06)
    prices = [each.trades[0].price for each in pricing.scenarios]
    assert prices == pytest.approx([margrabe(rho=0.6), margrabe()], rel=0.01)


@pytest.mark.slow
def test_without_vol_of_vol_the_leverage_cancels_a_variance_parameter():
    model = MODELS["heston"].model_copy(update={"xi": 0.0})
    result = lsv.calibrate(skewed_market((0.5,)), model, numerics=SMALL)
    (found,) = result.price(
        [lsv.ForwardStart(start=0.25, expiry=0.5, moneyness=1, option="call")], ["model"], paths=2**12
    ).trades
    by_name = {each.parameter: each.value for each in found.greeks["model"]}
    assert list(by_name) == ["v0", "kappa", "theta", "xi", "rho", "mixing"]
    assert (
        max(abs(by_name[name] * getattr(model, name)) for name in ("v0", "kappa", "theta"))
        < 1e-3 * found.price
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in MODELS if name != "local_vol"])
def test_a_model_s_greeks_are_those_of_calibrating_afresh(name):
    market, numerics = skewed_market((0.25, 0.5)), lsv.Numerics(particles=2**16, repricing_paths=0)
    trade = lsv.ForwardStart(start=0.25, expiry=0.5, moneyness=1, option="call")

    def priced(second, greeks=()):
        model = MODELS[name].model_copy(update={"mixing": lsv.Mixing(times=[0.1, 0.5], values=[0.8, second])})
        return lsv.calibrate(market, model, numerics=numerics).price([trade], greeks, paths=2**17).trades[0]

    found = {each.parameter: each for each in priced(0.8, ["model"]).greeks["model"]}
    up, down = priced(1.0), priced(0.6)
    expected = replace(found["mixing[1]"], value=(up.price - down.price) / 0.4, std_error=0.0)
    assert_agree(found["mixing[1]"], expected, 0.1)
    model = MODELS[name]
    by_mixing = 0.8 * (found["mixing[0]"].value + found["mixing[1]"].value)
    assert getattr(model, model.vol_of_vol) * found[model.vol_of_vol].value == pytest.approx(
        by_mixing, rel=0.05
    )


@pytest.mark.parametrize("way", ["auto", pytest.param("bump", marks=pytest.mark.slow)])
def test_a_risk_reversal_s_vega_by_pillar_is_that_of_quoting_it_afresh(way):
    conventions, curves = (
        fx.Conventions("spot", True, "delta_neutral", "smile"),
        lsv.Market(100, lsv.Quotes(1, 100, 0.1), 0.03, 0.01),
    )

    def market(atm=0.12, risk_reversal=-0.02, butterfly=0.004):
        wings = fx.Wing(0.25, risk_reversal, butterfly), fx.Wing(0.1, -0.038, 0.014)
        return curves.with_surface(fx.quotes_on(curves, [fx.Smile(0.5, atm, wings, conventions)]))

    def value(**moved):
        result = lsv.calibrate(market(**moved), lsv.LocalVol(), numerics=NO_PARTICLES)
        return sum(each.price for each in result.price(trades, paths=2**16).trades)

    strikes = market().surface.strike
    trades = [
        lsv.European(expiry=0.5, strike=strikes[3], option="call"),
        lsv.European(expiry=0.5, strike=strikes[1], option="put", notional=-2),
    ]
    result = lsv.calibrate(market(), lsv.LocalVol(), numerics=NO_PARTICLES)
    found = result.price(
        trades, ["vega_by_pillar"], greeks_of="total", greeks_by=way, paths=2**16
    ).total.greeks["vega_by_pillar"]
    assert [(each.pillar, each.delta) for each in found] == [
        ("atm", None),
        *((name, d) for d in (0.25, 0.1) for name in ("risk_reversal", "butterfly")),
    ]
    expected = [
        100 * (value(**{name: own + 1e-4}) - value())
        for name, own in (("atm", 0.12), ("risk_reversal", -0.02), ("butterfly", 0.004))
    ]
    assert values(found)[0][:3] == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
def test_a_reply_keeps_its_pillars_and_a_shifted_market_has_none():
    request = load_example("usdjpy_heston") | {
        "model": {"type": "local_vol"},
        "numerics": dict(NO_PARTICLES.model_dump(exclude_none=True)),
    }
    result = schemas.decode_reply(schemas.encode_reply(schemas.parse_request(request).calibrate()))
    trade = lsv.European(expiry="1M", strike=result.curves.spot, option="call")
    greeks = result.price([trade], ["vega", "vega_by_pillar"], paths=2**14).trades[0].greeks
    smiles = request["market"]["surface"]["smiles"]
    assert len(greeks["vega_by_pillar"]) == sum(1 + 2 * len(smile["wings"]) for smile in smiles)
    at_the_money = sum(each.value for each in greeks["vega_by_pillar"] if each.pillar == "atm")
    assert at_the_money == pytest.approx(greeks["vega"].value, rel=0.03)
    (shifted,) = result.scenarios([{"name": "up", "vol_shift": 0.01}])
    with pytest.raises(lsv.InputError, match="needs an FX surface"):
        shifted.calibration.price([trade], ["vega_by_pillar"])


def test_the_total_is_the_sum_of_the_trades_and_may_come_alone(monkeypatch):
    monkeypatch.setattr("lsv.risk.adjoint.TRADES_A_TAPE", 2)
    monkeypatch.setattr("lsv.risk.adjoint.MOST_GRADIENT_VALUES", 1)
    result = lsv.calibrate(
        skewed_market((0.25,)),
        MODELS["heston"],
        numerics=lsv.Numerics(particles=2**10, repricing_paths=0, steps_per_year=10),
    )
    call = lsv.European(expiry=0.25, strike=100, option="call")
    trades, names = (
        [call, call.model_copy(update={"notional": -1}), lsv.VarianceSwap(expiry=0.2)],
        ["delta", "vega_by_quote", "rho"],
    )
    both, alone = (result.price(trades, names, paths=2**10, greeks_of=whose) for whose in ("trades", "total"))
    assert not any(trade.greeks for trade in alone.trades) and result.price(trades, paths=128).total is None
    for total in (both.total, alone.total):
        swap = both.trades[2]  # The calls cancel, and so does their noise.
        assert (total.price, total.std_error) == pytest.approx((swap.price, swap.std_error))
        for name in names:
            np.testing.assert_allclose(
                values(total.greeks[name]), values(swap.greeks[name]), rtol=0.02, atol=1e-6
            )


@pytest.mark.slow
def test_prices_and_greeks_vary_over_seeds_as_their_errors_say():
    """With so few particles, their noise is most of it."""
    trades = [
        lsv.VarianceSwap(expiry=0.5),
        lsv.European(expiry=0.5, strike=95, option="put"),
        lsv.Touch(expiry=0.5, upper=112, pays_on="touch"),
    ]
    found = []
    for seed in range(20):
        numerics = lsv.Numerics(particles=2**12, repricing_paths=0, steps_per_year=10, seed=seed)
        result = lsv.calibrate(skewed_market((0.5,)), MODELS["heston"], numerics=numerics)
        table = result.price(trades, ["delta", "gamma", "vega", "rho"], paths=2**13).table()
        found.append([table["value"], table["std_error"]])
    figures, errors = np.swapaxes(found, 0, 1)
    ratios = figures.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
    assert ratios.min() > 0.5 and ratios.max() < 1.6


def test_an_error_that_the_particles_put_out_of_reach_says_so():
    result = lsv.calibrate(
        skewed_market((0.25,)), MODELS["heston"], numerics=lsv.Numerics(particles=500, repricing_paths=0)
    )
    pricing = result.price([lsv.European(expiry=0.25, strike=100, option="call")], std_error=0.01)
    assert "std_error_not_reached" in codes(pricing) and "raise numerics.particles" in str(pricing.warnings)


@pytest.mark.parametrize(
    ("scenario", "field", "words"),
    [
        ({"days": 200}, "days", "leaves nothing to calibrate"),
        ({"days": -1}, "days", "0"),
        ({"correlation_shift": 0.1}, "correlation_shift", "for a basket"),
        ({"model": {"xi": -1}}, "model.xi", "0"),
        ({"model": {"nu": 1}}, "model.nu", "nu|known"),
        ({"model": {"type": "local_vol"}}, "model.type", "cannot change"),
    ],
)
def test_a_bad_shift_is_named(scenario, field, words):
    result = lsv.calibrate(skewed_market((0.5,)), MODELS["heston"], numerics=NO_PARTICLES)
    with pytest.raises(lsv.InputError, match=words) as caught:
        result.scenarios([{"name": "bad"} | scenario])
    assert caught.value.field == f"scenarios[0].{field}"
