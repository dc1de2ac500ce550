"""A result's `price` and `simulate`, from start to end. The paths are run in `pricing/monte_carlo.py`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from pydantic import Field

from gpu_kernels.protocol import Backend
from lsv.arrays import Floats
from lsv.basket.inputs import Asset
from lsv.basket.results import BasketCalibration, CalibratedBasket
from lsv.calibration.defaults import PRICING_PATHS
from lsv.calibration.results import Calibration
from lsv.calibrators import calibrate, calibrate_basket
from lsv.devices.backends import choose_backend, probe
from lsv.diagnostics import InputError, Notice, Progress
from lsv.market.market import Market
from lsv.market.times import DayCounter
from lsv.models import Model, Vasicek
from lsv.numerics import Numerics
from lsv.parameters import Parameters
from lsv.pricing.dynamics import Dynamics, assets_of
from lsv.pricing.monte_carlo import value_portfolio
from lsv.pricing.restore import dynamics_of
from lsv.pricing.results import Pricing, TradePrice
from lsv.pricing.simulate import PathBlock, path_blocks
from lsv.products.portfolio import Portfolio, ResolvedTrade, TradeLike, resolve
from lsv.products.trades import Today
from lsv.reporter import Reporter
from lsv.simulation.model import CalibratedModel
from lsv.simulation.time_grid import SAME_STOP
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import Array, Time, as_json

Result = Calibration | BasketCalibration
NAMED_TRADES = 5  # in one warning


def price(
    result: Result,
    trades: Sequence[TradeLike],
    paths: int | None = None,
    seed: int | None = None,
    backend: str | None = None,
    progress: Progress | None = None,
) -> Pricing:
    numerics, reporter = (
        settings_for(result, pricing_paths=paths, seed=seed, backend=backend),
        Reporter(progress),
    )
    portfolio, extension = resolve_on(result, trades), list[Notice]()
    if portfolio.horizon > (horizon := horizon_of(result)) + SAME_STOP:
        with reporter.stage("calibration", 0.6):
            extension = _extension_notices(result, portfolio, horizon)
            result = extended(result, portfolio.horizon, numerics.backend, reporter.within)
    dynamics = dynamics_of(result)
    device, fallbacks = backend_for(dynamics, numerics)
    with reporter.stage("pricing", 1.0):
        count = numerics.pricing_paths or PRICING_PATHS
        found = value_portfolio(portfolio, dynamics, device, numerics, count, reporter)
    prices = zip(portfolio.trades, found.mean.tolist(), found.std_error.tolist(), strict=True)
    notices = (*_notices(result, dynamics, portfolio), *extension, *result.warnings, *fallbacks)
    return Pricing(
        status=result.status,
        warnings=tuple(dict.fromkeys(notices)),
        trades=tuple(TradePrice(trade.id, value, error) for trade, value, error in prices),
        calibration=result,
        paths=found.paths,
        seconds=reporter.seconds,
    )


class _Simulation(Parameters):
    times: Array[Time]
    paths: int = Field(ge=1, le=2**30)


def simulate(
    result: Result, times: Any, paths: int, seed: int | None = None, backend: str | None = None
) -> Iterator[PathBlock]:
    asked = validate_arguments(_Simulation, {"times": as_json(times), "paths": as_json(paths)})
    years = simulation_times(result, asked.times)
    if years[-1] > (horizon := horizon_of(result)) + SAME_STOP:
        raise InputError(
            f"times[{len(years) - 1}]",
            f"{years[-1]:g} is past the horizon of {horizon:g}; calibrate with a longer numerics.horizon",
        )
    dynamics, numerics = dynamics_of(result), settings_for(result, seed=seed, backend=backend)
    return path_blocks(dynamics, years, asked.paths, numerics.seed, backend_for(dynamics, numerics)[0])


def simulation_times(result: Result, times: list[float | str]) -> Floats:
    return np.array(Today(result.curves.spot, _day_counter(result)).rising(times, "times"))


def resolve_on(result: Result, trades: Sequence[TradeLike]) -> Portfolio:
    if isinstance(result, Calibration):
        return resolve(trades, [result.curves.spot], _day_counter(result))
    spots = [asset.curves.spot for asset in result.assets.values()]
    return resolve(trades, spots, _day_counter(result), list(result.assets), result.weights.tolist())


def horizon_of(result: Result) -> float:
    return (result.leverage if isinstance(result, Calibration) else result.local_correlation).horizon


def backend_for(dynamics: Dynamics, numerics: Numerics) -> tuple[Backend, tuple[Notice, ...]]:
    if all(asset.variance.runs_on_kernels for asset in assets_of(dynamics)):
        return choose_backend(numerics.backend)
    if numerics.backend not in ("auto", "numpy"):
        raise InputError("backend", f"{numerics.backend} cannot run a process of your own; use numpy")
    return choose_backend("numpy")


def extended(result: Result, horizon: float, backend: str, progress: Progress | None = None) -> Result:
    """The same calibration, to a later horizon."""
    dynamics, rate = dynamics_of(result), result.short_rate
    numerics = result.numerics.model_copy(update={"horizon": horizon, "backend": backend})

    def market(asset: CalibratedModel) -> Market:
        known = asset.given_market or asset.market
        return replace(known, rate=None) if isinstance(rate, Vasicek) else known

    if isinstance(dynamics, CalibratedBasket) and isinstance(result, BasketCalibration):
        members = zip(result.assets, result.weights.tolist(), dynamics.assets, strict=True)
        assets = [
            Asset(name, weight, market(own), cast(Model, own.variance)) for name, weight, own in members
        ]
        return calibrate_basket(
            assets, result.correlation, dynamics.index_surface, rate, numerics, progress, result.label
        )
    (asset,) = assets_of(dynamics)
    longer = calibrate(market(asset), asset.variance, rate, numerics, progress, result.label)
    return longer.with_model_fit(cast(Calibration, result).model_fit)


def settings_for(result: Result, **given: Any) -> Numerics:
    """The result's own, under those given. A result may have come from a machine with another back end."""
    own = result.numerics.model_dump()
    if own["backend"] != "auto" and not given["backend"] and not probe(own["backend"]).backend:
        own["backend"] = "auto"
    return validate_arguments(Numerics, own | {k: as_json(v) for k, v in given.items() if v is not None})


