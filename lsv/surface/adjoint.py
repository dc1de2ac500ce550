"""From gradients by the fitted local vol to gradients by the quotes.

A quote is first of all a price to be met. That part is one transposed solve of the optimiser's equations, for
any number of quotes. It also shapes the problem: the weights, the knots, the priors and the flattening. That
part is small, and is a difference of those equations along a few shapes of each smile. No fit is repeated.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.market.market import MarketCurves
from lsv.market.quotes import Quotes
from lsv.smooth import ramp
from lsv.surface.fit import fitted_smiles, on_pure_process
from lsv.surface.noise import assess
from lsv.surface.optimiser import GaussNewton, Iterate, optimise
from lsv.surface.problem import FitProblem
from lsv.surface.smiles import PureSmile, joined
from lsv.surface.spline import pull_to_points
from lsv.surface.time_change import LocalVolFunction

MOST_SHAPES = 16  # of a smile. With no more quotes than this, each is a shape of its own
FEWEST_SMILES = 4  # The first slices look at later smiles than their own.
NEGLIGIBLE = 0.01  # a smile's say in the choice of an earlier slice
BUMP = 1e-5  # relative


def pull_to_quotes(
    market: MarketCurves,
    quotes: Quotes,
    points: tuple[Floats, Floats],
    read: Callable[[LocalVolFunction], Floats],
    gradients: Floats,
) -> Floats:
    """Each row of `gradients` is by the logs of the local vols that `read` takes at the `points` (t, x).

    The result has a row for each, by the quotes' vols.
    """
    t, x = (each.ravel() for each in np.broadcast_arrays(*points))
    given = _with_a_say(fitted_smiles(market, quotes), float(t.max()))
    problem = FitProblem(assess(given))
    objective, weights = problem.objective(), problem.assessed.weights
    at, multipliers, _ = optimise(objective, weights)

    def values(problem: FitProblem, at: Iterate, money_factors: Floats | float = 1.0) -> Floats:
        variances = problem.forward_variances(at.solution.money_prices * money_factors)
        return np.log(read(problem.local_vol(at.solution.log_vols, variances))).ravel()

    # The prices at the money set the pace of the variance between expiries.
    base, prices = values(problem, at), at.solution.money_prices
    by_money = [gradients @ (values(problem, at, 1 + BUMP * own) - base) for own in np.eye(len(prices))]
    spline = problem.expiries, problem.knots, problem.forward_variances(prices)
    by_points = pull_to_points(*spline, t, x, gradients)
    by_points += np.transpose(by_money) / (BUMP * prices) @ objective.pricer.money_gradients(at.solution)

    sensitivities = objective.pricer.linearise(at.solution, exactly=True)
    curvature = np.maximum(objective.curvature(at, multipliers), 0.0)
    system = GaussNewton(objective, at, sensitivities, weights, curvature)
    by_equations, by_errors = system.pull_back(by_points * at.bound_slopes)
    equations, (rows, vols) = objective.gradient(at, multipliers), joined(given, "rows", "vol")

    def along(smiles: list[PureSmile]) -> Floats:
        """The derivative as the smiles move to these, without that of the prices to be met."""
        checkpoint()
        moved = FitProblem(assess(smiles))
        own = moved.objective()
        own.is_draft = False
        there = own.evaluate(at.unknowns)
        errors = there.errors - at.errors + np.log(joined(smiles, "vol")[0] / vols)
        errors += at.errors * (moved.assessed.weights - weights) / np.where(weights > 0, weights, 1.0)
        change = by_equations @ (own.gradient(there, multipliers) - equations) + by_errors @ errors
        return (change + gradients @ (values(moved, there) - base)) / BUMP

    by_log_vols = np.hstack([*_by_shapes(given, problem.smiles, along)]) - by_errors
    raised = on_pure_process(market, Quotes(quotes.expiry, quotes.strike, quotes.vol * (1 + BUMP)))[1]
    found = np.zeros((len(gradients), len(quotes)))
    found[:, rows] = by_log_vols * np.log(raised[rows] / vols) / (BUMP * quotes.vol[rows])
    return found


def last_expiry_with_a_say(market: MarketCurves, quotes: Quotes, until: float) -> float:
    """Later quotes are taken to leave the local vol up to `until` alone."""
    return _with_a_say(fitted_smiles(market, quotes), until)[-1].expiry


def _with_a_say(smiles: list[PureSmile], until: float) -> list[PureSmile]:
    needed = int(np.searchsorted([smile.expiry for smile in smiles], until - 1e-7)) + 1
    later = int(np.sum(np.cumprod(assess(smiles).look_ahead[needed:]) > NEGLIGIBLE))
    return smiles[: max(needed + later, FEWEST_SMILES)]


def _by_shapes(
    smiles: list[PureSmile], assessed: list[PureSmile], along: Callable[[list[PureSmile]], Floats]
) -> Iterator[Floats]:
    """For each smile, the least gradients by its trusted log vols that have its tents' derivatives."""
    for number, smile in enumerate(smiles):
        tents = _tents(len(smile.vol))
        moved = (replace(smile, vol=smile.vol * np.exp(BUMP * tent)) for tent in tents)
        slopes = [along([*smiles[:number], own, *smiles[number + 1 :]]) for own in moved]
        trusted = tents * (assessed[number].trust + 1e-6)
        yield np.linalg.solve(trusted @ tents.T, slopes).T @ trusted


def _tents(quotes: int) -> Floats:
    """They add up to 1, and are narrowest at the ends, as the outermost quotes set the wings."""
    count = min(quotes, MOST_SHAPES)
    s = np.linspace(0.0, 1.0, count)
    peaks = np.arange(count) + np.round((quotes - count) * ramp(s, 0.0, 1.0))
    return np.array([np.interp(np.arange(quotes), peaks, own) for own in np.eye(count)])
