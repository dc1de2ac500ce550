import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import ncx2

import lsv
from tests.models.simulation import LOCATIONS, assert_mean, option_prices, paths

MODELS = {
    "feller": lsv.Heston(v0=0.09, kappa=2.0, theta=0.05, xi=0.4, rho=-0.7),
    "not_feller": lsv.Heston(v0=0.04, kappa=2.0, theta=0.04, xi=1.0, rho=-0.7),
    "slow": lsv.Heston(v0=0.04, kappa=0.5, theta=0.04, xi=1.1, rho=0.1),
    "mixed": lsv.Heston(v0=0.04, kappa=1.0, theta=0.09, xi=1.0, rho=-1.0, mixing=0.3),
}
STRIKES = np.array([0.7, 0.85, 1.0, 1.1, 1.2])


def analytic_prices(model):
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    parameters = model.v0, model.kappa, model.theta, model.mixing * model.xi, max(model.rho, -0.9999)
    process = ql.HestonProcess(curve, curve, ql.QuoteHandle(ql.SimpleQuote(1.0)), *parameters)
    prices = []
    for strike in STRIKES:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if strike < 1 else ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-9, 100_000))
        prices.append(option.NPV())
    return np.array(prices)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_moments_are_exact_even_on_long_steps(model):
    particles, moves = paths(model, np.linspace(0, 1, 5), 400_000)
    decay, xi = np.exp(-model.kappa), model.mixing * model.xi
    mean = model.theta + (model.v0 - model.theta) * decay
    variance = xi**2 * (1 - decay) / model.kappa * (model.v0 * decay + model.theta * (1 - decay) / 2)
    v = particles.factors[0]
    assert v.min() >= 0
    assert_mean(v, mean)
    assert_mean((v - mean) ** 2, variance)
    integral = model.theta + (model.v0 - model.theta) * (1 - decay) / model.kappa
    assert_mean(sum(move.variance.integral for move in moves), integral)
    assert_mean(particles.x, -integral / 2)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_leverage_of_one_gives_the_analytic_prices(model):
    prices, errors = option_prices(model, np.linspace(0, 1, 101), STRIKES, 2**20)
    assert np.all(np.abs(prices - analytic_prices(model)) < 4 * errors + 1e-5)


@pytest.mark.parametrize("change", [{"mixing": 0.0}, {"xi": 0.0, "kappa": 0.0}])
def test_without_vol_of_vol_the_variance_is_its_mean(change):
    model = MODELS["feller"].model_copy(update=change)
    particles, _ = paths(model, np.linspace(0, 1, 11), 1000)
    assert particles.factors[0] == pytest.approx(0.05 + 0.04 * np.exp(-model.kappa), rel=1e-5)


def test_the_spots_step_is_of_second_order():
    """Against the CEV model dX = 0.4 √X dW, whose law is a noncentral χ²."""
    strikes, scale = np.array([0.6, 1.0, 1.4]), 4 / 0.4**2
    calls = ncx2.sf(scale * strikes, 4, scale) - strikes * ncx2.cdf(scale, 2, scale * strikes)
    exact = calls - np.maximum(1 - strikes, 0)
    leverage = 0.4 * np.exp(-LOCATIONS / 2)
    errors = [
        np.linalg.norm(
            option_prices(lsv.LocalVol(), np.linspace(0, 1, steps + 1), strikes, 2**24, leverage)[0] - exact
        )
        for steps in (1, 2)
    ]
    assert errors[1] < errors[0] / 2.8  # first order would give 2, and second 4
