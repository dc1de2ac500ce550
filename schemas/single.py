"""The body of one asset's calibration request."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Self, cast

from pydantic import PrivateAttr

from lsv.calibration.fit_settings import Fit, check_mixing
from lsv.calibration.inputs import Asset, Inputs
from lsv.diagnostics import Notice, Progress
from lsv.documents.market import MarketSchema
from lsv.fitting.targets import resolve_targets
from lsv.market.market import Market
from lsv.models import Rates
from lsv.models.partial import stand_in
from lsv.numerics import Numerics
from lsv.products.resolved import Portfolio
from lsv.results import Calibration
from lsv.risk.scenarios import Scenarios, read_scenarios
from lsv.runs.cost import Workload
from lsv.simulation.time_grid import SAME_STOP
from lsv.validation.errors import RequestError
from schemas.base import BaseRequest
from schemas.parameters import (
    ForeignRateField,
    Label,
    ModelField,
    NumericsField,
    ShortRateField,
    missing_parameters,
)


class CalibrationRequest(BaseRequest):
    """Vols and rates are decimals, rates continuously compounded, and strikes in the spot's units."""

    market: MarketSchema
    """The spot, the curves and the volatility surface."""
    model: ModelField
    """The variance process: its `type` and its parameters."""
    short_rate: ShortRateField | None = None
    """A stochastic short rate; without one, rates are deterministic."""
    foreign_rate: ForeignRateField | None = None
    """A stochastic foreign rate, for FX. It fits the curve that `dividend_yield` or `forwards` imply."""
    numerics: NumericsField | None = None
    """Numerical settings; the defaults meet the accuracy targets."""
    label: Label | None = None
    """Your own name for the request, which its job, reply and report repeat."""
    scenarios: Scenarios | None = None
    """Shifted markets, each calibrated on the base's grid and random numbers."""
    fit: Fit | None = None
    """Give `{}` to fit the parameters that `model` leaves out to the surface."""

    _notices: tuple[Notice, ...] = PrivateAttr(())

    @property
    def quote_count(self) -> int:
        return self.market.surface.quote_count

    def with_notices(self, notices: Iterable[Notice]) -> Self:
        """A copy whose result will carry these warnings too, such as those from reading a file."""
        copy = self.model_copy()
        copy._notices = (*self._notices, *notices)
        return copy

    def check(self) -> None:
        """Raises `InputError` for faults that span fields, as far as they can be found cheaply."""
        if self.fit is None and (faults := missing_parameters(self.model)):
            raise RequestError(faults)
        self.market.check(self.short_rate, self._horizon)
        check_mixing(self.model, self.fit)
        self._targets()
        self._rates()
        read_scenarios(self.scenarios or (), ())

    def workload(self) -> Workload:
        numerics = (self.numerics or Numerics()).model_copy(update={"horizon": self._horizon})
        market, models = self.market, [stand_in(self.model)]
        return Workload(
            market.expiries(),
            self.quote_count,
            models,
            self._rates(),
            numerics,
            market.ex_dates(),
            market.american_quotes,
            curve_points=market.curve_points,
        )

    def to_market(self) -> Market:
        market = self.market.to_market(self.short_rate)
        return replace(market, notices=self._notices + market.notices)

    def to_inputs(self) -> Inputs:
        asset = Asset("", None, self.to_market(), self.model)
        return Inputs(
            (asset,), self.short_rate, self.numerics or Numerics(), self.fit, foreign_rate=self.foreign_rate
        )

    def calibrate(self, progress: Progress | None = None) -> Calibration:
        return cast(Calibration, super().calibrate(progress))

    def _rates(self) -> Rates:
        return Rates(self.short_rate, self.foreign_rate).checked(self.market.day_counter)

    def _targets(self) -> Portfolio | None:
        if not (self.fit and self.fit.targets):
            return None
        return resolve_targets(self.fit.targets, self.market.spot, self.market.day_counter)

    @property
    def _horizon(self) -> float | None:
        """The caller's, unless a target ends later."""
        given, targets = self.numerics.horizon if self.numerics else None, self._targets()
        is_late = targets and targets.horizon > (given or self.market.expiries().max()) + SAME_STOP
        return targets.horizon if targets and is_late else given
