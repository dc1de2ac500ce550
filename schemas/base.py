"""What the requests of one asset and of a basket share."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from lsv.calibration.fit_settings import Fit
from lsv.calibration.inputs import Inputs
from lsv.calibration.plan import Plan
from lsv.diagnostics import Progress
from lsv.products.resolved import Portfolio
from lsv.reporter import Reporter
from lsv.results import BasketCalibration, Calibration, public
from lsv.risk.scenarios import Scenarios
from lsv.runs.calibrate import calibrate_inputs
from lsv.runs.cost import Cost, Workload
from lsv.validation.fields import Schema
from schemas.answers import Answer


class BaseRequest(Schema):
    if TYPE_CHECKING:  # Each request declares it, so that it comes after the fields that matter more.
        scenarios: Scenarios | None
        fit: Fit | None
        label: str | None

    @abstractmethod
    def to_inputs(self) -> Inputs:
        """Reading a chain or an FX smile is real work, which `check` and `workload` avoid."""

    @abstractmethod
    def workload(self) -> Workload: ...

    def calibrate(self, progress: Progress | None = None) -> Calibration | BasketCalibration:
        """The base alone. `answer` does all that the request asks for."""
        return public(calibrate_inputs(self.to_inputs(), progress, self.label))

    def fit_cost(self, workload: Workload) -> Cost:
        return workload.fit(self.fit, self._targets())

    def cost(self, posed: Plan | None = None) -> Cost:
        """What the request will take, estimated in outline or from its plan."""
        workload = self.workload().knowing(posed)
        return (
            workload.calibration() + self.fit_cost(workload) + workload.scenarios(len(self.scenarios or ()))
        )

    def answer(self, progress: Progress | None = None) -> Answer:
        if not self.scenarios:
            return Answer(self.calibrate(progress))
        reporter = Reporter(progress)
        with reporter.stage("surface", self._calibration_share()):
            result = self.calibrate(reporter)
        with reporter.stage("scenarios", 1.0):
            return Answer.of_scenarios(result, self.scenarios, reporter)

    def _targets(self) -> Portfolio | None:
        return None

    def _calibration_share(self) -> float:
        workload = self.workload()
        return (workload.calibration() + self.fit_cost(workload)).particle_steps / self.cost().particle_steps
