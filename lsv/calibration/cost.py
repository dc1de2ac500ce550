"""What a calibration will take, known before anything large is allocated. benchmarks/costs.py checks it.

A request is estimated as it arrives, and again once it is `Posed`, before any particle moves.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np

from gpu_kernels.tables import BATCHES, BRIDGED, ESTIMATION_NODES, FACTORS
from lsv.arrays import Floats
from lsv.calibration import defaults
from lsv.calibration.defect_correction import MOST_PATH_FACTOR, STEP_FACTOR
from lsv.models import LocalVol
from lsv.models.base import VarianceModel
from lsv.numerics import Numerics
from lsv.reporter import STEP_OVERHEAD
from lsv.simulation.hedging import PERIODS, PERIODS_PER_EXPIRY
from lsv.simulation.slices import Slices
from lsv.simulation.time_grid import GRADED_UNTIL, STEPS_PER_YEAR, knots

BYTES_PER_ROW = 10_000  # the leverage, its target and the reply
BYTES_PER_STEP = 1_000  # tables
BYTES_PER_KNOT = 20_000  # the spread of one surface at a time
NUMPY_BYTES_PER_PARTICLE = 300  # temporaries
NUMPY_SLOWNESS = 20
WORK_PER_FACTOR = 0.05  # of a particle-step
WORK_PER_HEDGE_PERIOD = 15_000


@dataclass(frozen=True)
class Cost:
    """The work of the first pass and its repricing, and the most memory that any round takes.

    `reserve` is the most work that a repricing which misses, or is noisy, can add.
    """

    particle_steps: float
    memory_bytes: float
    reserve: float = 0.0


@dataclass(frozen=True, eq=False)
class Posed:
    """What the fits of the surfaces and of the models have shown."""

    models: Sequence[VarianceModel]
    slices: Slices


_planner: ContextVar[Callable[[Posed], None]] = ContextVar("planner", default=lambda posed: None)


def announce(posed: Posed) -> None:
    _planner.get()(posed)


@contextmanager
def planning(planner: Callable[[Posed], None]) -> Iterator[None]:
    """Tells `planner` of each calibration that is posed. It may stop the run by raising an exception."""
    token = _planner.set(planner)
    try:
        yield
    finally:
        _planner.reset(token)


@dataclass(frozen=True)
class Steps:
    """About how many of each a time grid has."""

    knots: int
    rows: float
    calibration: float
    repricing: float
    hedge_periods: float

    def on(self, slices: Slices) -> "Steps":
        rows, calibration, repricing = (
            len(times) - 1 for times in (slices.times, slices.calibration_times, slices.repricing_times)
        )
        return replace(self, rows=rows, calibration=calibration, repricing=repricing)


def count_steps(
    expiries: Floats, ex_dates: Floats, models: Sequence[VarianceModel], filled: Numerics
) -> Steps:
    """The dates are those of every underlying, since they share one grid."""
    horizon = filled.horizon
    assert horizon and filled.steps_per_year, "defaults are filled in beforehand"
    fixed = knots(np.append(expiries, ex_dates), horizon)
    graded_years = horizon + GRADED_UNTIL * (2 + max(np.log(min(GRADED_UNTIL, horizon) / fixed[1]), 0))
    rows = filled.steps_per_year * (horizon if filled.time_grid == "uniform" else graded_years) + len(fixed)
    fineness = max(filled.steps_per_year / STEPS_PER_YEAR, 1.0) if filled.substeps == "auto" else 1.0
    factor = float(defaults.step_factors(models, horizon)(np.linspace(0.0, horizon, 9)[1:]).mean())
    needed = max(rows, fineness * factor * STEPS_PER_YEAR * graded_years)
    periods = PERIODS + PERIODS_PER_EXPIRY * len(knots(expiries, horizon))
    steps = needed if filled.substeps == "auto" else rows
    return Steps(len(fixed), rows, steps, 2 * needed, min(periods, 2 * STEP_FACTOR * needed))


def work_per_step(models: Sequence[VarianceModel], backend: str) -> float:
    """Of one particle or path, in particle-steps of one asset under Heston."""
    work = sum(1 + WORK_PER_FACTOR * max(model.most_factors - 1, 0) for model in models)
    if (
        len(models) > 1
    ):  # Each asset is diffused twice, and the cost of correlating them grows with their number.
        work = (work + 1) * (1.5 + len(models) / 200)
    return work * (NUMPY_SLOWNESS if backend == "numpy" else 1)


def estimate_cost(
    steps: Steps,
    models: Sequence[VarianceModel],
    filled: Numerics,
    may_add_paths: bool = False,
    refit: float = 0.0,
) -> Cost:
    """Of the particles and the repricing, for one asset or a basket. `refit` is a surface fit's work."""
    particles, paths = filled.particles, filled.repricing_paths
    assert particles and paths is not None, "defaults are filled in beforehand"
    members = models if len(models) == 1 else [LocalVol(), *models]
    repricing, periods = (steps.repricing, steps.hedge_periods) if paths else (0.0, 0.0)
    per_step, overhead = work_per_step(models, filled.backend), len(members) * STEP_OVERHEAD
    solving = (per_step * particles + overhead) * steps.calibration
    sample = (per_step * paths + overhead) * repricing + len(members) * WORK_PER_HEDGE_PERIOD * periods
    # The first repricing and its probes. Then one on finer steps for each refinement, a last, and its probes.
    rounds = filled.max_refinements if paths else 0
    repricings = 2 + (STEP_FACTOR * (rounds + 1) + 1 if rounds else 0)
    samples = repricings * (MOST_PATH_FACTOR if may_add_paths else 1)
    reserve = (samples - 1) * sample + rounds * (refit + solving)

    most_steps = max(steps.calibration, repricing * (STEP_FACTOR if filled.max_refinements else 1))
    temporaries = NUMPY_BYTES_PER_PARTICLE if filled.backend == "numpy" else 0
    memory = sum(
        (4 * (FACTORS + model.most_factors + BRIDGED) + temporaries) * max(particles, paths)
        + (BYTES_PER_STEP + 3 * 8 * model.most_factors**2) * most_steps
        + BYTES_PER_ROW * steps.rows
        + 8 * BATCHES * ESTIMATION_NODES * periods
        for model in members
    )
    return Cost(solving + sample, memory + BYTES_PER_KNOT * steps.knots, reserve)
