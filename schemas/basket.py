"""The body of a basket request."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import Field, StrictStr, model_validator

from lsv.calibration.currencies import NO_FOREIGN_RATE, find_fx
from lsv.calibration.fit_settings import Fit
from lsv.calibration.inputs import (
    Asset,
    Inputs,
    check_basket_fit,
    check_members,
    with_implied_rate,
    within_asset,
    within_index,
)
from lsv.diagnostics import InputError, Progress
from lsv.documents.curves import RateCurve
from lsv.documents.market import MarketSchema
from lsv.documents.surfaces import GridSurface, LocalVolSurface, QuoteSurface, SviSurface
from lsv.market.market import MarketCurves
from lsv.market.times import DayCounter
from lsv.models import Rates, ShortRate
from lsv.models.partial import stand_in
from lsv.numerics import Numerics
from lsv.results import BasketCalibration
from lsv.risk.scenarios import Scenarios, read_scenarios
from lsv.runs.cost import Workload
from lsv.simulation.correlation import checked_correlation
from lsv.simulation.index import IndexCurves
from lsv.validation.errors import RequestError
from lsv.validation.fields import Number, Schema
from schemas.base import BaseRequest
from schemas.parameters import Label, ModelField, NumericsField, ShortRateField, missing_parameters

MOST_ASSETS = 500
M = TypeVar("M", bound=MarketCurves)


class _OneShortRate(Schema):
    @model_validator(mode="before")
    @classmethod
    def _refuse_foreign_rate(cls, given: Any) -> Any:
        if isinstance(given, dict) and "foreign_rate" in given:
            raise InputError(".foreign_rate", NO_FOREIGN_RATE)
        return given


class AssetSchema(_OneShortRate):
    """One member of the basket."""

    name: StrictStr = Field(min_length=1, max_length=100)
    """A name that no other asset has."""
    weight: Number | None = Field(None, gt=0, le=1e15)
    """Shares in the index, which is Σ weight × spot. Without an `index_surface` it is by default 1."""
    market: MarketSchema
    """The asset's market. Without an `fx`, it takes the basket's `rate`."""
    model: ModelField
    """Its variance process."""
    fx: StrictStr | None = Field(None, max_length=100)
    """For an asset in another currency: the asset that is the price of one unit of that, in the payment
    currency. `market.rate` is then its own currency's, and by default the yield of that asset."""


