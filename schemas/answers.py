"""All that a request asks for, and its JSON: a calibration, its scenarios, and any prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lsv.calibration.results import Result
from lsv.diagnostics import Notice, Progress
from lsv.pricing.results import ScenarioResult, Total, TradePrice
from lsv.reporter import Reporter
from lsv.results import BasketCalibration, Calibration, Pricing
from lsv.risk.scenarios import Scenario, scenario_notices
from lsv.storage.document import (
    asset_documents,
    grids_document,
    head_document,
    inputs_document,
    model_fit_document,
    result_document,
)
from lsv.storage.records import Document, write
from schemas.encoding import encode


@dataclass(frozen=True, eq=False)
class Answer:
    """`result` carries the warnings and timings of the whole request. `trades` is None if it has none."""

    result: Calibration | BasketCalibration
    scenarios: Sequence[ScenarioResult] = ()
    trades: Sequence[TradePrice] | None = None
    pricing: Document | None = None
    total: Total | None = None

    @classmethod
    def of_scenarios(
        cls, result: Calibration | BasketCalibration, scenarios: Sequence[Scenario], progress: Progress
    ) -> "Answer":
        reporter = Reporter(progress)
        with reporter.stage("scenarios", 1.0):
            found = result.scenarios(scenarios, progress=reporter)
        run = replace(result.run, seconds=result.run.seconds | reporter.seconds)
        return cls(replace(result, warnings=(*result.warnings, *scenario_notices(found)), run=run), found)

    @classmethod
    def of_pricing(
        cls, pricing: Pricing, seconds: dict[str, float], notices: Sequence[Notice] = ()
    ) -> "Answer":
        """`seconds` are those that this request spent on calibrating."""
        base = pricing.calibration
        result = replace(
            base,
            warnings=(*pricing.warnings, *notices),
            numerics=base.numerics.model_copy(update={"pricing_paths": pricing.paths}),
            run=replace(base.run, seconds=seconds | pricing.seconds),
        )
        return cls(result, pricing.scenarios, pricing.trades, pricing.request, pricing.total)

    def document(self) -> Document:
        """That of a `CalibrationReply`, a `BasketReply` or a `PriceReply`."""
        result = self.result
        if self.trades is None:
            document = result_document(result)
        else:
            document = (
                head_document(result) | _trades_document(self.trades, self.total) | {"pricing": self.pricing}
            )
            document |= _priced_document(result) | {"run": write(result.run)}
        if self.scenarios:
            document["scenarios"] = [
                {"name": scenario.name, "warnings": write(scenario.warnings)}
                | (
                    _model_document(scenario.calibration)
                    if self.trades is None
                    else _trades_document(scenario.trades, scenario.total)
                )
                for scenario in self.scenarios
            ]
        return document

    def encode(self) -> bytes:
        return encode(self.document())


def _trades_document(trades: Sequence[TradePrice], total: Total | None) -> Document:
    return {"trades": write(trades)} | ({"total": write(total)} if total else {})


def _priced_document(result: Result) -> Document:
    document = model_fit_document(result) | {"inputs": inputs_document(result)}
    if result.names:
        own = [
            {"status": m.status, "warnings": write(m.warnings)} | _priced_document(m) for m in result.members
        ]
        document["assets"] = asset_documents(result, own)
    return document


def _model_document(result: Result) -> Document:
    """What another pricer needs."""
    assets = (
        {"assets": asset_documents(result, list(map(_model_document, result.members)))}
        if result.names
        else {}
    )
    grids = {name: grid for name, grid in grids_document(result).items() if name != "local_vol"}
    return assets | grids | {"inputs": inputs_document(result)}
