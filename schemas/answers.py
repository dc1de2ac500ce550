"""All that a request asks for, and its JSON: a calibration, its scenarios, and any prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import orjson

from lsv.basket.results import BasketCalibration
from lsv.calibration.results import Calibration
from lsv.diagnostics import Notice, Progress
from lsv.pricing.results import Pricing, ScenarioResult, TradePrice
from lsv.reporter import Reporter
from lsv.risk.scenarios import Scenario, scenario_notices
from schemas.encoding import Document, grid_document, inputs_document, model_fit_document, result_document

Result = Calibration | BasketCalibration


@dataclass(frozen=True, eq=False)
class Answer:
    """`result` carries the warnings and timings of the whole request. `trades` is None if it has none."""

    result: Result
    scenarios: Sequence[ScenarioResult] = ()
    trades: Sequence[TradePrice] | None = None

    @classmethod
    def of_scenarios(cls, result: Result, scenarios: Sequence[Scenario], progress: Progress) -> "Answer":
        reporter = Reporter(progress)
        with reporter.stage("scenarios", 1.0):
            found = result.scenarios(scenarios, progress=reporter.within)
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
        return cls(result, pricing.scenarios, pricing.trades)

    def document(self) -> Document:
        """That of a `CalibrationReply`, a `BasketReply` or a `PriceReply`."""
        result = self.result
        if self.trades is None:
            document = result_document(result)
        else:
            document = {"label": result.label, "status": result.status, "warnings": result.warnings}
            document |= {"trades": self.trades, **model_fit_document(result)}
            document |= {"inputs": inputs_document(result), "run": result.run}
            if isinstance(result, BasketCalibration):
                members = zip(result.assets.items(), result.weights.tolist(), strict=True)
                document["assets"] = [
                    {"name": name, "weight": weight, "status": asset.status, "warnings": asset.warnings}
                    | {**model_fit_document(asset), "inputs": inputs_document(asset)}
                    for (name, asset), weight in members
                ]
        if self.scenarios:
            document["scenarios"] = [self._scenario_document(scenario) for scenario in self.scenarios]
        return document

    def encode(self) -> bytes:
        return orjson.dumps(self.document(), option=orjson.OPT_SERIALIZE_NUMPY)

    def _scenario_document(self, scenario: ScenarioResult) -> Document:
        head = {"name": scenario.name, "warnings": scenario.warnings}
        return head | (
            _model_document(scenario.calibration) if self.trades is None else {"trades": scenario.trades}
        )


def _model_document(result: Result) -> Document:
    """What another pricer needs."""
    if isinstance(result, Calibration):
        return {"leverage": grid_document(result.leverage), "inputs": inputs_document(result)}
    members = zip(result.assets.items(), result.weights.tolist(), strict=True)
    return {
        "assets": [
            {"name": name, "weight": weight, **_model_document(own)} for (name, own), weight in members
        ],
        "local_correlation": grid_document(result.local_correlation),
        "inputs": inputs_document(result),
    }