class BasketRequest(BaseRequest, _OneShortRate):
    """Assets, their correlation and, optionally, the smile of their index."""

    rate: Number | RateCurve | None = None
    """The payment currency's rate, continuously compounded, as a decimal or a curve. 0 by default."""
    assets: list[AssetSchema] = Field(min_length=2, max_length=MOST_ASSETS, fail_fast=True)
    """The basket's assets. Dates in `rate` and `index_surface` count from their `market.as_of`."""
    correlation: list[Annotated[list[Number], Field(fail_fast=True)]] = Field(max_length=MOST_ASSETS)
    """The spots' correlation matrix, in the order of `assets`. An `index_surface` moves it."""
    index_surface: QuoteSurface | GridSurface | SviSurface | LocalVolSurface | None = Field(
        None, discriminator="type"
    )
    """The index's volatility quotes, with strikes in the index's units. A local correlation reprices them."""
    short_rate: ShortRateField | None = None
    """A stochastic short rate of the payment currency; `rho_spot` is its correlation with each asset."""
    numerics: NumericsField | None = None
    """Numerical settings, for the assets and the index alike."""
    label: Label | None = None
    """Your own name for the request, which its job, reply and report repeat."""
    scenarios: Scenarios | None = None
    """Shifted markets, each calibrated on the base's grid and random numbers."""
    fit: Fit | None = None
    """Give `{}` to fit the parameters that each asset's `model` leaves out to its surface."""

    @property
    def quote_count(self) -> int:
        surfaces = self.index_surface, *(asset.market.surface for asset in self.assets)
        return sum(surface.quote_count for surface in surfaces if surface)

    def check(self) -> None:
        """Raises `InputError` for faults that span fields, as far as they can be found cheaply."""
        names, has_index = [asset.name for asset in self.assets], self.index_surface is not None
        check_members(names, [asset.weight for asset in self.assets], has_index)
        checked_correlation(self.correlation, len(self.assets))
        check_basket_fit(self.fit)
        for number, asset in enumerate(self.assets):
            if self.fit is None and (faults := missing_parameters(asset.model, f"assets[{number}].")):
                raise RequestError(faults)
        self._read_markets(lambda market, rate: market.check(rate, self._numerics.horizon))
        self._expiries()
        self._rates()
        read_scenarios(self.scenarios or (), names, has_index)

    def workload(self) -> Workload:
        models = [stand_in(asset.model) for asset in self.assets]
        ex_dates = np.concatenate([market.ex_dates() for market in self._markets()])
        american = sum(asset.market.american_quotes for asset in self.assets)
        return Workload(
            self._expiries(),
            self.quote_count,
            models,
            self._rates(),
            self._numerics,
            ex_dates,
            american,
            bool(self.index_surface),
            curve_points=max(market.curve_points for market in self._markets()),
        )

    def to_inputs(self) -> Inputs:
        end = float(self._expiries().max())
        markets = self._read_markets(lambda market, rate: market.to_market(rate, end))
        assets = [
            Asset(a.name, a.weight, m, a.model, a.fx) for a, m in zip(self.assets, markets, strict=True)
        ]
        inputs = Inputs(tuple(assets), self.short_rate, self._numerics, self.fit, np.array(self.correlation))
        if not self.index_surface:
            return inputs
        priced, day_counter = (
            [with_implied_rate(a.market, self.short_rate, end) for a in assets],
            self._day_counter,
        )
        with within_index():
            index = self.index_surface.attach(IndexCurves.of(inputs.weights.tolist(), priced), day_counter)
        expiries = self.index_surface.as_quoted(day_counter)
        return replace(inputs, index_surface=index.surface, index_expiries=expiries, notices=index.notices)

    def calibrate(self, progress: Progress | None = None) -> BasketCalibration:
        return cast(BasketCalibration, super().calibrate(progress))

    @property
    def _numerics(self) -> Numerics:
        return self.numerics or Numerics()

    @property
    def _day_counter(self) -> DayCounter:
        """An asset's `pair` dates its own market alone."""
        return replace(self._markets()[0].day_counter, pair=None)

    def _markets(self) -> list[MarketSchema]:
        """The assets' markets, with the rate and the date that they share."""
        as_of = next((asset.market.as_of for asset in self.assets if asset.market.as_of), None)
        markets = []
        for number, asset in enumerate(self.assets):
            shared = {"as_of": as_of} | ({} if self.rate is None or asset.fx else {"rate": self.rate})
            for name, value in shared.items():
                if getattr(asset.market, name) not in (None, value):
                    remedy = ", or give an asset in another currency its `fx`" * (name == "rate")
                    message = f"differs from the basket's; leave it out here{remedy}"
                    raise InputError(f"assets[{number}].market.{name}", message)
            markets.append(asset.market.model_copy(update=shared))
        return markets

    def _read_markets(self, read: Callable[[MarketSchema, ShortRate | None], M]) -> list[M]:
        """Those in the payment currency first, as their yields are the rates on which the others are read."""
        markets, found = self._markets(), dict[int, M]()
        fx, end = find_fx(self.assets, self.index_surface is not None), float(self._expiries().max())
        for number in sorted(range(len(markets)), key=lambda number: fx[number] is not None):
            market = markets[number]
            if (own := fx[number]) is not None and market.rate is None:
                rate = with_implied_rate(found[own], self.short_rate, end).yield_curve
                market = market.model_copy(update={"rate": RateCurve.of(rate)})
            with self._within_asset(number):
                found[number] = read(market, self.short_rate if own is None else None)
        return [found[number] for number in range(len(markets))]

    def _rates(self) -> Rates:
        return Rates(self.short_rate).checked(self._day_counter)

    def _expiries(self) -> np.ndarray:
        markets, index = self._markets(), self.index_surface
        with within_index():
            own = np.unique(index.times_in_years(self._day_counter) if index else [])
        return np.concatenate([own, *(market.expiries() for market in markets)])

    @contextmanager
    def _within_asset(self, number: int) -> Iterator[None]:
        with within_asset(number):
            try:
                yield
            except InputError as error:
                if self.rate is None or self.assets[number].fx or not error.field.startswith("market.rate"):
                    raise
                raise InputError(
                    error.field.removeprefix("market."), error.message.replace("market.rate", "rate")
                ) from None
