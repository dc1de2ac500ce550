"""Every default that depends on the market or the model is chosen here."""

from collections.abc import Sequence

import numpy as np

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.models.base import VarianceModel
from lsv.models.rates import Rates
from lsv.numerics import FilledNumerics, Numerics
from lsv.simulation.slices import StepFactors
from lsv.simulation.time_grid import STEPS_PER_YEAR, knots
from lsv.smooth import ramp
from lsv.surface.surface import Surface

SHORTEST_HORIZON = 1 / (365 * 24 * 60)
PARTICLES = 2**17  # for a calm model, over up to a year
# Another number of paths would draw another sample, so these follow no input that can be bumped.
HESTON_PATHS, REPRICING_PATHS = 73_728, 90_112
MOST_NOISE_FACTOR, BASKET_NOISE_FACTOR, RATES_NOISE_FACTOR = 6.0, 4.0, 5.0
PRICING_PATHS, FEWEST_SAMPLES = 2**20, 2**15
MOST_CHOSEN_PATHS = 2**26  # to reach a standard error
MOST_STEP_FACTOR = 8.0
REVERSION_PER_STEP = 0.15  # κ dt


def fill_numerics(
    numerics: Numerics,
    last_expiry: float,
    models: Sequence[VarianceModel],
    rates: Rates,
    has_index: bool = False,
) -> FilledNumerics:
    horizon = numerics.horizon or last_expiry
    if not horizon >= SHORTEST_HORIZON:
        field = "numerics.horizon" if numerics.horizon else "market.surface"
        raise InputError(field, f"ends after {horizon:g} years, which is under a minute; times are in years")
    # Under an index smile the assets move together, and most of the drivers are pseudo-random.
    needed = BASKET_NOISE_FACTOR if has_index else max(model.noise_factor(horizon) for model in models)
    noise = float(np.clip(needed, 1.0, MOST_NOISE_FACTOR))
    for_rates = 1 + (RATES_NOISE_FACTOR - 1) * _weight_of_rates(rates, horizon)
    # Over a long horizon the noise of many steps averages out. That of the rates term does not, and two
    # rates can supply most of the variance.
    for_horizon = float(np.clip(min(horizon**-0.25, 8 / horizon), 0.5 if rates.foreign_rate else 0.25, 1.0))
    is_quiet = not (has_index or any(model.is_lognormal for model in models))
    defaults = {
        "horizon": horizon,
        "particles": round(PARTICLES * max(noise, for_rates) * for_horizon),
        "repricing_paths": HESTON_PATHS if is_quiet else REPRICING_PATHS,
        "pricing_paths": PRICING_PATHS,
        "steps_per_year": STEPS_PER_YEAR,
        "substeps": "none" if numerics.steps_per_year else "auto",
    }
    return FilledNumerics(**defaults | numerics.model_dump(exclude_none=True))


def fewer(samples: int, divisor: int, fewest: int = FEWEST_SAMPLES) -> int:
    """For a run that needs less precision, such as those on either side of a difference."""
    return max(samples // divisor, min(samples, fewest))


def _weight_of_rates(rates: Rates, horizon: float) -> float:
    """The rates term's sampling noise grows with the volatility of the bonds that pay at the horizon."""
    return float(ramp(np.linalg.norm([rate.bond_vol(horizon) for rate in rates]), 0.02, 0.04))


def step_factors(models: Sequence[VarianceModel], horizon: float) -> StepFactors:
    """The multiple of the default graded steps that these models need, as a function of time."""
    for_reversion = max(model.reversion for model in models) / (REVERSION_PER_STEP * STEPS_PER_YEAR)

    def factors(t: Floats) -> Floats:
        needs = [np.broadcast_to(model.step_factor(t, horizon), t.shape) for model in models]
        return np.max(needs, axis=0, initial=for_reversion).clip(1.0, MOST_STEP_FACTOR)

    return factors


def fill_model(model: VarianceModel, surface: Surface, horizon: float) -> VarianceModel:
    """The forward variance follows the at-the-money local variance, which keeps the leverage near 1."""
    edges = knots(surface.breaks, horizon)
    return model.with_default_level(edges, surface.local_vol((edges[1:] + edges[:-1]) / 2, 0.0) ** 2)
