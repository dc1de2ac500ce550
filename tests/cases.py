"""Markets and models that the numerical tests share."""

import json
from pathlib import Path

import numpy as np

import lsv
import schemas
from schemas.examples import load_example

MODELS = {
    "local_vol": lsv.LocalVol(),
    "heston": lsv.Heston(v0=0.04, kappa=1.0, theta=0.05, xi=0.5, rho=-0.6),
    "bergomi_1f": lsv.Bergomi1F(nu=2.0, xi0=0.04, kappa=2.0, rho=-0.7),
    "bergomi_2f": lsv.Bergomi2F(
        nu=2.5, xi0=0.05, theta=0.25, kappa_x=5.0, kappa_y=0.3, rho_sx=-0.7, rho_sy=-0.5, rho_xy=0.1
    ),
    "rough_bergomi": lsv.RoughBergomi(nu=1.5, xi0=0.04, hurst=0.1, beta=0.5, rho=-0.8),
}
DEVIATIONS = np.array([-2.0, -1.2, -0.6, 0.0, 0.5, 1.0, 1.5])


def ssvi_quotes(forward, expiries, vol=0.2, rho=-0.6, eta=0.8):
    """Gatheral and Jacquier's arbitrage-free power-law surface. `forward` is a function of time."""
    t = np.array(expiries, dtype=float)[:, None]
    k, variance = DEVIATIONS * vol * np.sqrt(t), vol**2 * t
    slope = eta / (variance**0.45 * (1 + variance) ** 0.55)
    total = variance / 2 * (1 + rho * slope * k + np.sqrt((slope * k + rho) ** 2 + 1 - rho**2))
    return lsv.Quotes(t, forward(t) * np.exp(k), np.sqrt(total / t))


def skewed_market(expiries=(0.25, 1.0), spot=100.0, rate=0.0, dividend_yield=0.0, **shape):
    quotes = ssvi_quotes(lambda t: spot * np.exp(((rate or 0.0) - dividend_yield) * t), expiries, **shape)
    return lsv.Market(spot, quotes, rate, dividend_yield)


def quick(**settings):
    return lsv.Numerics(**{"particles": 32_768, "repricing_paths": 32_768, "max_refinements": 0} | settings)


def calibrate_example(name, **numerics):
    return schemas.parse_request(load_example(name) | {"numerics": numerics}).calibrate()


def calibrate_request(name, **numerics):
    """One of `tests/requests`, with these settings laid over its own."""
    request = json.loads((Path(__file__).parent / "requests" / f"{name}.json").read_text())
    return schemas.parse_request(request | {"numerics": request.get("numerics", {}) | numerics}).calibrate()


def codes(result):
    return {warning.code for warning in result.warnings} - {"backend_fallback"}


def message(result, code):
    return next(warning.message for warning in result.warnings if warning.code == code)


def rms_and_worst(vols, reference):
    errors = 1e4 * np.abs(vols - reference)
    return np.sqrt(np.mean(errors**2)), errors.max()


def assert_reprices(result, rms_bp, worst_bp=np.inf):
    """Within these limits, given the repricing's own noise, which must be the smaller part."""
    errors, noises = np.abs(result.repricing.error_bp), result.repricing.std_error_bp
    noise = np.sqrt(np.nanmean(noises**2))
    assert result.repricing.summary.rms_bp <= rms_bp + 2 * noise and noise < 0.6 * rms_bp
    assert np.nanmax(errors - 3 * noises) <= worst_bp
