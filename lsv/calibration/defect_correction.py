"""Calibrate and reprice, and while that misses, correct the target surfaces and calibrate again."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count, islice, repeat

import numpy as np

from gpu_kernels.protocol import Backend, Sample
from lsv.arrays import Floats
from lsv.calibration.plan import Plan
from lsv.calibration.solver import Solution, Solver
from lsv.calibration.step_bias import observed_order, with_step_bias
from lsv.calibration.target_surface import next_correction
from lsv.calibration.verdict import tolerance_bp
from lsv.diagnostics import Notice
from lsv.reporter import Reporter
from lsv.simulation.repricing import Prices, quote_pricer, to_vols
from lsv.simulation.samples import repricing_sample
from lsv.simulation.vol_errors import Repricing

MOST_PATH_FACTOR = 4  # on the default repricing paths, while their noise could decide the status
GOAL = 0.5  # of the tolerance, once refining
ROUND_WORK = 5  # of a refinement with the last repricing and its probes, in first passes
FIRST_REPRICING_STREAM = 2**16  # those below are the calibrations'


@dataclass(frozen=True, eq=False)
class Round:
    """A solution, and each underlying's repricing on so many `paths`."""

    solution: Solution
    repricings: list[Repricing]
    paths: int

    @classmethod
    def unchecked(cls, solution: Solution) -> "Round":
        return cls(solution, [to_vols(each.curves, each.surface, None) for each in solution.plan.markets], 0)


