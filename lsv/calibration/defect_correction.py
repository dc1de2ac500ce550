"""Reprice, and while that misses, correct the target surfaces and calibrate again. Baskets use it too."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice, repeat
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from gpu_kernels.protocol import Backend, Sample
from lsv.arrays import Floats
from lsv.calibration.particle_method import LeverageSolution, solve_leverage
from lsv.calibration.problem import LeverageProblem, Underlying
from lsv.calibration.step_bias import observed_order, with_step_bias
from lsv.calibration.target_surface import next_correction, target_surface
from lsv.calibration.verdict import tolerance_bp
from lsv.checkpoints import has_room, spent
from lsv.diagnostics import Notice
from lsv.numerics import Numerics
from lsv.reporter import Reporter
from lsv.simulation.repricing import Prices, Vanillas, simulate_prices, to_vols
from lsv.simulation.samples import repricing_sample
from lsv.simulation.slices import Slices
from lsv.simulation.vol_errors import Repricing, rms
from lsv.surface.surface import Surface

STEP_FACTOR = 2  # on the repricing's steps while refining, so that a correction does not chase their bias
MOST_PATH_FACTOR = 4  # on the default repricing paths, while their noise could decide the status
GOAL = 0.5  # of the tolerance, once refining
ROUND_WORK = 5  # of a refinement with the last repricing and its probes, in first passes
FIRST_REPRICING_STREAM = 2**16  # those below are the calibrations'

Solution = TypeVar("Solution")


class System(Protocol[Solution]):
    @property
    def underlyings(self) -> Sequence[Underlying]: ...

    def calibrate(self, targets: list[Surface]) -> Solution:
        """Always on the same particles, so that a correction also cancels their sampling error."""

    def pricer(self, solution: Solution, step_factor: int) -> Callable[[Sample], list[Prices]]: ...

    def repriced_coarsely(self, divisor: int) -> Self:
        """The same, with a pricer that takes the slices' `probing_times`."""


@dataclass(frozen=True)
class SingleAsset:
    """The `System` of one leverage."""

    problem: LeverageProblem
    backend: Backend
    reporter: Reporter

    @property
    def underlyings(self) -> list[LeverageProblem]:
        return [self.problem]

    def calibrate(self, targets: list[Surface]) -> LeverageSolution:
        return solve_leverage(self.problem, targets[0], self.backend, self.reporter)

    def pricer(self, solution: LeverageSolution, step_factor: int) -> Callable[[Sample], list[Prices]]:
        p = self.problem
        slices = p.slices.with_finer_repricing(step_factor)
        vanillas = Vanillas(p.market, p.surface, slices)
        diffusion = vanillas.diffusion(p.model, p.short_rate, slices.repricing_times)
        return lambda sample: [
            simulate_prices(self.backend, diffusion, solution.leverage, vanillas, sample, self.reporter)
        ]

    def repriced_coarsely(self, divisor: int) -> Self:
        return replace(self, problem=self.problem.repriced_coarsely(divisor))


@dataclass(frozen=True, eq=False)
class Round(Generic[Solution]):
    """Each underlying's correction, the solution calibrated under them, and its repricings."""

    corrections: list[Floats | None]
    solution: Solution
    repricings: list[Repricing]
    paths: int


def repricing_times(slices: Slices, refinements: int) -> Floats:
    """Of the repricing that is reported."""
    return slices.with_finer_repricing(STEP_FACTOR if refinements else 1).repricing_times


