"""A book's prices and their errors: on as many paths as were asked for, and under a scenario."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.defaults import MOST_CHOSEN_PATHS, PRICING_PATHS
from lsv.calibration.results import inputs_and_model
from lsv.diagnostics import Notice
from lsv.numerics import Numerics
from lsv.pricing.engine import Engine
from lsv.pricing.exercise import with_rules
from lsv.pricing.monte_carlo import Estimates, value_portfolio
from lsv.pricing.results import ScenarioResult, Total, TradePrice
from lsv.products.ageing import aged
from lsv.products.resolved import Portfolio

# Where a standard error is asked for. An error from 32 batches is itself noisy, hence the margin.
FIRST_CHOSEN_PATHS, PATH_MARGIN, MOST_GROWTH = 2**14, 1.3, 64
MOST_NOISE = 0.9  # of that error, which the particles may take and leave it in reach


def value_book(
    portfolio: Portfolio,
    engine: Engine,
    cash_flows: bool,
    noise_of: Callable[[Portfolio, Engine, int], Floats],
) -> tuple[Portfolio, Estimates, Floats]:
    """The portfolio with its exercise rules, its values, and the particles' part of their errors.

    To reach a standard error, each round starts afresh on more paths. So the last one's number repeats it.
    """
    target, most = engine.numerics.pricing_std_error, engine.numerics.pricing_paths
    most = most or (MOST_CHOSEN_PATHS if target else PRICING_PATHS)
    paths = min(FIRST_CHOSEN_PATHS, most) if target else most
    budget = engine.reporter.budget
    while True:
        before, ruled = budget.spent, with_rules(portfolio, engine, paths)
        found = value_portfolio(ruled, engine.aside() if target else engine, paths, cash_flows)
        work, noise = budget.spent - before, noise_of(ruled, engine, found.paths)
        if not target or paths >= most:
            return ruled, found, noise
        # No number of paths takes out the particles' noise.
        shares = np.where(noise[:-1] < MOST_NOISE * target, 1 - (noise[:-1] / target) ** 2, 1.0)
        excess = float(np.max((found.std_error / target) ** 2 / shares))
        growth = min(PATH_MARGIN * excess, MOST_GROWTH, most / paths)
        if excess <= 1 or not budget.has_room(growth * work):
            return ruled, found, noise
        paths = round(paths * growth)


def prices_under(
    scenario: ScenarioResult, years: float, portfolio: Portfolio, engine: Engine, paths: int, noise: Floats
) -> tuple[list[TradePrice], Total]:
    """It has the base's particles, and so about the base's `noise`."""
    model = inputs_and_model(scenario.calibration)[1]
    if not years:
        return prices_of(portfolio, value_portfolio(portfolio, engine.bumped(model), paths), noise)
    spots = np.array([asset.market.spot for asset in model.assets])
    later, paid = aged(portfolio, years, spots, model.weights)
    trades, total = prices_of(
        later, value_portfolio(later, engine.bumped(model, is_later=True), paths), noise
    )
    pairs = zip(trades, paid.tolist(), strict=True)
    return [replace(trade, paid=own) for trade, own in pairs], replace(total, paid=float(paid.sum()))


def prices_of(portfolio: Portfolio, found: Estimates, noise: Floats) -> tuple[list[TradePrice], Total]:
    total = Estimates(found.batches.sum(axis=1), found.paths)
    *errors, total_error = np.hypot(np.append(found.std_error, total.std_error), noise).tolist()
    rows = zip_longest(portfolio.trades, found.mean.tolist(), errors, found.cash_flows)
    trades = [TradePrice(trade.id, value, error, cash_flows=flows) for trade, value, error, flows in rows]
    return trades, Total(float(total.mean), total_error)


def about_noise(numerics: Numerics, found: Estimates, noise: Floats) -> Iterator[Notice]:
    errors, target = np.hypot(found.std_error, noise[:-1]), numerics.pricing_std_error
    if target and errors[worst := errors.argmax()] > target:
        remedy = (
            "More paths need a higher numerics.pricing_paths, or on a server a higher LSV_MAX_PARTICLE_STEPS."
        )
        if noise[worst] >= MOST_NOISE * target:
            remedy = f"The calibration's own noise is {noise[worst]:.2g}: raise numerics.particles."
        message = (
            f"On {found.paths:,} paths trades[{worst}] has a standard error of {errors[worst]:.2g}, above "
            f"the {target:g} asked for. {remedy}"
        )
        yield Notice("std_error_not_reached", message)
