"""The adjoints where assets move each other: through an exchange rate's vol, or a local correlation."""

from dataclasses import replace

import numpy as np
import pytest

import lsv
from benchmarks.pricers.black import call_greeks
from gpu_kernels.protocol import Sample
from lsv.calibration.results import inputs_and_model
from lsv.devices.backends import choose_backend
from lsv.pricing.book import Book
from lsv.pricing.engine import GROUPS, PRICING, Engine
from lsv.reporter import Reporter
from lsv.risk.correctors import correlation_corrector
from lsv.risk.particle_sweep import ParticleSweep
from lsv.risk.recalibration import Recalibration
from lsv.runs.price import resolve_on
from tests.basket.cases import constant
from tests.cases import MODELS, skewed_market
from tests.pricing.test_adjoint import assert_agree, values

HESTON = lsv.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.4, rho=-0.7)
WILD = HESTON.model_copy(update={"xi": 3.0})
FEW = lsv.Numerics(particles=2**13, repricing_paths=0)
STOCK = skewed_market((0.5,), rate=0.03)
OTHER = skewed_market((0.5,), rate=0.03, dividend_yield=0.04, vol=0.26)
INDEX = skewed_market((0.5,), rate=0.03, dividend_yield=0.02, vol=0.19)
FX = skewed_market((0.5,), spot=1.0, rate=0.03, dividend_yield=0.03, vol=0.15, rho=-0.2)
QUANTO, CONVERTED = (
    lsv.Script(events=[{"times": [0.5], "do": f"pay(max(spot('a') - 100, 0) * {rate})"}])
    for rate in ("1", "spot('fx')")
)


def abroad(model, numerics=FEW, **rates):
    assets = [lsv.Asset("a", None, STOCK, model, fx="fx"), lsv.Asset("fx", None, FX, lsv.LocalVol())]
    return lsv.calibrate_basket(assets, constant(-0.6, 2), numerics=numerics, **rates)


def with_index(first, second, numerics=FEW, **rates):
    assets = [lsv.Asset("a", 0.5, STOCK, first), lsv.Asset("b", 0.5, OTHER, second)]
    return lsv.calibrate_basket(assets, constant(0.5, 2), INDEX.surface, numerics=numerics, **rates)


def gradient_and_slope(result, trade, paths, moved):
    """By the last table: a sweep's, and by group the price's slope along the model `moved(step)`."""
    engine = Engine(inputs_and_model(result)[1], choose_backend("cpu")[0], result.numerics, Reporter(None))
    portfolio, samples = resolve_on(result, [trade]), engine.samples(paths, GROUPS, PRICING)
    books = [
        (own, Book(portfolio.trades, own.lay_out(portfolio.trades), portfolio.spots))
        for own in (engine, *map(engine.bumped, moved))
    ]
    (_, base), *sides = books
    up, down = (own.means(book, samples)[:, 0] for own, book in sides)
    return base.simulation.by_tables(engine.gradients(base, samples, np.eye(1)))[-1, :, 0], up - down


@pytest.mark.parametrize(
    "model", [HESTON, HESTON.model_copy(update={"xi": 0.55}), MODELS["rough_bergomi"]], ids=str
)
def test_a_sweep_by_an_exchange_rate_s_leverage_is_the_derivative_of_the_same_paths(model):
    result = abroad(model, short_rate=lsv.HullWhite(kappa=0.1, sigma=0.01, rho_spot=0.1))
    own = inputs_and_model(result)[1]
    stock, fx = own.assets
    moved = [
        replace(own, assets=(stock, replace(fx, leverage=fx.leverage * np.float32(1 + h))))
        for h in (0.01, -0.01)
    ]
    gradient, change = gradient_and_slope(result, QUANTO, 2**13, moved)
    assert np.median(np.sum(gradient * fx.leverage, axis=(1, 2)) / (change / 0.02)) == pytest.approx(
        1, abs=0.03
    )


@pytest.mark.parametrize("level", [-0.4, 0.4])
def test_a_sweep_by_the_local_correlation_has_the_mean_of_a_difference(level):
    """It moves the drivers in another way than a bump does, so only their means agree."""
    result = with_index(HESTON, MODELS["rough_bergomi"])
    own = inputs_and_model(result)[1]

    def at(h):
        sloped = level + h - 0.3 * np.tanh(5 * own.slices.nodes)
        return replace(own, index=replace(own.index, local_correlation=np.float32(sloped)))

    spread = lsv.Script(events=[{"times": [0.5], "do": "pay(max(spot('a') - spot('b'), 0))"}])
    gradient, change = gradient_and_slope(
        replace(result, dynamics=at(0)), spread, 2**16, map(at, (0.05, -0.05))
    )
    assert gradient.sum(axis=(1, 2)).mean() == pytest.approx(change.mean() / 0.1, rel=0.04)


