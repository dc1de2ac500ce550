"""A result's `scenarios`, and its `price` with Greeks and scenarios, from start to end."""

from collections.abc import Sequence
from dataclasses import replace

from lsv.basket.results import BasketCalibration
from lsv.diagnostics import InputError, Notice, Progress
from lsv.numerics import Numerics
from lsv.pricers import Result, backend_for, price, resolve_on, settings_for
from lsv.pricing.monte_carlo import value_portfolio
from lsv.pricing.restore import dynamics_of
from lsv.pricing.results import Pricing, ScenarioResult, TradePrice
from lsv.products.portfolio import TradeLike
from lsv.reporter import Reporter
from lsv.risk.greeks import GreekCalculator, GreekName, read_greeks
from lsv.risk.recalibration import Recalibration
from lsv.risk.scenarios import ScenarioLike, read_scenarios, run_scenario, scenario_notices, to_shifts
from lsv.risk.shifts import Sticky

GREEK_RUNS = 4  # about how many pricings a Greek takes, for the progress report
REBUILT = Notice(
    "market_rebuilt",
    "This result keeps only its report, so the Greeks bump a market that was rebuilt from its quotes and "
    "curves, without any refinement's correction. To bump the market itself, calibrate again.",
)


def scenarios_of(
    result: Result, scenarios: Sequence[ScenarioLike], backend: str | None, progress: Progress | None
) -> tuple[ScenarioResult, ...]:
    asked, reporter = read_scenarios(scenarios, _names(result)), Reporter(progress)
    if asked and not result.dynamics:
        raise InputError(
            "scenarios",
            "need the market and grids of the base, which a JSON reply, a result of lsv 0.1 and a saved one "
            "with a process of your own do not keep; calibrate again, and use that result",
        )
    found = []
    if asked:
        recalibration = _recalibration(result, settings_for(result, backend=backend))
        with reporter.stage("scenarios", 1.0):
            for number, shift in enumerate(to_shifts(asked, recalibration)):
                with reporter.part(number, len(asked)):
                    found.append(
                        run_scenario(result, asked[number].name, number, shift, recalibration, reporter)
                    )
    return tuple(found)


def price_with_risk(
    result: Result,
    trades: Sequence[TradeLike],
    greeks: Sequence[GreekName],
    sticky: Sticky,
    scenarios: Sequence[ScenarioLike],
    paths: int | None,
    seed: int | None,
    backend: str | None,
    progress: Progress | None,
) -> Pricing:
    names, asked = read_greeks(greeks, sticky, _names(result)), read_scenarios(scenarios, _names(result))
    greek_runs, scenario_runs, reporter = GREEK_RUNS * len(names), 2 * len(asked), Reporter(progress)
    with reporter.stage("pricing", 1 / (1 + scenario_runs + greek_runs)):
        pricing = price(result, trades, paths, seed, backend, reporter.within)
    if not (names or asked):
        return pricing
    base, notices, priced, shifted = pricing.calibration, list[Notice](), pricing.trades, []
    numerics = settings_for(base, pricing_paths=pricing.paths, seed=seed, backend=backend)
    portfolio, recalibration = resolve_on(base, trades), _recalibration(base, numerics)
    if asked:
        with reporter.stage("scenarios", scenario_runs / 3 / (scenario_runs + greek_runs)):
            shifted = list(scenarios_of(base, asked, backend, reporter.within))
        with reporter.stage("scenarios", scenario_runs / (scenario_runs + 1.5 * greek_runs)):
            for number, scenario in enumerate(shifted):
                with reporter.part(number, len(shifted)):
                    dynamics, device = dynamics_of(scenario.calibration), recalibration.backend
                    found = value_portfolio(portfolio, dynamics, device, numerics, pricing.paths, reporter)
                ids = (trade.id for trade in priced)
                values = map(TradePrice, ids, found.mean.tolist(), found.std_error.tolist())
                shifted[number] = replace(scenario, trades=tuple(values))
        notices += scenario_notices(shifted)
    if names:
        with reporter.stage("greeks", 1.0):
            calculator = GreekCalculator(portfolio, recalibration, sticky, numerics, pricing.paths, reporter)
            pairs = zip(priced, calculator.compute(names), strict=True)
        priced = tuple(replace(trade, greeks=own) for trade, own in pairs)
        notices += calculator.notices({each.code for each in base.warnings})
        if not result.dynamics:
            notices.append(REBUILT)
    return replace(
        pricing,
        warnings=(*notices, *pricing.warnings),
        trades=priced,
        scenarios=tuple(shifted),
        seconds=reporter.seconds | pricing.seconds,
    )


def _names(result: Result) -> list[str]:
    return list(result.assets) if isinstance(result, BasketCalibration) else []


def _recalibration(result: Result, settings: Numerics) -> Recalibration:
    dynamics = dynamics_of(result)
    return Recalibration(dynamics, _names(result), result.numerics, backend_for(dynamics, settings)[0])
