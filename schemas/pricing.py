"""The bodies of price requests: on a new calibration of either kind, or on a stored one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import Field, StrictBool, field_validator

from lsv.calibration.plan import Plan
from lsv.calibration.results import horizon_of, inputs_and_model
from lsv.diagnostics import InputError, Notice, Progress
from lsv.documents.fx import FxSurface
from lsv.fitting.targets import targets_of
from lsv.numerics import Numerics
from lsv.parameters import Parameters
from lsv.products.history import Histories
from lsv.products.portfolio import Trades, resolve
from lsv.products.resolved import Portfolio
from lsv.reporter import Reporter
from lsv.results import BasketCalibration, Calibration, Pricing, public
from lsv.risk.moves import NO_PILLARS
from lsv.risk.orders import GreekName, GreekOrder, GreeksBy, GreeksOf, read_greeks
from lsv.risk.scenarios import Scenarios, read_scenarios
from lsv.risk.shifts import Sticky
from lsv.runs.calibrate import calibrate_inputs
from lsv.runs.cost import Cost, Workload
from lsv.runs.price import resolve_on
from lsv.validation.fields import FEW_ERRORS, NoCoercion, Schema
from schemas.answers import Answer
from schemas.base import BaseRequest
from schemas.basket import BasketRequest
from schemas.parameters import Label
from schemas.single import CalibrationRequest

R = TypeVar("R")
LONGEST_ID = 200


class PricingFields(Schema):
    trades: Trades
    """The trades to price, all on one set of paths."""
    history: Histories | None = None
    """Past spots, for trades that have begun."""
    greeks: Annotated[list[GreekName], FEW_ERRORS] | None = None
    """The Greeks to find. Each includes the recalibration. Vegas and rhos are for a rise of 0.01."""
    greeks_of: GreeksOf = "trades"
    """`total` gives the Greeks of the whole book alone, which is much the faster."""
    greeks_by: GreeksBy = "auto"
    """`auto` takes deltas and vegas from the adjoints wherever they apply. `bump` never does."""
    sticky: Sticky = "strike"
    """What delta and gamma hold fixed. `strike`: quotes keep their strikes. `moneyness`: those move too."""
    cash_flows: StrictBool = False
    """Whether to give each trade's expected payments by date, and the chance that it ends with each."""
    scripts: StrictBool = False
    """Whether to give each trade as a `script`, from which to start one of your own."""

    @field_validator("trades")
    @classmethod
    def _check_ids(cls, trades: Any) -> Any:
        """A reply repeats each in every scenario."""
        for number, trade in enumerate(trades):
            if isinstance(trade.id, str) and len(trade.id) > LONGEST_ID:
                raise InputError(
                    f"[{number}].id", f"has {len(trade.id):,} characters; give at most {LONGEST_ID}"
                )
        return trades

    def _risk(self, assets: Sequence[str]) -> GreekOrder:
        """`assets` are a basket's names."""
        settings = self.model_dump(include={"sticky", "greeks_of", "greeks_by"})
        return read_greeks(self.greeks or (), assets, **settings)

    def _price(self, result: Calibration | BasketCalibration, scenarios: Any, **settings: Any) -> Pricing:
        own: Any = {"history": self.history or (), "cash_flows": self.cash_flows, "scripts": self.scripts}
        own |= {"greeks_of": self.greeks_of, "greeks_by": self.greeks_by}
        return result.price(self.trades, self.greeks or (), self.sticky, scenarios or (), **own, **settings)


class _CalibrateAndPrice(PricingFields, BaseRequest):
    def portfolio(self) -> Portfolio:
        return self._portfolio

    @cached_property
    def _portfolio(self) -> Portfolio:
        return self._resolve()

    @abstractmethod
    def _resolve(self) -> Portfolio: ...

    @property
    def _names(self) -> list[str]:
        return []

    def cost(self, posed: Plan | None = None) -> Cost:
        portfolio, count = self.portfolio(), len(self.scenarios or ())
        workload = self.workload().reaching(portfolio.horizon).knowing(posed)
        pricing = workload.pricing(portfolio, self._risk(self._names), count, self.cash_flows)
        return workload.calibration() + self.fit_cost(workload) + workload.scenarios(count) + pricing

    def answer(self, progress: Progress | None = None) -> Answer:
        given, reporter, notices = self.to_inputs(), Reporter(progress), []
        inputs = given.reaching(self.portfolio().horizon)
        with reporter.stage("surface", self._calibration_share()):
            result = public(calibrate_inputs(inputs, reporter, self.label))
        with reporter.stage("pricing", 1.0):
            pricing = self._price(result, self.scenarios, progress=reporter)
        if inputs is not given and horizon_of(result) == inputs.horizon:
            message = f"The calibration runs to {inputs.horizon:g} years, where the last trade ends."
            notices.append(Notice("horizon_extended", message))
        return Answer.of_pricing(pricing, result.run.seconds, notices)


