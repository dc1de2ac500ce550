"""Defect correction: the particles aim at the fitted surface, less the errors that it led to."""

from dataclasses import replace

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.rate_timing import timed_by_rates
from lsv.market.market import MarketCurves
from lsv.market.quotes import Quotes
from lsv.models import Rates
from lsv.simulation.vol_errors import BP, Repricing
from lsv.surface.fit import fit_quotes
from lsv.surface.surface import Surface

KNOTS = np.linspace(-3.0, 3.0, 13)  # standard deviations
LARGEST_SHIFT = 0.25  # of a vol, in one round


def target_surface(market: MarketCurves, fitted: Surface, correction: Floats | None, rates: Rates) -> Surface:
    """The surface whose vols are `fitted.vols` × `correction`, with the same rows.

    The fit has already weighed the spreads and set the outliers aside, so these vols are refitted as exact.
    """
    if correction is None:
        return fitted
    quotes, vols = fitted.quotes, fitted.vols * correction
    live = np.isfinite(vols)
    refitted = fit_quotes(market, Quotes(quotes.expiry[live], quotes.strike[live], vols[live]))
    vols[live] = refitted.vols
    return replace(fitted, vols=vols, local_vol=timed_by_rates(refitted, rates).local_vol)


def next_correction(market: MarketCurves, last: Floats | None, repricing: Repricing) -> Floats:
    """`repricing` is of the leverage that was calibrated under the `last` correction."""
    errors = repricing.model_vol / repricing.surface_vol - 1
    shift = smoothed_by_expiry(market, repricing, errors, repricing.std_error_bp / BP / repricing.surface_vol)
    # The quotes share their paths, so the noise is smooth too, and only its size tells it from the error.
    shift *= np.nan_to_num(repricing.signal_share, nan=1.0)
    return (1.0 if last is None else last) * (1 - LARGEST_SHIFT * np.tanh(shift / LARGEST_SHIFT))


def smoothed_by_expiry(market: MarketCurves, repricing: Repricing, errors: Floats, noise: Floats) -> Floats:
    """A value for every quote, also one with no fitted vol; 0 at an expiry where no error is known."""
    quotes, smooth = repricing.quotes, np.zeros(len(errors))
    vols = np.where(np.isnan(repricing.surface_vol), quotes.vol, repricing.surface_vol)
    for expiry in np.unique(quotes.expiry[np.isfinite(errors)]):
        rows = quotes.expiry == expiry
        deviations = np.log(quotes.strike[rows] / market.forward(expiry)) / (vols[rows] * np.sqrt(expiry))
        smooth[rows] = smooth_errors(deviations, errors[rows], noise[rows])
    return smooth


def smooth_errors(deviations: Floats, errors: Floats, noise: Floats) -> Floats:
    """A penalised fit by Gaussian bumps, which follows the errors only where they exceed their noise."""
    known = np.isfinite(errors)
    basis = np.exp(-0.5 * (np.clip(deviations, KNOTS[0], KNOTS[-1])[:, None] - KNOTS) ** 2 / 0.7**2)
    size = max(float(np.sqrt(np.mean(errors[known] ** 2))), 1e-9)
    weights = 1 / np.hypot(noise[known], 0.05 * size)
    weighted = basis[known] * weights[:, None]
    normal = weighted.T @ weighted + np.eye(len(KNOTS)) / size**2
    return basis @ np.linalg.solve(normal, weighted.T @ (errors[known] * weights))