@pytest.mark.slow
def test_an_exchange_rate_s_vols_move_a_quanto_as_bumping_does_and_not_a_converted_call():
    result, names = abroad(HESTON), ["vega", "delta_by_asset"]
    (quanto, converted), (bumped,) = (
        result.price([QUANTO, CONVERTED], [*names, "vega_by_quote"], paths=2**16).trades,
        result.price([QUANTO], names, paths=2**16, greeks_by="bump").trades,
    )
    assert {each.method for each in quanto.greeks["vega_by_quote"]} == {"adjoint"}
    for name in names:
        assert_agree(quanto.greeks[name], bumped.greeks[name], 0.01)
    by_fx = [values(each.greeks["vega_by_quote"])[0, 7:].sum() for each in (quanto, converted)]
    assert by_fx[0] > 0.02 and abs(by_fx[1]) < 0.05 * by_fx[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("models", "rates"),
    [
        ((HESTON, MODELS["rough_bergomi"]), {}),
        ((lsv.LocalVol(),) * 2, {"short_rate": lsv.HullWhite(kappa=0.1, sigma=0.03, rho_spot=0.3)}),
    ],
    ids=["stochastic vols", "a short rate"],
)
def test_under_an_index_smile_a_quoted_option_has_black_s_greeks_in_its_own_quote(models, rates):
    result, quotes = (
        with_index(*models, lsv.Numerics(particles=2**15, repricing_paths=0), **rates),
        INDEX.surface,
    )
    call = lsv.European(underlying="index", expiry=0.5, strike=quotes.strike[2], option="call")
    (found,) = result.price([call], ["delta_by_asset", "vega_by_quote"], paths=2**16).trades
    black, by_quote = call_greeks(INDEX, 0.5, quotes.strike[2], quotes.vol[2]), found.greeks["vega_by_quote"]
    assert [(each.asset, each.method) for each in by_quote[::7]] == [
        (n, "adjoint") for n in ("a", "b", "index")
    ]
    shares = values(by_quote)[0].reshape(3, 7) / black["vega"]
    assert shares.sum(axis=1) == pytest.approx([0, 0, 1], abs=0.05)
    assert shares[2] == pytest.approx(np.eye(7)[2], abs=0.15)
    growths = np.exp(0.5 * np.array([0.02, -0.02]))  # of each asset's forward, over the index's
    assert values(found.greeks["delta_by_asset"])[0] == pytest.approx(black["delta"] * growths / 2, abs=0.004)


def test_the_index_s_particles_are_swept_alike_in_numpy():
    result = with_index(HESTON, MODELS["rough_bergomi"], FEW.model_copy(update={"horizon": 0.02}))
    backends = [choose_backend(name)[0] for name in ("cpu", "numpy")]
    again = Recalibration(result, backends[0])
    sweep = ParticleSweep(correlation_corrector(again.replicas(again.base, Reporter(None), 0.02)), 256)
    seeds, gradients = (
        np.sin(np.arange(6 * 128) / 9)[None],
        np.array([sweep.simulation.empty_gradient(1)] * 2),
    )
    for backend, gradient in zip(backends, gradients, strict=True):
        with sweep.simulation.open(backend) as paths:
            for own in paths.sweeps(Sample(256, 0, 0), 1, in_step=True):
                own.back_to(0, seeds, gradient)
    sums = gradients.cumsum(axis=-1)
    assert np.abs(sums[0]).max() > 1
    np.testing.assert_allclose(*sums, atol=2e-3 * np.abs(sums).max())


@pytest.mark.slow
def test_a_steep_smile_is_bumped_and_so_is_the_rate_that_converts_it(monkeypatch):
    monkeypatch.setattr("lsv.risk.obstacles.is_too_steep", lambda asset, *_: asset.market.spot == 100)
    result = abroad(lsv.LocalVol(), lsv.Numerics(particles=2**10, repricing_paths=0))
    pricing = result.price([QUANTO], ["delta_by_asset"], paths=2**10)
    assert [each.method for each in pricing.trades[0].greeks["delta_by_asset"]] == ["bump", "bump"]
    assert "were found by bumping, as the smile is so steep" in str(pricing.warnings)


@pytest.mark.slow
def test_an_index_whose_sweep_explodes_is_bumped_and_the_quotes_still_add_up(monkeypatch):
    monkeypatch.setattr("lsv.risk.obstacles.is_too_steep", lambda *_: False)
    assets = [lsv.Asset(name, 0.5, lsv.Market(100, lsv.Quotes(0.25, 100, 0.2)), WILD) for name in "ab"]
    numerics = lsv.Numerics(particles=2**9, repricing_paths=0, steps_per_year=4)
    result = lsv.calibrate_basket(assets, constant(0.5, 2), lsv.Quotes(0.25, 100, 0.17), numerics=numerics)
    call = lsv.European(underlying="index", expiry=0.25, strike=100, option="call")
    found = result.price([call], ["vega", "vega_by_quote"], paths=2**10)
    greeks = found.trades[0].greeks
    assert {each.method for each in greeks["vega_by_quote"]} == {"bump"} and "vol of vol" in str(
        found.warnings
    )
    assert values(greeks["vega_by_quote"])[0].sum() == pytest.approx(greeks["vega"].value)