class PriceRequest(_CalibrateAndPrice, CalibrationRequest):
    """One asset's calibration request, and the trades to price on it."""

    def check(self) -> None:
        super().check()
        self.portfolio()
        if "vega_by_pillar" in self._risk(()).greeks and not isinstance(self.market.surface, FxSurface):
            raise InputError("greeks", NO_PILLARS)

    def _resolve(self) -> Portfolio:
        return resolve(self.trades, [self.market.spot], self.market.day_counter, history=self.history or ())


class BasketPriceRequest(_CalibrateAndPrice, BasketRequest):
    """A basket's calibration request, and the trades to price on it."""

    def check(self) -> None:
        super().check()
        self.portfolio()
        is_fx = (isinstance(asset.market.surface, FxSurface) for asset in self.assets)
        if "vega_by_pillar" in self._risk(self._names).greeks and not any(is_fx):
            raise InputError("greeks", NO_PILLARS)

    @property
    def _names(self) -> list[str]:
        return [asset.name for asset in self.assets]

    def _resolve(self) -> Portfolio:
        names, weights = self._names, [asset.weight or 1.0 for asset in self.assets]
        markets = self._markets()
        return resolve(
            self.trades,
            [market.spot for market in markets],
            self._day_counter,
            names,
            weights,
            self.history or (),
        )


class PricingNumerics(Parameters):
    """Settings of a pricing. By default each is the calibration's."""

    pricing_paths: Annotated[int | None, Numerics.model_fields["pricing_paths"]] = None
    pricing_std_error: Annotated[float | None, Numerics.model_fields["pricing_std_error"]] = None
    seed: int | None = Field(None, ge=0, lt=2**63)
    """Of the pricing paths."""
    backend: Literal["auto", "cuda", "cpu", "numpy"] | None = None


class StoredPriceRequest(PricingFields):
    """The trades to price on a calibration that has been made."""

    scenarios: Scenarios | None = None
    """Shifted markets, under each of which the trades are priced too."""
    numerics: Annotated[PricingNumerics, NoCoercion] | None = None
    """Settings of the pricing. Those of the calibration cannot change."""
    label: Label | None = None
    """By default the calibration's."""


@dataclass(frozen=True, eq=False)
class Stored(ABC, Generic[R]):
    """A request and the calibration that it is for, which together act as any other request."""

    request: R
    result: Calibration | BasketCalibration

    @property
    def quote_count(self) -> int:
        return Workload.of(self.result).quotes

    @abstractmethod
    def cost(self, posed: Plan | None = None) -> Cost: ...

    @abstractmethod
    def answer(self, progress: Progress | None = None) -> Answer: ...


class StoredPricing(Stored[StoredPriceRequest]):
    def cost(self, posed: Plan | None = None) -> Cost:
        """Raises `InputError` for what can be found wrong cheaply."""
        request, result, workload = self.request, self.result, Workload.of(self.result)
        portfolio, greeks = self._portfolio, request._risk(result.names)
        count = len(read_scenarios(request.scenarios or (), result.names, workload.has_index))
        own = workload.with_numerics(**self._numerics.model_dump(exclude_none=True))
        workload = own.reaching(portfolio.horizon).knowing(posed)
        cost = workload.scenarios(count) + workload.pricing(portfolio, greeks, count, request.cash_flows)
        if workload.numerics is own.numerics:
            return cost
        inputs = inputs_and_model(result)[0]
        return cost + workload.calibration() + workload.fit(inputs.fit, targets_of(inputs))

    def answer(self, progress: Progress | None = None) -> Answer:
        request, numerics = self.request, self._numerics
        result = replace(self.result, label=request.label or self.result.label)
        pricing = request._price(
            result,
            request.scenarios,
            paths=numerics.pricing_paths,
            std_error=numerics.pricing_std_error,
            seed=numerics.seed,
            backend=numerics.backend,
            progress=progress,
        )
        return Answer.of_pricing(pricing, {})

    @cached_property
    def _portfolio(self) -> Portfolio:
        return resolve_on(self.result, self.request.trades, self.request.history or ())

    @property
    def _numerics(self) -> PricingNumerics:
        return self.request.numerics or PricingNumerics()