def _day_counter(result: Result) -> DayCounter:
    return DayCounter.of(result.curves.as_of, result.curves.day_count)


def _notices(result: Result, dynamics: Dynamics, portfolio: Portfolio) -> Iterator[Notice]:
    if result.status == "inaccurate":
        message = "The calibration is inaccurate, and so may these prices be; its own warnings say why."
        yield Notice("inaccurate_calibration", message)
    yield from portfolio.notices
    ends = [asset.market.surface.last_time for asset in assets_of(dynamics)]
    if isinstance(dynamics, CalibratedBasket):
        ends.append(min(*ends, dynamics.index_surface.last_time))
    late = [t for t in portfolio.trades if t.expiry > ends[min(t.underlying, len(ends) - 1)] + SAME_STOP]
    if late:
        message = f"Past the last quote the vol surface is extrapolated, which bears on {_listed(late)}."
        yield Notice("beyond_last_quote", message)


def _extension_notices(result: Result, portfolio: Portfolio, horizon: float) -> list[Notice]:
    late = [trade for trade in portfolio.trades if trade.expiry > horizon + SAME_STOP]
    message = f"The model was calibrated again, to {portfolio.horizon:g} years in place of {horizon:g}, for "
    notices = [Notice("horizon_extended", f"{message}{_listed(late)}.")]
    if not result.dynamics:
        message = (
            f"A reply keeps its curves only to {horizon:g} years, so later rates and yields were held at "
            "their last values, and later dividends are proportional. To use the market's own, calibrate "
            f"with a numerics.horizon of {portfolio.horizon:g}."
        )
        notices.append(Notice("curves_extrapolated", message))
    return notices


def _listed(trades: list[ResolvedTrade]) -> str:
    more = f" and {len(trades) - NAMED_TRADES} more" if len(trades) > NAMED_TRADES else ""
    return ", ".join(trade.name for trade in trades[:NAMED_TRADES]) + more
