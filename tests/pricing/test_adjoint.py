"""Each adjoint against differences of what it differentiates, and their chain against bumping."""

from dataclasses import replace

import numpy as np
import pytest

import lsv
from benchmarks.pricers.black import call_greeks
from lsv.calibration.results import inputs_and_model
from lsv.devices.backends import choose_backend
from lsv.pricing.book import Book
from lsv.pricing.engine import GROUPS, PRICING, Engine
from lsv.pricing.exercise import with_rules
from lsv.pricing.results import Greek
from lsv.reporter import Reporter
from lsv.risk.recalibration import Recalibration
from lsv.risk.scales import Scales
from lsv.runs.price import resolve_on
from lsv.surface.adjoint import pull_to_quotes
from lsv.surface.fit import fit_quotes
from tests.basket.cases import constant
from tests.cases import MODELS, calibrate_request, skewed_market

SMALL = lsv.Numerics(particles=2**13, repricing_paths=0, steps_per_year=12)
UNCHECKED = lsv.Numerics(particles=2**16, repricing_paths=0)
RATES = {
    "short_rate": lsv.HullWhite(kappa=0.1, sigma=0.03, rho_spot=0.3),
    "foreign_rate": lsv.ForeignRate(kappa=0.1, sigma=0.04, rho_spot=-0.3),
}
EVERY_OPERATION = lsv.Script(
    state={"total": 0},
    events=[
        {"times": [0.1, 0.3], "do": "total += sqrt(spot()) * log(spot()) / exp(spot() / 200)"},
        {"times": [0.5], "do": "pay(min(total, 56) if 90 < spot() < 120 else 50)"},
    ],
)
TRADES = [
    EVERY_OPERATION,
    lsv.Barrier(expiry=0.5, strike=100, option="call", knock="out", lower=85, upper=125, rebate=2),
    lsv.Barrier(
        expiry=0.5, strike=100, option="put", knock="in", lower=90, window={"from": 0.2, "until": 0.4}
    ),
    lsv.VarianceSwap(expiry=0.5),
    lsv.Bermudan(exercise_times=[0.25, 0.5], strike=100, option="put"),
]


def values(greeks):
    return np.array([[each.value, each.std_error] for each in np.ravel(greeks)]).T


def assert_agree(found, expected, bias):
    """Within their noise and this share of the norm, which together must be small enough to tell."""
    (value, error), (other, other_error) = values(found), values(expected)
    bound = 4 * np.hypot(*map(np.linalg.norm, (error, other_error))) + bias * np.linalg.norm(other)
    assert np.linalg.norm(value - other) < bound < 0.3 * np.linalg.norm(other)


def calibrated(case):
    market = skewed_market((0.25, 0.5), rate=0.03)
    if case == "dividends":
        market = replace(market, dividends=(lsv.Dividend(0.2, cash=4.0), lsv.Dividend(0.4, cash=3.0)))
    if case != "basket":
        model = MODELS["rough_bergomi" if case == "two rates" else "heston"]
        return lsv.calibrate(market, model, numerics=SMALL, **RATES if case == "two rates" else {}), TRADES
    paying = replace(market, dividends=(lsv.Dividend(0.3, cash=3.0),))
    assets = [
        lsv.Asset("a", 0.3, market, MODELS["heston"]),
        lsv.Asset("b", 0.7, paying, MODELS["rough_bergomi"]),
    ]
    levels = {"underlying": "worst_of", "initial_levels": {"a": 98, "b": 100}}
    return lsv.calibrate_basket(assets, constant(0.5, 2), numerics=SMALL), [
        *(trade.model_copy(update={"underlying": "index"}) for trade in TRADES[1:4]),
        lsv.Barrier(expiry=0.5, strike=1, option="put", knock="in", lower=0.8, **levels),
    ]


