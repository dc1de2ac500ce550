"""What the particles' sampling adds to the standard error of a price.

The trades are valued on a few replicas of the calibration, all on the same few paths.
"""

from collections.abc import Callable

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.defaults import fewer
from lsv.calibration.results import Result
from lsv.pricing.engine import FEWEST_BATCHES, GROUPS, PILOT, Engine
from lsv.pricing.monte_carlo import value_on
from lsv.products.resolved import Portfolio
from lsv.risk.recalibration import Recalibration, has_particle_noise

PATH_DIVISOR, FEWEST_PATHS = 64, 2**10  # for each replica


def noise_paths(paths: int) -> int:
    return fewer(paths, PATH_DIVISOR, FEWEST_PATHS)


def particle_errors(
    result: Result, again: Callable[[], Recalibration], portfolio: Portfolio, engine: Engine, paths: int
) -> Floats:
    """Of each trade, and then of their total."""
    model = engine.model
    if not (
        portfolio.horizon
        and has_particle_noise([a.variance for a in model.assets], model.rates, bool(model.index))
    ):
        return np.zeros(len(portfolio.trades) + 1)
    recalibration, engine, batches = again(), engine.aside(), FEWEST_BATCHES // GROUPS
    replicas = recalibration.replicas(recalibration.base, engine.reporter, portfolio.horizon)
    samples = [each for each in engine.samples(noise_paths(paths), batches, PILOT) for _ in range(GROUPS)]
    values = value_on(portfolio, engine.bumped(*(each.model for each in replicas)), samples).batches
    values = np.column_stack([values, values.sum(axis=1)]).reshape(batches, GROUPS, -1)
    # What two batches' deviations have in common is the replica's own, and free of the paths' noise.
    deviations = values - values[:, :1]
    deviations -= deviations.mean(axis=1, keepdims=True)
    shared = (deviations.sum(axis=0) ** 2 - np.sum(deviations**2, axis=0)) / (batches * (batches - 1))
    variance = np.fmax(shared.sum(axis=0) / (GROUPS - 1), 0.0)
    # A correction trades the particles' noise for that of a repricing.
    samples_behind = recalibration.base.numerics.particles
    if any(part.correction is not None for part in model.underlyings):
        samples_behind = min(samples_behind, result.numerics.repricing_paths or samples_behind)
    return np.sqrt(variance * replicas[0].plan.numerics.particles / samples_behind)
