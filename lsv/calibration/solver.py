"""Runs a plan's particles: each asset's leverage alone, and then any index's local correlation."""

from dataclasses import dataclass, field, replace

from gpu_kernels.protocol import Backend
from lsv.calibration.local_correlation import CorrelationSolution, solve_local_correlation
from lsv.calibration.particle_method import LeverageSolution, solve_leverage
from lsv.calibration.plan import FittedMarket, Plan
from lsv.reporter import Reporter
from lsv.simulation.model import CalibratedIndex, CalibratedModel


@dataclass(frozen=True, eq=False)
class Solution:
    plan: Plan
    model: CalibratedModel
    assets: list[LeverageSolution]
    index: CorrelationSolution | None = None


@dataclass(frozen=True, eq=False)
class Solver:
    """For plans that differ in their markets alone. An asset whose market is in `solved` is not run again."""

    backend: Backend
    reporter: Reporter
    solved: dict[FittedMarket, LeverageSolution] = field(default_factory=dict)
    first_stream: int = 0

    def solve(self, plan: Plan) -> Solution:
        """Always on the same random numbers, so that a difference between plans has little noise."""
        inputs, reporter, count = plan.inputs, self.reporter, len(plan.models)
        if not self.first_stream:  # Other streams replicate a plan, and share its fits.
            reporter.budget.charge(sum(market.work for market in plan.markets if market not in self.solved))
        solutions, assets = [], []
        for number, market in enumerate(plan.markets[:count]):
            problem = plan.problem(number)
            stream = self.first_stream + number + inputs.has_index  # An index has the first.
            if market not in self.solved:
                with reporter.part(number, count * (1 + inputs.has_index)):
                    self.solved[market] = solve_leverage(
                        problem, market.target, self.backend, reporter, stream
                    )
            solutions.append(self.solved[market])
            assets.append(problem.with_leverage(solutions[-1].leverage, market.correction))
        model = CalibratedModel(tuple(assets), inputs.weights, inputs.correlation, fx=inputs.fx)
        if not inputs.has_index:
            return Solution(plan, model, solutions)
        with reporter.part(1, 2):
            found = solve_local_correlation(plan, model, self.backend, reporter, self.first_stream)
        index = CalibratedIndex(plan.slices[-1], found.values, plan.markets[-1].correction)
        return Solution(plan, replace(model, index=index), solutions, found)