@pytest.mark.parametrize("case", ["heston", "dividends", "two rates", "basket"])
def test_a_sweep_is_the_derivative_of_the_same_paths(case, monkeypatch):
    result, trades = calibrated(case)
    model, backend = inputs_and_model(result)[1], choose_backend("cpu")[0]
    engine = Engine(model, backend, result.numerics, Reporter(None))
    ruled = with_rules(resolve_on(result, trades), engine, 2**12)
    monkeypatch.setattr("lsv.risk.ramps.MOST_BIAS", np.inf)
    portfolio = Scales(ruled, Recalibration(result, backend), engine).portfolio
    samples = engine.samples(4000, GROUPS, PRICING)

    def book(engine):
        return Book(portfolio.trades, engine.lay_out(portfolio.trades), portfolio.spots)

    def slopes(moved):
        up, down = (
            engine.bumped(replace(model, assets=(*model.assets[:-1], moved(h)))) for h in (3e-4, -3e-4)
        )
        return (up.means(book(up), samples) - down.means(book(down), samples)) / 6e-4

    def worst_miss(found, expected):
        """Of the median sample, as the odd path bends within the bump."""
        return np.max(np.median(np.abs(found - expected), axis=0) / (np.abs(expected).mean(axis=0) + 1e-3))

    base, asset = book(engine), model.assets[-1]
    gradient = engine.gradients(base, samples, np.eye(len(trades)))
    by_leverage, by_spot = (own[-1] for own in base.simulation.split_gradient(gradient))
    wide, as_one_quote = (
        1 + np.sin(4 * asset.slices.nodes + asset.slices.middles[:, None]),
        np.sin(40 * asset.slices.nodes),
    )
    for change in asset.leverage * np.float32([wide, as_one_quote]):
        expected = slopes(lambda h, by=change: replace(asset, leverage=asset.leverage + np.float32(h) * by))
        assert worst_miss(np.sum(by_leverage * change, axis=(2, 3)), expected) < 0.02
    expected = slopes(lambda h: replace(asset, market=replace(asset.market, spot=100 * np.exp(h))))
    assert worst_miss(by_spot, expected) < 0.02

    monkeypatch.setattr("gpu_kernels.cpu.paths.MOST_VALUES", 2**17)
    in_stretches = engine.gradients(base, samples, np.eye(len(trades)))
    np.testing.assert_allclose(in_stretches, gradient, atol=1e-5 * np.abs(gradient).max())


@pytest.mark.parametrize("cash", [0.0, 3.0])
def test_the_surface_s_adjoint_is_that_of_fitting_again(cash):
    """The local vols run past the last expiry, and the quotes, some remote or expired, are in no order."""
    market = replace(skewed_market((0.1, 0.25, 0.5), rate=0.03), dividends=(lsv.Dividend(0.3, cash),))
    rows = np.column_stack([market.surface.expiry, market.surface.strike, market.surface.vol])
    quotes = lsv.Quotes(*np.random.default_rng(0).permutation([*rows, (0.1, 300, 0.2), (-0.1, 100, 0.2)]).T)
    t = np.linspace(0.005, 0.705, 36)[:, None]
    z = np.linspace(-3, 3, 31)

    def read(local_vol):
        return local_vol(t, 0.2 * np.sqrt(t) * z)

    def value(vols):
        return (
            gradients
            @ np.log(
                read(fit_quotes(market, lsv.Quotes(quotes.expiry, quotes.strike, vols)).local_vol)
            ).ravel()
        )

    gradients = np.array(
        [np.exp(-((z - at) ** 2) / 2) * (t < until) for at, until in ((0, 0.4), (-1, 1))]
    ).reshape(2, -1)
    expected = [(value(quotes.vol + 2e-5 * unit) - value(quotes.vol)) / 2e-5 for unit in np.eye(len(quotes))]
    found = pull_to_quotes(market, quotes, (t, 0.2 * np.sqrt(t) * z), read, gradients)
    misses = np.linalg.norm(found.T - expected, axis=0) / np.linalg.norm(expected, axis=0)
    assert misses.max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("case", [*MODELS, "one rate", "two rates"])
