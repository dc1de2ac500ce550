"""A result's prices, scenarios and paths, from start to end. `pricing/monte_carlo.py` runs the paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from pydantic import Field

from gpu_kernels.protocol import Backend
from lsv.arrays import Floats
from lsv.calibration.inputs import Inputs
from lsv.calibration.results import AssetResult, Result, horizon_of, inputs_and_model
from lsv.devices.backends import choose_backend, probe
from lsv.diagnostics import InputError, Notice, Progress, shown
from lsv.market.schedules import Times
from lsv.numerics import Numerics
from lsv.parameters import Parameters
from lsv.pricing.engine import Engine
from lsv.pricing.results import PricingResult, QuoteGreek, ScenarioResult
from lsv.pricing.simulate import PathBlock, path_blocks
from lsv.pricing.wings import wing_notices
from lsv.products.history import FixingsLike, read_history
from lsv.products.portfolio import TradeLike, read_trades, resolve
from lsv.products.resolved import Portfolio, ResolvedTrade
from lsv.products.script import BaseTrade
from lsv.products.today import Today
from lsv.reporter import Reporter
from lsv.risk.greeks import find_greeks
from lsv.risk.moves import check_pillars
from lsv.risk.orders import GreekName, GreeksBy, GreeksOf, read_greeks
from lsv.risk.outside_pricers import read_gradient, vega_by_quote
from lsv.risk.particle_noise import particle_errors
from lsv.risk.recalibration import Recalibration
from lsv.risk.scenarios import ScenarioLike, read_scenarios, run_scenarios, scenario_notices
from lsv.risk.shifts import Sticky, years_of
from lsv.runs.calibrate import calibrate_inputs
from lsv.runs.valuation import about_noise, prices_of, prices_under, value_book
from lsv.simulation.time_grid import SAME_STOP
from lsv.simulation.underlyings import Extreme, Underlying
from lsv.validation.explain import validate_arguments
from lsv.validation.fields import as_json

GREEK_RUNS = 4  # about how many pricings a Greek takes, for the progress report
NAMED_TRADES = 5  # in one warning
BEYOND_QUOTES = "Past the last quote the vol surface is extrapolated, which bears on {}."


@dataclass(frozen=True)
class Order:
    """What a caller asks of a pricing, in the names of a request."""

    trades: Sequence[TradeLike]
    history: Sequence[FixingsLike] = ()
    greeks: Sequence[GreekName] = ()
    sticky: Sticky = "strike"
    scenarios: Sequence[ScenarioLike] = ()
    cash_flows: bool = False
    scripts: bool = False
    greeks_of: GreeksOf = "trades"
    greeks_by: GreeksBy = "auto"


def price(result: Result, order: Order, settings: dict[str, Any], progress: Progress | None) -> PricingResult:
    """`settings` are those of `settings_for`."""
    manner = {name: getattr(order, name) for name in ("sticky", "greeks_of", "greeks_by")}
    risk = read_greeks(order.greeks, result.names, **manner)
    greeks = risk.greeks
    asked = read_scenarios(order.scenarios, result.names, inputs_and_model(result)[0].has_index)
    check_pillars(greeks, inputs_and_model(result)[0])
    numerics, reporter = settings_for(result, **settings), Reporter(progress)
    written, history = read_trades(order.trades), read_history(order.history)
    portfolio, (backend, fallbacks) = resolve_on(result, written, history), backend_for(result, numerics)
    extension = list(_about_extension(result, portfolio))
    if extension:
        with reporter.stage("calibration", 0.6 / (1 + len(greeks))):
            result = _extended(result, portfolio.horizon, backend, reporter)
    inputs, model = inputs_and_model(result)
    engine, again = Engine(model, backend, numerics, reporter), cache(partial(Recalibration, result, backend))
    greek_runs, scenario_runs = GREEK_RUNS * len(greeks), 2 * len(asked)

    with reporter.stage("pricing", 1 / (1 + scenario_runs + greek_runs)):
        noise_of = partial(particle_errors, result, again)
        ruled, found, noise = value_book(portfolio, engine, order.cash_flows, noise_of)
        wings = wing_notices(ruled, engine, inputs.surfaces, found)
    (priced, total), paths = prices_of(portfolio, found, noise), found.paths
    notices, shifted = list(about_noise(numerics, found, noise)), list[ScenarioResult]()
    if asked:
        with reporter.stage("scenarios", scenario_runs / 3 / (scenario_runs + greek_runs)):
            shifted += scenarios_of(result, asked, backend.name, reporter)
        with reporter.stage("scenarios", scenario_runs / (scenario_runs + 1.5 * greek_runs)):
            for number, (scenario, given) in enumerate(zip(shifted, asked, strict=True)):
                with reporter.part(number, len(shifted)):
                    years = years_of(given.days, inputs)
                    own, whole = prices_under(scenario, years, portfolio, engine, paths, noise)
                    shifted[number] = replace(scenario, trades=tuple(own), total=whole if greeks else None)
        notices += scenario_notices(shifted)
    if greeks:
        with reporter.stage("greeks", 1.0):
            risks = find_greeks(ruled, again(), engine, risk, paths, {each.code for each in result.warnings})
        priced = [replace(trade, greeks=own) for trade, own in zip(priced, risks.trades, strict=True)]
        total = replace(total, greeks=risks.total)
        notices += risks.notices

    late = _beyond_quotes(inputs, portfolio)
    notices += (*about_result(result), *portfolio.notices)
    for number, trade in enumerate(portfolio.trades):
        about = (
            *trade.notices,
            *_about_currencies(trade, written[number], result),
            *([wings[number]] if number in wings else []),
        )
        beyond = [Notice("beyond_last_quote", BEYOND_QUOTES.format(trade.name))] if number in late else []
        script = trade.script.model_dump(exclude_defaults=True) if order.scripts else None
        priced[number] = replace(
            priced[number], warnings=(*about, *beyond), script=script and {"type": "script"} | script
        )
        notices += about
    notices += [Notice("beyond_last_quote", BEYOND_QUOTES.format(_listed([*late.values()])))] if late else []
    warnings = tuple(dict.fromkeys((*notices, *extension, *result.warnings, *fallbacks)))
    request = {
        "trades": [trade.model_dump(exclude_none=True) for trade in written],
        "history": [fixings.model_dump(exclude_none=True) for fixings in history],
        **risk.model_dump(),
        "scenarios": [scenario.model_dump(exclude_none=True) for scenario in asked],
        "cash_flows": order.cash_flows,
        "scripts": order.scripts,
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
        total if greeks else None,
    )


def vega_of(
    result: AssetResult,
    gradient: Any,
    backend: str | None,
    progress: Progress | None,
    asset: str | None = None,
) -> tuple[QuoteGreek, ...]:
    model, numerics = inputs_and_model(result)[1], settings_for(result, backend=backend)
    reporter = Reporter(progress)
    gradient = read_gradient(gradient, result.leverage)
    with reporter.stage("greeks", 1.0):
        engine = Engine(model, backend_for(result, numerics)[0], numerics, reporter)
        return vega_by_quote(result, gradient, engine, asset)


def scenarios_of(
    result: Result, scenarios: Sequence[ScenarioLike], backend: str | None, progress: Progress | None
) -> list[ScenarioResult]:
    inputs, reporter = inputs_and_model(result)[0], Reporter(progress)
    if not (asked := read_scenarios(scenarios, result.names, inputs.has_index)):
        return []
    if inputs.is_rebuilt:
        raise InputError(
            "scenarios",
            "need the market and grids of the base, which the JSON replies of lsv 0.2 and all results of "
            "lsv 0.1 did not keep; calibrate again, and use that result",
        )
    with reporter.stage("scenarios", 1.0):
        recalibration = Recalibration(result, backend_for(result, settings_for(result, backend=backend))[0])
        return run_scenarios(result, asked, recalibration, reporter)


class _Simulation(Parameters):
    times: Times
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


def simulation_times(result: Result, times: Any) -> Floats:
    years, written = Today(result.curves.spot, result.curves.day_counter).dates(times, "times")
    if years[0] < 0:
        raise InputError("times[0]", f"{shown(written[0])} is in the past; paths start today")
    return years


def resolve_on(result: Result, trades: Sequence[TradeLike], history: Sequence[FixingsLike] = ()) -> Portfolio:
    spots = [member.curves.spot for member in result.members]
    return resolve(trades, spots, result.curves.day_counter, result.names, result.weights.tolist(), history)


def settings_for(result: Result, **given: Any) -> Numerics:
    """The result's own, under those given. A result may have come from a machine with another back end."""
    own = result.numerics.model_dump()
    if own["backend"] != "auto" and not given["backend"] and not probe(own["backend"]).backend:
        own["backend"] = "auto"
    if own["pricing_std_error"]:  # The default number of paths is then no limit.
        own["pricing_paths"] = inputs_and_model(result)[0].numerics.pricing_paths
    if given.get("pricing_paths") or given.get("pricing_std_error"):  # They are one choice.
        own |= {"pricing_paths": None, "pricing_std_error": None}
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