class DefectCorrection:
    def __init__(self, plan: Plan, backend: Backend, reporter: Reporter) -> None:
        self.plan, self.numerics, self.slices = plan, plan.numerics, plan.slices[0]
        self.solver, self.reporter = Solver(backend, reporter), reporter
        self.streams = count(FIRST_REPRICING_STREAM)
        self.refinements, self.notices = 0, list[Notice]()

    def run(self) -> Round:
        budget, spent_before = self.reporter.budget, self.reporter.budget.spent
        with self.reporter.stage("calibration", 0.35 if self.numerics.repricing_paths else 0.95):
            solution = self.solver.solve(self.plan)
        if not self.numerics.repricing_paths:
            return Round.unchecked(solution)
        first = self._reprice(solution, "repricing", 0.6)
        round_work = ROUND_WORK * (budget.spent - spent_before)
        if self._is_clear(first) or not self._may_refine(round_work):
            first = self._with_step_bias(first)
            if self._is_clear(first) or not self._may_refine(round_work):
                return first
        best = min(self._refine(first, round_work), key=self._worst)
        if self._meets_goal(best):
            return self._with_step_bias(best)
        # Being the best is partly luck, which could decide the status. So it is judged on new paths.
        return self._with_step_bias(self._reprice(best.solution, "repricing", 0.8))

    def _miss(self, repricing: Repricing) -> float:
        """As a share of the underlying's own tolerance."""
        return float(np.nan_to_num(repricing.summary.counted_bp)) / tolerance_bp(repricing, self.numerics)

    def _noise(self, repricing: Repricing) -> float:
        """On the scale of `_miss`."""
        return float(np.nan_to_num(repricing.noise_bp)) / tolerance_bp(repricing, self.numerics)

    def _worst(self, found: Round) -> float:
        return max(map(self._miss, found.repricings))

    def _is_clear(self, found: Round) -> bool:
        """Of the tolerance, by more than noise could hide. Much noise is no reason to refine, though."""
        return all(np.hypot(self._miss(each), min(self._noise(each), GOAL)) <= 1 for each in found.repricings)

    def _may_refine(self, round_work: float) -> bool:
        if self.refinements >= self.numerics.max_refinements:
            return False
        if not self.reporter.budget.has_room(round_work):
            message = (
                f"Refinement {self.refinements + 1} was left out, as the server's limit has no room for its "
                f"{round_work:.2g} particle-steps. Lower the particles or the paths, or raise "
                "LSV_MAX_PARTICLE_STEPS."
            )
            self.notices = [Notice("refinement_limited", message)]
        return not self.notices

    def _refine(self, first: Round, round_work: float) -> list[Round]:
        rounds = [first]
        while self._may_refine(round_work):
            self.refinements += 1
            last = rounds[-1]
            with self.reporter.stage("refinement", 0.1):
                markets = [
                    replace(market, correction=next_correction(market.curves, market.correction, found))
                    if self._miss(found) > GOAL
                    else market
                    for market, found in zip(last.solution.plan.markets, last.repricings, strict=True)
                ]
                solution = self.solver.solve(replace(self.plan, markets=markets))
            rounds.append(self._reprice(solution, "refinement", 0.25))
            if self._meets_goal(rounds[-1]) or self._has_stalled(rounds[-1], last):
                break
        return rounds

    def _has_stalled(self, found: Round, last: Round) -> bool:
        """A round beyond the tolerance has the benefit of the doubt: the last may only have been lucky."""
        miss = self._worst(found)
        doubt = 2 * max(map(self._noise, found.repricings)) if miss > 1 else 0.0
        return miss - doubt >= 0.9 * self._worst(last)

    def _meets_goal(self, found: Round) -> bool:
        """Allowing for the noise, but for no more than leaves each miss well within the tolerance."""
        return all(
            self._miss(each) <= np.hypot(GOAL, min(self._noise(each), GOAL)) for each in found.repricings
        )

    def _reprice(self, solution: Solution, stage: str, share: float) -> Round:
        numerics, samples = self.numerics, list[list[Prices]]()
        price = self._pricer(solution, self.slices.fine_times(self.refinements > 0))
        for _ in range(MOST_PATH_FACTOR if self.plan.inputs.numerics.repricing_paths is None else 1):
            with self.reporter.stage(stage, share / 4 if samples else share):
                samples.append(price(repricing_sample(numerics, next(self.streams))))
                found = self._to_vols(samples)
            if not any(map(self._is_too_noisy, found)):
                break
        paths = len(samples) * numerics.repricing_paths
        # A particle is as noisy as a path. A correction trades the particles' noise for a repricing's.
        ratios = [
            paths / numerics.particles if each.correction is None else 1 for each in solution.plan.markets
        ]
        pairs = zip(found, ratios, strict=True)
        found = [replace(each, particle_noise_bp=each.noise_bp * ratio**0.5) for each, ratio in pairs]
        return Round(solution, found, paths)

    def _with_step_bias(self, fine: Round) -> Round:
        slices, times = self.slices, self.slices.fine_times(self.refinements > 0)

        def judged(coarse: list[Repricing], on: Floats, orders: Iterable[float]) -> Round:
            triples = zip(fine.repricings, coarse, orders, strict=False)
            return replace(fine, repricings=[with_step_bias(f, times, c, on, p) for f, c, p in triples])

        if not self.refinements and self._worst(fine) <= GOAL:
            # The calibration was itself a run on the coarse grid, which met the surface. That costs nothing,
            # and though it counts the particles' noise as bias, it cannot decide the status.
            met = [replace(found, model_vol=found.surface_vol) for found in fine.repricings]
            return judged(met, slices.calibration_times, repeat(1.0))
        grids = times, slices.probing_times(1), slices.probing_times(2)
        coarse = self._probe(fine, grids[2])
        found = judged(coarse, grids[2], repeat(1.0))
        if not (self._worst(fine) <= 1 < self._worst(found) and len(grids[1]) > 1.5 * len(grids[2])):
            return found
        # First order is the worst case, and here it would decide the status. A third grid shows the order.
        middle = self._probe(fine, grids[1])
        orders = [observed_order(own, grids) for own in zip(fine.repricings, middle, coarse, strict=True)]
        return judged(middle, grids[1], orders)

    def _probe(self, fine: Round, times: Floats) -> list[Repricing]:
        numerics, price = self.numerics, self._pricer(fine.solution, times)
        with self.reporter.stage("repricing", 0.3):
            streams = islice(self.streams, fine.paths // numerics.repricing_paths)
            return self._to_vols([price(repricing_sample(numerics, each)) for each in streams])

    def _pricer(self, solution: Solution, times: Floats) -> Callable[[Sample], list[Prices]]:
        surfaces = [market.surface for market in self.plan.markets]
        return quote_pricer(solution.model, surfaces, times, self.solver.backend, self.reporter)

    def _to_vols(self, samples: list[list[Prices]]) -> list[Repricing]:
        parts = zip(self.plan.markets, zip(*samples, strict=True), strict=True)
        return [to_vols(market.curves, market.surface, Prices.pooled(prices)) for market, prices in parts]

    def _is_too_noisy(self, repricing: Repricing) -> bool:
        """Noise matters if it is a fair part of the tolerance, unless the miss is far beyond it anyway."""
        return self._noise(repricing) > max(1 / 3, self._miss(repricing) / 5)
