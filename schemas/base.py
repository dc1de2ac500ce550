"""What the requests of one asset and of a basket share."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from lsv.calibration.cost import Cost, Posed
from lsv.diagnostics import Progress
from lsv.fitting.cost import estimate_fit_cost
from lsv.fitting.settings import Fit
from lsv.reporter import Reporter
from lsv.risk.cost import Workload, total
from lsv.risk.scenarios import Scenarios
from lsv.validation.fields import Schema
from schemas.answers import Answer, Result


class BaseRequest(Schema):
    if TYPE_CHECKING:  # Each request declares it, so that it comes after the fields that matter more.
        scenarios: Scenarios | None
        fit: Fit | None

    @abstractmethod
    def calibrate(self, progress: Progress | None = None) -> Result:
        """The base alone. `answer` does all that the request asks for."""

    @abstractmethod
    def workload(self) -> Workload: ...

    def fit_cost(self, workload: Workload) -> Cost:
        return estimate_fit_cost(workload, self.fit, None)

    def cost(self, posed: Posed | None = None) -> Cost:
        """What the request will take, estimated before anything is allocated."""
        workload = self.workload().knowing(posed)
        return total(
            workload.calibration(), self.fit_cost(workload), workload.scenarios(len(self.scenarios or ()))
        )

    def answer(self, progress: Progress | None = None) -> Answer:
        if not self.scenarios:
            return Answer(self.calibrate(progress))
        reporter = Reporter(progress)
        with reporter.stage("surface", self._calibration_share()):
            result = self.calibrate(reporter.within)
        with reporter.stage("scenarios", 1.0):
            return Answer.of_scenarios(result, self.scenarios, reporter.within)

    def _calibration_share(self) -> float:
        workload = self.workload()
        return (
            total(workload.calibration(), self.fit_cost(workload)).particle_steps / self.cost().particle_steps
        )
