"""Vega by quote on a stored calibration, for a risk system that has its own pricer."""

from dataclasses import dataclass, replace

from pydantic import StrictStr

from lsv.calibration.plan import Plan
from lsv.diagnostics import InputError, Progress, shown, suggestion
from lsv.pricing.results import QuoteGreek
from lsv.reporter import Reporter
from lsv.results import BasketCalibration, Calibration
from lsv.risk.outside_pricers import read_gradient
from lsv.runs.cost import Cost, Workload
from lsv.runs.price import about_result, vega_of
from lsv.storage.document import head_document
from lsv.storage.records import Document, write
from lsv.validation.fields import Array, Number, Schema
from schemas.answers import Answer
from schemas.pricing import Stored


class VegaRequest(Schema):
    """A price's gradient by the leverage."""

    leverage_gradient: Array[Array[Number]]
    """The price's derivative by each of `leverage.values`, in the same rows."""
    asset: StrictStr | None = None
    """In a basket: the asset whose leverage that is."""


@dataclass(frozen=True, eq=False)
class VegaAnswer(Answer):
    vega_by_quote: tuple[QuoteGreek, ...] = ()

    def document(self) -> Document:
        """That of a `VegaReply`."""
        return head_document(self.result) | {"vega_by_quote": write(self.vega_by_quote)}


class StoredVega(Stored[VegaRequest]):
    def cost(self, posed: Plan | None = None) -> Cost:
        member = self._member()
        read_gradient(self.request.leverage_gradient, member.leverage)
        return Workload.of(member).sweeps(1, member.leverage.horizon)

    def answer(self, progress: Progress | None = None) -> Answer:
        member, reporter = self._member(), Reporter(progress)
        found = vega_of(member, self.request.leverage_gradient, None, reporter, self.request.asset)
        warnings, run = (
            (*about_result(member), *member.warnings),
            replace(member.run, seconds=reporter.seconds),
        )
        result = replace(member, label=self.result.label, warnings=warnings, run=run)
        return VegaAnswer(result, vega_by_quote=found)

    def _member(self) -> Calibration:
        result, name = self.result, self.request.asset
        if not isinstance(result, BasketCalibration):
            if name is not None:
                raise InputError("asset", f"got {shown(name)}, but the job is not a basket; leave it out")
            return result
        if name is None or name not in result.assets:
            problem = "is required for a basket" if name is None else f"{shown(name)} is not known"
            raise InputError("asset", f"{problem}; {suggestion(name, result.names)}")
        return result.assets[name]