class DefectCorrection(Generic[Solution]):
    def __init__(
        self, system: System[Solution], numerics: Numerics, reporter: Reporter, may_add_paths: bool
    ) -> None:
        self.system, self.numerics, self.reporter = system, numerics, reporter
        self.may_add_paths = may_add_paths
        self.streams = count(FIRST_REPRICING_STREAM)
        self.refinements, self.notices = 0, list[Notice]()
        self._spent_before = spent()

    def run(self, solution: Solution) -> Round[Solution]:
        """`solution` is the first, which was calibrated to the fitted surfaces after this was made."""
        underlyings, numerics = self.system.underlyings, self.numerics
        uncorrected: list[Floats | None] = [None] * len(underlyings)
        if not numerics.repricing_paths:
            return Round(uncorrected, solution, [to_vols(u.market, u.surface, None) for u in underlyings], 0)
        first = self._reprice(uncorrected, solution, "repricing", 0.6)
        round_work = ROUND_WORK * (spent() - self._spent_before)
        if self._worst(first) <= 1 or not self._may_refine(round_work):
            first = self._with_step_bias(first)
            if self._worst(first) <= 1 or not self._may_refine(round_work):
                return first
        best = min(self._refine(first, round_work), key=self._worst)
        # Being the best is partly luck, so the errors to report come from paths that no round has seen.
        return self._with_step_bias(self._reprice(best.corrections, best.solution, "repricing", 0.8))

    def _miss(self, repricing: Repricing) -> float:
        """As a share of the underlying's own tolerance."""
        return float(np.nan_to_num(repricing.summary.counted_bp)) / tolerance_bp(repricing, self.numerics)

    def _worst(self, found: Round[Solution]) -> float:
        return max(map(self._miss, found.repricings))

    def _may_refine(self, round_work: float) -> bool:
        if self.refinements >= self.numerics.max_refinements:
            return False
        if not has_room(round_work):
            message = (
                f"Refinement {self.refinements + 1} was left out, as the server's limit has no room for its "
                f"{round_work:.2g} particle-steps. Lower the particles or the paths, or raise "
                "LSV_MAX_PARTICLE_STEPS."
            )
            self.notices = [Notice("refinement_limited", message)]
        return not self.notices

    def _refine(self, first: Round[Solution], round_work: float) -> list[Round[Solution]]:
        rounds, underlyings = [first], self.system.underlyings
        targets = [underlying.surface for underlying in underlyings]
        while self._may_refine(round_work):
            self.refinements += 1
            last, corrections = rounds[-1], list(rounds[-1].corrections)
            with self.reporter.stage("refinement", 0.1):
                for i, (u, found) in enumerate(zip(underlyings, last.repricings, strict=True)):
                    if self._miss(found) > GOAL:
                        corrections[i] = next_correction(u.market, corrections[i], found)
                        targets[i] = target_surface(u.market, u.surface, corrections[i])
                solution = self.system.calibrate(targets)
            rounds.append(self._reprice(corrections, solution, "refinement", 0.25))
            if not GOAL < self._worst(rounds[-1]) < 0.9 * self._worst(last):
                break
        return rounds

    def _reprice(
        self, corrections: list[Floats | None], solution: Solution, stage: str, share: float
    ) -> Round[Solution]:
        numerics = self.numerics
        assert numerics.repricing_paths
        samples: list[list[Prices]] = []
        price = self.system.pricer(solution, STEP_FACTOR if self.refinements else 1)
        for _ in range(MOST_PATH_FACTOR if self.may_add_paths else 1):
            with self.reporter.stage(stage, share / 4 if samples else share):
                samples.append(price(repricing_sample(numerics, next(self.streams))))
                found = self._to_vols(samples)
            if not any(map(self._is_too_noisy, found)):
                break
        return Round(corrections, solution, found, len(samples) * numerics.repricing_paths)

    def _with_step_bias(self, fine: Round[Solution]) -> Round[Solution]:
        slices = self.system.underlyings[0].slices
        times = repricing_times(slices, self.refinements)

        def judged(coarse: list[Repricing], on: Floats, orders: Iterable[float]) -> Round[Solution]:
            triples = zip(fine.repricings, coarse, orders, strict=False)
            return replace(fine, repricings=[with_step_bias(f, times, c, on, p) for f, c, p in triples])

        if not self.refinements and self._worst(fine) <= GOAL:
            # The calibration was itself a run on the coarse grid, which met the surface. That costs nothing,
            # and though it counts the particles' noise as bias, it cannot decide the status.
            met = [replace(found, model_vol=found.surface_vol) for found in fine.repricings]
            return judged(met, slices.calibration_times, repeat(1.0))
        grids = times, slices.probing_times(1), slices.probing_times(2)
        coarse = self._probe(fine, 2)
        found = judged(coarse, grids[2], repeat(1.0))
        if not (self._worst(fine) <= 1 < self._worst(found) and len(grids[1]) > 1.5 * len(grids[2])):
            return found
        # First order is the worst case, and here it would decide the status. A third grid shows the order.
        middle = self._probe(fine, 1)
        orders = [observed_order(own, grids) for own in zip(fine.repricings, middle, coarse, strict=True)]
        return judged(middle, grids[1], orders)

    def _probe(self, fine: Round[Solution], divisor: int) -> list[Repricing]:
        numerics, price = self.numerics, self.system.repriced_coarsely(divisor).pricer(fine.solution, 1)
        assert numerics.repricing_paths
        with self.reporter.stage("repricing", 0.3):
            streams = islice(self.streams, fine.paths // numerics.repricing_paths)
            return self._to_vols([price(repricing_sample(numerics, each)) for each in streams])

    def _to_vols(self, samples: list[list[Prices]]) -> list[Repricing]:
        parts = zip(self.system.underlyings, zip(*samples, strict=True), strict=True)
        return [to_vols(u.market, u.surface, Prices.pooled(prices)) for u, prices in parts]

    def _is_too_noisy(self, repricing: Repricing) -> bool:
        """Noise matters if it is a fair part of the tolerance, unless the miss is far beyond it anyway."""
        noise = rms(repricing.std_error_bp[repricing.core]) / tolerance_bp(repricing, self.numerics)
        return noise > max(1 / 3, self._miss(repricing) / 5)
