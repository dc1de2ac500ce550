"""A whole calibration: fit the surface, run the particles, reprice, and refine if that misses."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gpu_kernels.protocol import Backend, Sample
from lsv import defaults
from lsv.backends import choose_backend
from lsv.diagnostics import Progress
from lsv.market.fit import fit_surface
from lsv.market.market import Market
from lsv.market.quotes import Quotes
from lsv.market.surface import Surface
from lsv.models.custom import VarianceProcess
from lsv.models.diffusion import AnyModel
from lsv.models.rates import ShortRate
from lsv.numerics import Numerics
from lsv.particle_method import Pass, prepare_pass, run_particles
from lsv.problem import Problem, check_combination, describe_run, with_implied_rate
from lsv.refinement import MOST_PATH_FACTOR, STEP_FACTOR, corrected_surface
from lsv.reporter import Reporter
from lsv.repricing import Book, simulate_prices, to_vols
from lsv.results import Calibration, Repricing, rms
from lsv.slices import make_slices, market_breaks
from lsv.time_grid import subdivide

CALIBRATION_STREAM = 0


def calibrate(
    market: Market,
    model: AnyModel,
    short_rate: ShortRate | None = None,
    numerics: Numerics | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Finds the leverage λ(t, S) with which dS/S = (r − q) dt + λ √V dW reprices the market.

    Check the result's `status` and `warnings` before using it. Raises `InputError` for input that cannot be
    used, and `BackendUnavailableError` for a back end that this machine lacks.
    """
    asked, reporter = numerics or Numerics(), Reporter(progress)
    check_combination(market, model, short_rate, asked)
    backend, notices = choose_backend("numpy" if isinstance(model, VarianceProcess) else asked.backend)
    with reporter.stage("surface", 0.05):
        problem = pose(market, model, short_rate, asked.model_copy(update={"backend": backend.name}))
    solver = Solver(problem, backend, reporter, may_add_paths=asked.repricing_paths is None)
    best, refinements = solver.solve(), 0
    if best.miss > asked.tolerance_bp and asked.max_refinements:
        best, refinements = solver.refine(best)
    problem = replace(problem, numerics=problem.numerics.model_copy(update={"repricing_paths": best.paths}))
    run = describe_run(backend, problem.slices, refinements, reporter)
    return problem.result(best.calibrated, best.repricing, run, notices)


def pose(market: Market, model: AnyModel, short_rate: ShortRate | None, numerics: Numerics) -> Problem:
    times = market.surface.expiry if isinstance(market.surface, Quotes) else market.surface.times
    market = with_implied_rate(market, short_rate, max(times.max(), numerics.horizon or 0.0))
    surface = fit_surface(market)
    numerics = defaults.fill_numerics(numerics, float(surface.quotes.expiry.max()), [model], short_rate)
    assert numerics.horizon
    model = defaults.fill_model(model, surface, numerics.horizon)
    repricing_rate = defaults.repricing_steps_per_year([model], numerics.horizon)
    slices = make_slices(surface, market_breaks(market, surface), numerics, repricing_rate)
    return Problem(market, surface, model, short_rate, numerics, slices)


@dataclass(frozen=True, eq=False)
class Round:
    """A pass of the particles aimed at a surface, and its repricing."""

    aim: Surface
    calibrated: Pass
    repricing: Repricing
    paths: int

    @property
    def miss(self) -> float:
        return self.repricing.summary.core_rms_bp


class Solver:
    def __init__(self, problem: Problem, backend: Backend, reporter: Reporter, may_add_paths: bool) -> None:
        self.problem, self.backend, self.reporter, self.may_add_paths = (
            problem,
            backend,
            reporter,
            may_add_paths,
        )
        self.streams = count(CALIBRATION_STREAM + 1)

    def solve(self) -> Round:
        p = self.problem
        with self.reporter.stage("calibration", 0.35 if p.numerics.repricing_paths else 0.95):
            calibrated = self._calibrate(p.surface)
        if not p.numerics.repricing_paths:
            return Round(p.surface, calibrated, to_vols(p.market, p.surface, None), 0)
        return self._reprice(p.surface, calibrated, "repricing", 0.6)

    def refine(self, first: Round) -> tuple[Round, int]:
        """The best round, repriced on paths that no round has seen, and the number of further rounds."""
        p = self.problem
        finer = subdivide(p.slices.repricing_times, np.full(len(p.slices.repricing_times) - 1, STEP_FACTOR))
        self.problem = replace(p, slices=replace(p.slices, repricing_times=finer))
        rounds = [first]
        while len(rounds) <= p.numerics.max_refinements:
            with self.reporter.stage("refinement", 0.1):
                aim = corrected_surface(p.market, rounds[-1].aim, rounds[-1].repricing)
                calibrated = self._calibrate(aim)
            rounds.append(self._reprice(aim, calibrated, "refinement", 0.25))
            if not p.numerics.tolerance_bp / 2 < rounds[-1].miss < 0.9 * rounds[-2].miss:
                break
        best = min(rounds, key=lambda candidate: candidate.miss)
        return self._reprice(best.aim, best.calibrated, "repricing", 0.9), len(rounds) - 1

    def _calibrate(self, aim: Surface) -> Pass:
        """Every round uses the same particles, so a correction also cancels their sampling error."""
        p = self.problem
        assert p.numerics.particles
        diffusion, target = prepare_pass(aim, p.model, p.short_rate, p.slices, p.numerics)
        sample = Sample(p.numerics.particles, p.numerics.seed, CALIBRATION_STREAM)
        return run_particles(self.backend, diffusion, target, sample, self.reporter)

    def _reprice(self, aim: Surface, calibrated: Pass, stage: str, share: float) -> Round:
        p, prices = self.problem, None
        assert p.numerics.repricing_paths
        book = Book(p.market, p.surface, p.slices)
        diffusion = book.diffusion(p.model, p.short_rate, p.slices.repricing_times)
        for _ in range(MOST_PATH_FACTOR if self.may_add_paths else 1):
            with self.reporter.stage(stage, share if prices is None else share / 4):
                sample = Sample(p.numerics.repricing_paths, p.numerics.seed, next(self.streams))
                fresh = simulate_prices(
                    self.backend, diffusion, calibrated.leverage, book, sample, self.reporter
                )
                prices = fresh if prices is None else prices + fresh
                repricing = to_vols(p.market, p.surface, prices)
            if not rms(repricing.std_error_bp[repricing.core]) > p.numerics.tolerance_bp / 3:
                break
        assert prices is not None
        return Round(aim, calibrated, repricing, int(prices.paths.sum()))
