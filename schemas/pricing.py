"""The bodies of price requests: on a new calibration of either kind, or on a stored one."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field

from lsv.basket.results import BasketCalibration
from lsv.calibration.cost import Cost, Posed
from lsv.calibration.results import Calibration
from lsv.diagnostics import Notice, Progress
from lsv.numerics import Numerics
from lsv.parameters import Parameters
from lsv.pricers import horizon_of, resolve_on
from lsv.pricing.dynamics import fine_times
from lsv.products.portfolio import Portfolio, Trades, resolve
from lsv.reporter import Reporter
from lsv.risk.cost import Workload, total
from lsv.risk.greeks import GreekName, read_greeks
from lsv.risk.scenarios import Scenarios, read_scenarios
from lsv.risk.shifts import Sticky
from lsv.simulation.time_grid import SAME_STOP
from lsv.validation.fields import FEW_ERRORS, NoCoercion, Schema
from schemas.answers import Answer, Result
from schemas.base import BaseRequest
from schemas.basket import BasketRequest
from schemas.parameters import Label
from schemas.single import CalibrationRequest


class PricingFields(Schema):
    trades: Trades
    """Each for a notional of 1. All are priced on one set of paths."""
    greeks: Annotated[list[GreekName], FEW_ERRORS] | None = None
    """Each includes the recalibration of the leverage. `vega` and `rho` are for a rise of 0.01."""
    sticky: Sticky = "strike"
    """What delta and gamma hold fixed. `strike`: quotes keep their strikes. `moneyness`: those move too."""


class _CalibrateAndPrice(PricingFields, BaseRequest):
    if TYPE_CHECKING:
        numerics: Numerics | None

    @abstractmethod
    def portfolio(self) -> Portfolio: ...

    def cost(self, posed: Posed | None = None) -> Cost:
        portfolio, count = self.portfolio(), len(self.scenarios or ())
        workload = self._reaching(portfolio.horizon).workload().knowing(posed)
        pricing = workload.pricing(portfolio, self.greeks or (), count)
        return total(workload.calibration(), self.fit_cost(workload), workload.scenarios(count), pricing)

    def answer(self, progress: Progress | None = None) -> Answer:
        request, reporter, notices = self._reaching(self.portfolio().horizon), Reporter(progress), []
        with reporter.stage("surface", request._calibration_share()):
            result = request.calibrate(reporter.within)
        with reporter.stage("pricing", 1.0):
            risk = self.greeks or (), self.sticky, self.scenarios or ()
            pricing = result.price(self.trades, *risk, progress=reporter.within)
        if request is not self:
            message = f"The calibration runs to {horizon_of(result):g} years, where the last trade ends."
            notices.append(Notice("horizon_extended", message))
        return Answer.of_pricing(pricing, result.run.seconds, notices)

    def _reaching(self, horizon: float) -> Self:
        numerics = self.numerics or Numerics()
        workload = self.workload()
        if horizon <= (workload.numerics.horizon or workload.expiries.max()) + SAME_STOP:
            return self
        return self.model_copy(update={"numerics": numerics.model_copy(update={"horizon": horizon})})


class PriceRequest(_CalibrateAndPrice, CalibrationRequest):
    """One asset's calibration request, and the trades to price on it."""

    def check(self) -> None:
        super().check()
        self.portfolio()
        read_greeks(self.greeks or (), self.sticky, ())

    def portfolio(self) -> Portfolio:
        return resolve(self.trades, [self.market.spot], self.market.day_counter)


class BasketPriceRequest(_CalibrateAndPrice, BasketRequest):
    """A basket's calibration request, and the trades to price on it."""

    def check(self) -> None:
        super().check()
        self.portfolio()

    def portfolio(self) -> Portfolio:
        names, weights = [asset.name for asset in self.assets], [asset.weight for asset in self.assets]
        markets = self._markets()
        return resolve(
            self.trades, [market.spot for market in markets], markets[0].day_counter, names, weights
        )


class PricingNumerics(Parameters):
    """Each is by default the calibration's."""

    pricing_paths: Annotated[int | None, Numerics.model_fields["pricing_paths"]] = None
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
class StoredPricing:
    """A `StoredPriceRequest` and its calibration, which together act as any other request."""

    request: StoredPriceRequest
    result: Result

    @property
    def quote_count(self) -> int:
        return sum(len(part.repricing.quotes) for part in (self.result, *self._assets.values()))

    def cost(self, posed: Posed | None = None) -> Cost:
        """Raises `InputError` for what can be found wrong cheaply."""
        request, result, names = self.request, self.result, list(self._assets)
        portfolio, scenarios = (
            resolve_on(result, request.trades),
            read_scenarios(request.scenarios or (), names),
        )
        greeks, horizon = read_greeks(request.greeks or (), request.sticky, names), horizon_of(result)
        changes = self._numerics.model_dump(exclude_none=True) | {"horizon": max(horizon, portfolio.horizon)}
        parts = (result, *self._assets.values())
        expiries = np.concatenate([np.unique(part.repricing.quotes.expiry) for part in parts])
        ex_dates = np.array([dividend.time for part in parts for dividend in part.curves.dividends])
        models = [
            part.model
            for part in self._assets.values() or [result]
            if isinstance(part, Calibration) and part.model
        ]
        numerics = result.numerics.model_copy(update=changes)
        if result.dynamics and not posed:
            posed = Posed(
                models, replace(result.dynamics.slices, repricing_times=fine_times(result.dynamics))
            )
        workload = Workload(
            expiries[expiries > 0], self.quote_count, models, result.short_rate, numerics, ex_dates
        ).knowing(posed)
        costs = [workload.scenarios(len(scenarios)), workload.pricing(portfolio, greeks, len(scenarios))]
        return total(*costs, *([workload.calibration()] if portfolio.horizon > horizon + SAME_STOP else []))

    def answer(self, progress: Progress | None = None) -> Answer:
        request, numerics = self.request, self._numerics
        result = replace(self.result, label=request.label or self.result.label)
        pricing = result.price(
            request.trades,
            request.greeks or (),
            request.sticky,
            request.scenarios or (),
            paths=numerics.pricing_paths,
            seed=numerics.seed,
            backend=numerics.backend,
            progress=progress,
        )
        return Answer.of_pricing(pricing, {})

    @property
    def _assets(self) -> dict[str, Calibration]:
        return self.result.assets if isinstance(self.result, BasketCalibration) else {}

    @property
    def _numerics(self) -> PricingNumerics:
        return self.request.numerics or PricingNumerics()
