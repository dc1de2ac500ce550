"""Moves of the market and the models, and what they do to the inputs of a calibration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel

from lsv.arrays import Floats
from lsv.calibration.inputs import Inputs
from lsv.diagnostics import InputError
from lsv.market.curves import Curve, as_curve, pillars
from lsv.market.market import Market, MarketCurves
from lsv.market.quotes import Quotes
from lsv.market.times import DAYS_A_YEAR, parse_moment
from lsv.models import ForwardVariance, HullWhite, Vasicek
from lsv.models.base import VarianceModel
from lsv.models.pieces import Pieces
from lsv.simulation.time_grid import SAME_TIME

Sticky = Literal["strike", "moneyness"]
Rate = float | Curve
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Shift:
    """`spots` are relative: one for all assets, or one each.

    `vols` are added to the quotes. There is an entry for each underlying, which is one number or one for
    each quote. `rate` is added to the payment currency's zero rates, and `yields` to those assets' yields.
    `correlation`, `models` and `quotes` take the place of the base's. Last of all, `days` go by.
    """

    spots: float | Floats = 0.0
    vols: Sequence[float | Floats] = ()
    rate: Rate = 0.0
    sticky: Sticky = "strike"
    yields: Mapping[int, Rate] = field(default_factory=dict)
    correlation: Floats | None = None
    models: Mapping[int, VarianceModel] = field(default_factory=dict)
    quotes: Mapping[int, Quotes] = field(default_factory=dict)
    days: int = 0

    @property
    def is_zero(self) -> bool:
        others = self.rate, self.days, self.models, self.quotes, self.correlation is not None
        return not (any(map(np.any, (self.spots, *self.vols))) or any((*others, *self.yields.values())))


def years_of(days: int, inputs: Inputs) -> float:
    return days / DAYS_A_YEAR[inputs.curves[-1].day_counter.day_count]


def shift_inputs(inputs: Inputs, shift: Shift) -> Inputs:
    """All but the quotes, which follow once the base's surfaces are known. What stays is the same object."""
    rate, assets, years = inputs.short_rate, [], years_of(shift.days, inputs)
    if years > (end := min(inputs.horizon, *(each.last_time for each in inputs.surfaces))) - SAME_TIME:
        raise InputError(
            "days", f"{shift.days} leaves nothing to calibrate, as that ends after {end:g} years"
        )
    if isinstance(rate, Vasicek) and (shift.rate or years):
        rate = HullWhite(**rate.model_dump(exclude={"type", "r0"}))  # the same factor, on any curve
    spots = np.broadcast_to(shift.spots, len(inputs.assets)).tolist()
    for number, (asset, spot, fx) in enumerate(zip(inputs.assets, spots, inputs.fx, strict=True)):
        # The yield of an exchange rate is its currency's rate.
        moves = spot, shift.rate if fx is None else shift.yields.get(fx, 0.0), shift.yields.get(number, 0.0)
        if years or any(moves):
            with inputs.within(number):
                market = _later_market(shift_curves(inputs.discounted(number), *moves), shift.days, years)
                market = replace(market, rate=None) if isinstance(rate, Vasicek) and fx is None else market
            asset = replace(asset, market=market)
        assets.append(replace(asset, model=_later(shift.models.get(number, asset.model), years)))
    return replace(
        inputs.with_numerics(horizon=inputs.horizon - years) if years else inputs,
        assets=tuple(assets),
        short_rate=_later(rate, years),
        foreign_rate=_later(inputs.foreign_rate, years),
        correlation=inputs.correlation if shift.correlation is None else shift.correlation,
        index_expiries=tuple(replace(each, time=each.time - years) for each in inputs.index_expiries),
    )


def shift_curves(market: Market, spot_shift: float, rate_shift: Rate, yield_shift: Rate = 0.0) -> Market:
    """Dividends stay. Given forwards stand for a yield, so they follow the spot and the rate."""
    rate, own_yield = _raised(market.rate, rate_shift), _raised(market.yield_curve, yield_shift)
    spot = market.spot * (1 + spot_shift)
    return replace(market, spot=spot, rate=rate, dividend_yield=own_yield, forwards=None)


def shift_quotes(
    quotes: Quotes,
    before: MarketCurves,
    after: MarketCurves,
    vol_shift: float | Floats,
    sticky: Sticky,
    years: float = 0.0,
) -> Quotes:
    vols = quotes.vol + vol_shift
    for row in np.flatnonzero(vols <= 0)[:1]:
        raise InputError(
            "vol_shift",
            f"takes the vol of {quotes.vol[row]:g}, at expiry {quotes.expiry[row]:.4g} and strike "
            f"{quotes.strike[row]:g}, to {vols[row]:g}; it must stay above 0. For one vol point write 0.01",
        )
    strikes = quotes.strike * (after.spot / before.spot if sticky == "moneyness" else 1.0)
    sides = (np.maximum(side + vol_shift, 0.0) for side in (quotes.bid_vol, quotes.ask_vol))
    expiries = np.where(np.abs(quotes.expiry - years) < SAME_TIME, 0.0, quotes.expiry - years)
    return Quotes(expiries, strikes, vols, *sides)


def _raised(rate: Rate | None, shift: Rate) -> Rate | None:
    if not shift:
        return rate
    times = pillars(rate, shift)
    return Curve(times, as_curve(rate)(times) * as_curve(shift)(times))


def _later_market(market: Market, days: int, years: float) -> Market:
    """Each date keeps its forward rates and its dividends."""
    if not days:
        return market

    def rolled(rate: Rate | None) -> Rate | None:
        if not isinstance(rate, Curve):
            return rate
        times = np.append(rate.times[rate.times > years + SAME_TIME], rate.times[-1] + years + 1)
        return Curve(times - years, rate(times) / rate(years))

    as_of, left = (
        parse_moment(market.as_of or ""),
        (d for d in market.dividends if d.time > years + SAME_TIME),
    )
    return replace(
        market,
        rate=rolled(market.rate),
        dividend_yield=rolled(market.dividend_yield),
        dividends=tuple(replace(dividend, time=dividend.time - years) for dividend in left),
        as_of=(as_of + timedelta(days)).isoformat() if as_of else None,
        expiries=tuple(replace(each, time=each.time - years) for each in market.expiries),
    )


def _later(parameters: T, years: float) -> T:
    """A model or a rate, with its curves and pieces on the same dates."""
    if not (years and isinstance(parameters, BaseModel)):
        return parameters
    changes: dict[str, Any] = {}
    for name, own in parameters:
        if isinstance(own, Pieces | ForwardVariance):
            times, values = np.array(own.times) - years, np.array(own.values)
            left, today = times > SAME_TIME, float(np.interp(0.0, times, values))
            times, values = times[left], values[left]
            if isinstance(own, ForwardVariance):
                times, values = np.append(0.0, times), np.append(today, values)
            points = {"times": tuple(times.tolist()), "values": tuple(values.tolist())}
            changes[name] = own.model_copy(update=points) if left.any() else today
    return parameters.model_copy(update=changes)