def _about_currencies(trade: ResolvedTrade, written: BaseTrade, result: Result) -> Iterator[Notice]:
    """An FX asset is an ordinary one, so the default index and extremes take it in. That is seldom meant."""
    names = ", ".join(dict.fromkeys(result.fx.values()))
    has_extreme = not written.initial_levels and any(isinstance(own, Extreme) for own in trade.observed)
    if names and (has_extreme or len(result.names) in trade.observed):
        yield Notice(
            "includes_fx_assets",
            f"{trade.name} is on all the assets, the exchange rates {names} among them. To choose, give "
            "initial_levels for a worst_of or a best_of, or write the sum in a script.",
        )


def about_result(result: Result) -> Iterator[Notice]:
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
    """By their numbers. A trade on several assets rests on all their surfaces, and on the index's."""
    ends = [surface.last_time for surface in inputs.surfaces]

    def end_of(underlying: Underlying) -> float:
        if isinstance(underlying, Extreme):
            return min(*(ends[asset] for asset in underlying.assets), *ends[len(inputs.assets) :], np.inf)
        return ends[underlying] if underlying < len(inputs.assets) else min(ends)

    trades = enumerate(portfolio.trades)
    return {n: t for n, t in trades if t.expiry > min(map(end_of, t.observed), default=np.inf) + SAME_STOP}


def _listed(trades: list[ResolvedTrade]) -> str:
    more = f" and {len(trades) - NAMED_TRADES} more" if len(trades) > NAMED_TRADES else ""
    return ", ".join(trade.name for trade in trades[:NAMED_TRADES]) + more
