"""The body of a basket request."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, cast

import numpy as np
from pydantic import Field, StrictStr

import lsv
from lsv.basket.correlation import checked_correlation
from lsv.basket.inputs import Asset, IndexCurves, check_members, within_asset, within_index
from lsv.basket.results import BasketCalibration
from lsv.calibration.problem import with_implied_rate
from lsv.diagnostics import InputError, Progress
from lsv.documents.curves import RateCurve
from lsv.documents.market import MarketSchema
from lsv.documents.surfaces import GridSurface, LocalVolSurface, QuoteSurface, SviSurface
from lsv.fitting.models import check_basket_fit
from lsv.fitting.settings import Fit
from lsv.models import Model
from lsv.models.partial import stand_in
from lsv.numerics import Numerics
from lsv.risk.cost import Workload
from lsv.risk.scenarios import Scenarios, read_scenarios
from lsv.validation.errors import RequestError
from lsv.validation.fields import Number, Schema
from schemas.base import BaseRequest
from schemas.parameters import Label, ModelField, NumericsField, ShortRateField, missing_parameters

MOST_ASSETS = 500


class AssetSchema(Schema):
    """One member of the index."""

    name: StrictStr = Field(min_length=1, max_length=100)
    """Its own within the basket."""
    weight: Number = Field(gt=0, le=1e15)
    """Shares in the index, which is Σ weight × spot."""
    market: MarketSchema
    """As for one asset; the basket's `rate` stands for its own."""
    model: ModelField
    """Its variance process."""


class BasketRequest(BaseRequest):
    """Assets, their base correlation, and the smile of their index."""

    rate: Number | RateCurve | None = None
    """Continuously compounded, as a decimal, or a curve: one for all assets. 0 by default."""
    assets: list[AssetSchema] = Field(min_length=2, max_length=MOST_ASSETS, fail_fast=True)
    """Dates in `rate` and `index_surface` count from the assets' `market.as_of`."""
    correlation: list[Annotated[list[Number], Field(fail_fast=True)]] = Field(max_length=MOST_ASSETS)
    """The base correlation matrix of the spots, in the order of `assets`."""
    index_surface: QuoteSurface | GridSurface | SviSurface | LocalVolSurface = Field(discriminator="type")
    """The index's volatility quotes, with strikes in the index's units."""
    short_rate: ShortRateField | None = None
    """A stochastic short rate that all assets share; `rho_spot` is its correlation with each."""
    numerics: NumericsField | None = None
    """Numerical settings, for the assets and the index alike."""
    label: Label | None = None
    """Your own name for the request, which its job, reply and report repeat."""
    scenarios: Scenarios | None = None
    """Shifted markets, each calibrated on the base's grid and random numbers."""
    fit: Fit | None = None
    """Even if empty, it has what each asset's `model` leaves out fitted to that asset's surface."""

    @property
    def quote_count(self) -> int:
        return self.index_surface.quote_count + sum(asset.market.surface.quote_count for asset in self.assets)

    def check(self) -> None:
        """Raises `InputError` for faults that span fields, as far as they can be found cheaply."""
        check_members([asset.name for asset in self.assets], [asset.weight for asset in self.assets])
        checked_correlation(self.correlation, len(self.assets))
        check_basket_fit(self.fit)
        for number, asset in enumerate(self.assets):
            if self.fit is None and (faults := missing_parameters(asset.model, f"assets[{number}].")):
                raise RequestError(faults)
        for number, market in enumerate(self._markets()):
            with self._within_asset(number):
                market.check(self.short_rate, self._numerics.horizon)
        self._expiries()
        read_scenarios(self.scenarios or (), [asset.name for asset in self.assets])

    def workload(self) -> Workload:
        models = [stand_in(asset.model) for asset in self.assets]
        ex_dates = np.concatenate([market.ex_dates() for market in self._markets()])
        american = sum(asset.market.american_quotes for asset in self.assets)
        return Workload(
            self._expiries(), self.quote_count, models, self.short_rate, self._numerics, ex_dates, american
        )

    def calibrate(self, progress: Progress | None = None) -> BasketCalibration:
        markets, assets = self._markets(), []
        end = max(self._expiries().max(), self._numerics.horizon or 0.0)
        for number, (asset, schema) in enumerate(zip(self.assets, markets, strict=True)):
            with self._within_asset(number):
                market = schema.to_market(self.short_rate, end)
                assets.append(Asset(asset.name, asset.weight, market, cast(Model, asset.model)))
        priced = [with_implied_rate(asset.market, self.short_rate, end) for asset in assets]
        with within_index():
            curves = IndexCurves.of([asset.weight for asset in assets], priced)
            index = self.index_surface.attach(curves, markets[0].day_counter)
        result = lsv.calibrate_basket(
            assets,
            self.correlation,
            index.surface,
            self.short_rate,
            self.numerics,
            progress,
            self.label,
            self.fit,
        )
        quoted = replace(result.curves, expiries=self.index_surface.as_quoted(markets[0].day_counter))
        return replace(result, warnings=(*result.warnings, *index.notices), curves=quoted)

    @property
    def _numerics(self) -> Numerics:
        return self.numerics or Numerics()

    def _markets(self) -> list[MarketSchema]:
        """The assets' markets, with the rate and the date that they share."""
        as_of = next((asset.market.as_of for asset in self.assets if asset.market.as_of), None)
        shared = {"as_of": as_of} | ({} if self.rate is None else {"rate": self.rate})
        for number, asset in enumerate(self.assets):
            for name, value in shared.items():
                if getattr(asset.market, name) not in (None, value):
                    message = "differs from the basket's; all assets share one, so leave it out here"
                    raise InputError(f"assets[{number}].market.{name}", message)
        return [asset.market.model_copy(update=shared) for asset in self.assets]

    def _expiries(self) -> np.ndarray:
        markets = self._markets()
        with within_index():
            index = self.index_surface.times_in_years(markets[0].day_counter)
        return np.concatenate([np.unique(index), *(market.expiries() for market in markets)])

    @contextmanager
    def _within_asset(self, number: int) -> Iterator[None]:
        with within_asset(number):
            try:
                yield
            except InputError as error:
                if self.rate is None or not error.field.startswith("market.rate"):
                    raise
                raise InputError(
                    error.field.removeprefix("market."), error.message.replace("market.rate", "rate")
                ) from None
