"""A result's prices, scenarios and paths, from start to end. `pricing/monte_carlo.py` runs the paths."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from gpu_kernels.protocol import Backend
from lsv.arrays import Floats
from lsv.calibration.defaults import PRICING_PATHS
from lsv.calibration.inputs import Inputs
from lsv.calibration.results import AssetResult, Result, horizon_of, inputs_and_model
from lsv.devices.backends import choose_backend, probe
from lsv.diagnostics import InputError, Notice, Progress
from lsv.market.times import DayCounter
from lsv.numerics import Numerics
from lsv.parameters import Parameters
from lsv.pricing.monte_carlo import value_portfolio
from lsv.pricing.results import PricingResult, ScenarioResult, TradePrice
from lsv.pricing.simulate import PathBlock, path_blocks
from lsv.products.portfolio import Portfolio, ResolvedTrade, TradeLike, read_trades, resolve
from lsv.products.trades import Today
from lsv.reporter import Reporter
from lsv.risk.greeks import GreekCalculator, GreekName, read_greeks
from lsv.risk.recalibration import Recalibration
from lsv.risk.scenarios import ScenarioLike, read_scenarios, run_scenario, scenario_notices, to_shifts
from lsv.risk.shifts import Sticky
from lsv.runs.calibrate import calibrate_inputs
from lsv.simulation.time_grid import SAME_STOP
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import Array, Time, as_json

GREEK_RUNS = 4  # about how many pricings a Greek takes, for the progress report
NAMED_TRADES = 5  # in one warning
BEYOND_QUOTES = "Past the last quote the vol surface is extrapolated, which bears on {}."


def price(
    result: Result,
    trades: Sequence[TradeLike],
    greeks: Sequence[GreekName],
    sticky: Sticky,
    scenarios: Sequence[ScenarioLike],
    settings: dict[str, Any],
    progress: Progress | None,
) -> PricingResult:
    """`settings` are those of `settings_for`."""
    greeks = read_greeks(greeks, sticky, result.names)
    asked = read_scenarios(scenarios, result.names, inputs_and_model(result)[0].has_index)
    numerics, reporter, written = settings_for(result, **settings), Reporter(progress), read_trades(trades)
    portfolio, (backend, fallbacks) = resolve_on(result, written), backend_for(result, numerics)
    extension = list(_about_extension(result, portfolio))
    if extension:
        with reporter.stage("calibration", 0.6 / (1 + len(greeks))):
            result = _extended(result, portfolio.horizon, backend, reporter)
    inputs, greek_runs, scenario_runs = inputs_and_model(result)[0], GREEK_RUNS * len(greeks), 2 * len(asked)

    def value(on: Result) -> tuple[list[TradePrice], int]:
        count = numerics.pricing_paths or PRICING_PATHS
        found = value_portfolio(portfolio, inputs_and_model(on)[1], backend, numerics, count, reporter)
        ids = (trade.id for trade in portfolio.trades)
        return list(map(TradePrice, ids, found.mean.tolist(), found.std_error.tolist())), found.paths

    with reporter.stage("pricing", 1 / (1 + scenario_runs + greek_runs)):
        priced, paths = value(result)
    notices, shifted = list[Notice](), list[ScenarioResult]()
    if asked:
        with reporter.stage("scenarios", scenario_runs / 3 / (scenario_runs + greek_runs)):
            shifted += scenarios_of(result, asked, backend.name, reporter)
        with reporter.stage("scenarios", scenario_runs / (scenario_runs + 1.5 * greek_runs)):
            for number, scenario in enumerate(shifted):
                with reporter.part(number, len(shifted)):
                    shifted[number] = replace(scenario, trades=tuple(value(scenario.calibration)[0]))
        notices += scenario_notices(shifted)
    if greeks:
        with reporter.stage("greeks", 1.0):
            calculator = GreekCalculator(portfolio, result, backend, sticky, numerics, paths, reporter)
            priced = [
                replace(t, greeks=own) for t, own in zip(priced, calculator.compute(greeks), strict=True)
            ]
        notices += calculator.notices({each.code for each in result.warnings})

    late = _beyond_quotes(inputs, portfolio)
    for number, trade in enumerate(portfolio.trades):
        beyond = [Notice("beyond_last_quote", BEYOND_QUOTES.format(trade.name))] if number in late else []
        priced[number] = replace(priced[number], warnings=(*trade.notices, *beyond))
    notices += (*_about_result(result), *(each for trade in portfolio.trades for each in trade.notices))
    notices += [Notice("beyond_last_quote", BEYOND_QUOTES.format(_listed([*late.values()])))] if late else []
    warnings = tuple(dict.fromkeys((*notices, *extension, *result.warnings, *fallbacks)))
    request = {
        "trades": [trade.model_dump(exclude_none=True) for trade in written],
        "greeks": greeks,
        "sticky": sticky,
        "scenarios": [scenario.model_dump(exclude_none=True) for scenario in asked],
        "numerics": {"pricing_paths": paths, "seed": numerics.seed, "backend": backend.name},
    }
    return PricingResult(
        result.status,
        warnings,
        tuple(priced),
        result,
        paths,
        reporter.seconds,
        tuple(shifted),
        numerics.seed,
        request,
    )


def scenarios_of(
    result: Result, scenarios: Sequence[ScenarioLike], backend: str | None, progress: Progress | None
) -> list[ScenarioResult]:
    inputs, reporter, found = inputs_and_model(result)[0], Reporter(progress), list[ScenarioResult]()
    if not (asked := read_scenarios(scenarios, result.names, inputs.has_index)):
        return found
    if inputs.is_rebuilt:
        raise InputError(
            "scenarios",
            "need the market and grids of the base, which the JSON replies of lsv 0.2 and all results of "
            "lsv 0.1 did not keep; calibrate again, and use that result",
        )
    with reporter.stage("scenarios", 1.0):
        recalibration = Recalibration(result, backend_for(result, settings_for(result, backend=backend))[0])
        for number, shift in enumerate(to_shifts(asked, recalibration)):
            with reporter.part(number, len(asked)):
                found.append(run_scenario(result, asked[number].name, number, shift, recalibration, reporter))
    return found


class _Simulation(Parameters):
    times: Array[Time]
    paths: int = Field(ge=1, le=2**30)


def simulate(
    result: Result, times: Any, paths: int, seed: int | None, backend: str | None
) -> Iterator[PathBlock]:
    asked = validate_arguments(_Simulation, {"times": as_json(times), "paths": as_json(paths)})
    years = simulation_times(result, asked.times)
    if years[-1] > (horizon := horizon_of(result)) + SAME_STOP:
        raise InputError(
            f"times[{len(years) - 1}]",
            f"{years[-1]:g} is past the horizon of {horizon:g}; calibrate with a longer numerics.horizon",
        )
    model, numerics = inputs_and_model(result)[1], settings_for(result, seed=seed, backend=backend)
    return path_blocks(model, years, asked.paths, numerics.seed, backend_for(result, numerics)[0])


def simulation_times(result: Result, times: list[float | str]) -> Floats:
    return np.array(Today(result.curves.spot, _day_counter(result)).rising(times, "times"))


def resolve_on(result: Result, trades: Sequence[TradeLike]) -> Portfolio:
    spots = [member.curves.spot for member in result.members]
    return resolve(trades, spots, _day_counter(result), result.names, result.weights.tolist())


def settings_for(result: Result, **given: Any) -> Numerics:
    """The result's own, under those given. A result may have come from a machine with another back end."""
    own = result.numerics.model_dump()
    if own["backend"] != "auto" and not given["backend"] and not probe(own["backend"]).backend:
        own["backend"] = "auto"
    return validate_arguments(Numerics, own | {k: as_json(v) for k, v in given.items() if v is not None})