def test_the_chain_agrees_with_bumping(case):
    years = 1 if case in MODELS else 4
    rates = {} if case in MODELS else dict([*RATES.items()][: 1 + (case == "two rates")])
    rates = {name: rate.model_copy(update={"sigma": 0.015}) for name, rate in rates.items()}
    market = skewed_market((0.25 * years, 0.5 * years), rate=0.03)
    result = lsv.calibrate(market, MODELS.get(case, MODELS["heston"]), numerics=UNCHECKED, **rates)
    trades = [
        lsv.Asian(fixings=[0.2 * years, 0.35 * years, 0.5 * years], strike=105, option="call"),
        lsv.Touch(expiry=0.4 * years, lower=100 - 12 * years**0.5, pays_on="no_touch"),
    ]
    found, expected = (
        result.price(trades, ["delta", "vega", "vega_by_expiry"], paths=paths, greeks_by=way).trades
        for way, paths in (("auto", 2**15), ("bump", 2**16))
    )
    # Bumps are too noisy to tell a touch's vegas apart.
    for own, bumped, vega in zip(found, expected, ("vega_by_expiry", "vega"), strict=True):
        assert (own.greeks["delta"].method, bumped.greeks["delta"].method) == ("adjoint", "bump")
        for name in ("delta", vega):
            assert_agree(own.greeks[name], bumped.greeks[name], 0.02)


@pytest.mark.parametrize(
    "model", ["heston", *(pytest.param(name, marks=pytest.mark.slow) for name in MODELS if name != "heston")]
)
def test_a_quoted_european_s_vega_is_in_its_own_quote_and_the_quotes_add_up(model):
    market = skewed_market((0.1, 0.25), rate=0.03)
    quotes, result = market.surface, lsv.calibrate(market, MODELS[model], numerics=UNCHECKED)
    call = lsv.European(expiry=0.25, strike=quotes.strike[9], option="call")
    (found,) = result.price([call], ["vega", "vega_by_expiry", "vega_by_quote"], paths=2**17).trades
    by_quote = values(found.greeks["vega_by_quote"])[0]
    black = call_greeks(market, 0.25, quotes.strike[9], quotes.vol[9])["vega"]
    expected = [Greek(black * (row == 9), 0.0) for row in range(len(quotes))]
    assert_agree(found.greeks["vega_by_quote"], expected, 0.01)
    assert [(each.expiry, each.strike) for each in found.greeks["vega_by_quote"]] == [
        *zip(quotes.expiry, quotes.strike, strict=True)
    ]
    assert values(found.greeks["vega_by_expiry"])[0] == pytest.approx(by_quote.reshape(2, -1).sum(axis=1))
    assert found.greeks["vega"].value == pytest.approx(by_quote.sum())


@pytest.mark.slow
def test_a_close_quote_s_vega_is_not_blurred_by_long_steps():
    """On the calibration's own steps, this call keeps only 94.5% of its vega in its own quote."""
    t = np.array([[1 / 12], [0.25], [0.5]])
    k = 0.1 * np.sqrt(t) * [-1.3, -0.67, 0, 0.67, 1.3]
    s = 5.5 * k / np.sqrt(t)
    vols = 0.1 * np.sqrt((1 - 0.15 * s + np.sqrt((s - 0.15) ** 2 + 1 - 0.15**2)) / 2)
    market = lsv.Market(100, lsv.Quotes(t, 100 * np.exp(k), vols))
    model = lsv.Heston(v0=0.01, kappa=2, theta=0.01, xi=0.25, rho=-0.2)
    result = lsv.calibrate(market, model, numerics=lsv.Numerics(repricing_paths=0))
    call = lsv.European(expiry=0.5, strike=100, option="call")
    (found,) = result.price([call], ["vega_by_quote"]).trades
    black = call_greeks(market, 0.5, 100, 0.1)["vega"]
    assert found.greeks["vega_by_quote"][12].value == pytest.approx(black, rel=0.04)


@pytest.mark.slow
def test_a_smile_on_which_the_tangents_explode_is_bumped():
    result = calibrate_request("pegged_fx_tolerance", repricing_paths=0, particles=2**13, steps_per_year=50)
    pricing = result.price([lsv.VarianceSwap(expiry=result.leverage.horizon)], ["vega"], paths=2**10)
    assert pricing.trades[0].greeks["vega"].method == "bump" and "explode" in str(pricing.warnings)


