"""The particle method with Muguruza's closed-form weights (arXiv:1909.13366).

One pass of the particles, forward in time, builds the leverage a row at a time.
"""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from gpu_kernels import tables
from gpu_kernels.protocol import Backend, Calibrator, Diffusion, LeverageTarget
from lsv.arrays import Floats
from lsv.calibration.row_smoothing import smoothed
from lsv.diagnostics import InputError
from lsv.market.market import Market
from lsv.models.base import VarianceModel
from lsv.models.rates import Rates
from lsv.numerics import FilledNumerics
from lsv.reporter import Reporter
from lsv.simulation.model import CalibratedAsset
from lsv.simulation.samples import calibration_sample
from lsv.simulation.slices import Slices, market_breaks
from lsv.simulation.steps import calibration_diffusion
from lsv.surface.surface import Surface

ESTIMATORS = {"exact": tables.EXACT, "lognormal": tables.LOGNORMAL, "kernel": tables.QUARTIC}


@dataclass(frozen=True, eq=False)
class LeverageProblem:
    """One asset's part of a plan."""

    market: Market
    surface: Surface
    slices: Slices
    model: VarianceModel
    rates: Rates
    numerics: FilledNumerics

    def with_leverage(self, leverage: np.ndarray, correction: Floats | None = None) -> CalibratedAsset:
        rates, own = self.rates, (self.slices, leverage, correction)
        return CalibratedAsset(self.market, self.model, rates.short_rate, *own, rates.foreign_rate)


@dataclass(frozen=True, eq=False)
class LeverageSolution:
    """The leverage of the pure process at each slice's nodes, its target, and the corrector's records."""

    leverage: np.ndarray
    local_variance: Floats
    records: np.ndarray


def solve_leverage(
    problem: LeverageProblem, target_surface: Surface, backend: Backend, reporter: Reporter, stream: int = 0
) -> LeverageSolution:
    """The leverage under which the model has the local vol of `target_surface`."""
    diffusion, target = calibration_tables(problem, target_surface)
    sample = calibration_sample(problem.numerics, stream)
    particles = backend.calibrator(diffusion, sample, target)
    leverage, records = march(particles, diffusion.steps["row"], sample.particles, reporter)
    if target.smoothing_width:
        breaks = market_breaks(problem.market, problem.surface)
        leverage = smoothed(leverage, target.local_variance, records, problem.slices, breaks)
    return LeverageSolution(leverage, target.local_variance, records)


def march(
    particles: Calibrator, rows: np.ndarray, count: int, reporter: Reporter
) -> tuple[np.ndarray, np.ndarray]:
    """`rows` is each step's row of the leverage. The last row needs no steps."""
    with closing(particles):
        for step in reporter.steps(particles, int(np.searchsorted(rows, rows[-1])), count):
            particles.predict(step)  # diffuse, and sum the weights that give E[D V | S] and the rates term
            if rows[step + 1] > rows[step]:
                particles.correct(step)  # λ² = (σ²_Dup − rates term) E[D | S] / E[D V | S]
        values, records = particles.result()
    if not (np.isfinite(values).all() and np.isfinite(records).all()):
        raise InputError("model", "the particles overflowed; lower the vol of vol, or a short rate's sigma")
    return values, records


def calibration_tables(problem: LeverageProblem, surface: Surface) -> tuple[Diffusion, LeverageTarget]:
    slices, numerics = problem.slices, problem.numerics
    local_variance = slices.local_variance(surface)
    bandwidths = _bandwidths(slices, local_variance, numerics)
    diffusion, level = calibration_diffusion(slices, problem.market, problem.model, problem.rates, bandwidths)
    smoothing_width = (
        tables.SMOOTHING_WIDTH if numerics.smoothing == "grid" and numerics.estimator != "kernel" else 0.0
    )
    first_leverage = np.sqrt(local_variance[0] / level[0])
    return diffusion, LeverageTarget(
        local_variance, first_leverage, ESTIMATORS[numerics.estimator], smoothing_width
    )


def _bandwidths(slices: Slices, local_variance: Floats, numerics: FilledNumerics) -> Floats:
    """Guyon and Henry-Labordère's rule of thumb, with the at-the-money vol for the variance swap's."""
    dt, ends = np.diff(slices.times), slices.times[1:]
    at_the_money = local_variance[np.arange(len(dt)), slices.node_axes["offset"].round().astype(int)]
    vol = np.sqrt(np.cumsum(at_the_money * dt) / ends)
    return 1.5 * vol * np.sqrt(np.maximum(ends, 0.25)) * numerics.particles**-0.2