def backend_for(result: Result, numerics: Numerics) -> tuple[Backend, tuple[Notice, ...]]:
    if all(member.model for member in result.members):
        return choose_backend(numerics.backend)
    if numerics.backend not in ("auto", "numpy"):
        raise InputError("backend", f"{numerics.backend} cannot run a process of your own; use numpy")
    return choose_backend("numpy")


def _extended(result: Result, horizon: float, backend: Backend, progress: Progress) -> Result:
    """What its inputs give on a later horizon."""
    inputs = inputs_and_model(result)[0].with_numerics(horizon=horizon, backend=backend.name)
    longer = calibrate_inputs(inputs, progress, result.label)
    if isinstance(longer, AssetResult) and not inputs.fit:  # An older result kept the fit's outcome alone.
        return longer.with_model_fit(result.members[0].model_fit)
    return longer


def _day_counter(result: Result) -> DayCounter:
    return DayCounter.of(result.curves.as_of, result.curves.day_count)


def _about_result(result: Result) -> Iterator[Notice]:
    if result.status == "inaccurate":
        message = "The calibration is inaccurate, and so may these prices be; its own warnings say why."
        yield Notice("inaccurate_calibration", message)
    if inputs_and_model(result)[0].is_rebuilt:
        yield Notice(
            "market_rebuilt",
            "This result is of an earlier lsv, which kept only its report. Its model was rebuilt from that, "
            "and Greeks bump its quotes and curves without any refinement's correction. Calibrate again.",
        )


def _about_extension(result: Result, portfolio: Portfolio) -> Iterator[Notice]:
    horizon = horizon_of(result)
    if not (late := [trade for trade in portfolio.trades if trade.expiry > horizon + SAME_STOP]):
        return
    message = f"The model was calibrated again, to {portfolio.horizon:g} years in place of {horizon:g}, for "
    yield Notice("horizon_extended", f"{message}{_listed(late)}.")
    if inputs_and_model(result)[0].is_rebuilt:
        yield Notice(
            "curves_extrapolated",
            f"This result keeps its curves only to {horizon:g} years, so later rates and yields were held at "
            "their last values, and later dividends are proportional. Calibrate again to use the market's.",
        )


def _beyond_quotes(inputs: Inputs, portfolio: Portfolio) -> dict[int, ResolvedTrade]:
    """By their numbers. A trade on several assets rests on all the surfaces."""
    ends = [surface.last_time for surface in inputs.surfaces]
    ends = [*ends[: len(inputs.assets)], min(ends)]
    trades = enumerate(portfolio.trades)
    return {n: t for n, t in trades if t.expiry > ends[min(t.underlying, len(ends) - 1)] + SAME_STOP}


def _listed(trades: list[ResolvedTrade]) -> str:
    more = f" and {len(trades) - NAMED_TRADES} more" if len(trades) > NAMED_TRADES else ""
    return ", ".join(trade.name for trade in trades[:NAMED_TRADES]) + more