@pytest.mark.slow
def test_a_wild_variance_s_sweep_is_steadied_and_says_so():
    """With the corrector's own smoothing this vega came out as 0.7 ± 0.3 of Black's."""
    market, model = (
        skewed_market((0.5, 1.0), rate=0.03),
        lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=1.0, rho=-0.7),
    )
    result, quotes = lsv.calibrate(market, model, numerics=lsv.Numerics(repricing_paths=0)), market.surface
    pricing = result.price(
        [lsv.European(expiry=1, strike=quotes.strike[10], option="call")], ["vega"], paths=2**16
    )
    found, black = pricing.trades[0].greeks["vega"], call_greeks(market, 1, quotes.strike[10], quotes.vol[10])
    assert found.method == "adjoint" and "had to be smoothed" in str(pricing.warnings)
    assert found.value == pytest.approx(black["vega"], rel=0.04) and found.std_error < 0.02 * black["vega"]


def european_gradient(result, expiry, strike):
    """Under a flat local vol: a call's derivative by each node, from Black's density and gamma."""
    grid, vol = result.leverage, 0.2
    t, dt = (
        (grid.times + np.append(grid.times[1:], grid.horizon)) / 2,
        np.diff(grid.times, append=grid.horizon),
    )
    x, left = np.log(grid.strikes / 100), np.maximum(expiry - t, 1e-9)[:, None] * vol**2
    gone = vol**2 * t[:, None]
    density = np.exp(-((x + gone / 2) ** 2) / (2 * gone)) / np.sqrt(2 * np.pi * gone)
    cash_gamma = (
        strike
        * np.exp(-((np.log(grid.strikes / strike) - left / 2) ** 2) / (2 * left))
        / np.sqrt(2 * np.pi * left)
    )
    return vol * (dt * (t < expiry))[:, None] * density * np.gradient(x, axis=1) * cash_gamma


def test_another_pricer_s_gradient_gives_its_vega_by_quote():
    market = lsv.Market(100, lsv.Quotes([[0.5], [1.0]], [80, 90, 100, 110, 120], 0.2))
    result = lsv.calibrate(market, lsv.LocalVol(), numerics=lsv.Numerics(repricing_paths=0, particles=100))
    found = values(result.vega(european_gradient(result, 0.5, 110)))[0]
    assert found / call_greeks(market, 0.5, 110, 0.2)["vega"] == pytest.approx(np.eye(10)[3], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["adjoint", "bump"])
def test_it_is_what_scenarios_do_to_the_leverage(way, monkeypatch):
    """On short steps, as a calibration's default ones blur a single quote's bump by more than the bound."""
    market = replace(skewed_market((0.25, 0.5), rate=0.03), dividends=(lsv.Dividend(0.3, cash=3.0),))
    result = lsv.calibrate(
        market, MODELS["heston"], numerics=UNCHECKED.model_copy(update={"steps_per_year": 150})
    )
    grid, gradient = result.leverage, european_gradient(result, 0.4, 95)
    shifts = [
        {"name": str(row), "vol_shift": 1e-4 * unit} for row, unit in enumerate(np.eye(len(market.surface)))
    ]
    changes = [
        each.leverage(grid.times[:, None], grid.strikes) - grid.values for each in result.scenarios(shifts)
    ]
    expected = 100 * np.sum(gradient * changes, axis=(1, 2))
    monkeypatch.setattr("lsv.risk.outside_pricers.is_too_steep", lambda *_: way == "bump")
    found = result.vega(gradient)
    assert found[0].method == way
    assert np.linalg.norm(values(found)[0] - expected) < 0.05 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("gradient", "words"),
    [([[1.0]], "rows of 127 numbers"), ("abc", "rows of"), (None, "rows of"), (np.nan, "not a number")],
)
def test_a_bad_gradient_is_named(gradient, words):
    result = lsv.calibrate(skewed_market((0.1,)), lsv.LocalVol(), numerics=SMALL)
    with pytest.raises(lsv.InputError, match=words) as caught:
        result.vega(result.leverage.values * gradient if isinstance(gradient, float) else gradient)
    assert caught.value.field.startswith("leverage_gradient")
