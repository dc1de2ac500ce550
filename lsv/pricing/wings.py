"""Finds the prices that rest on the wings beyond the quotes, where the smile is extrapolated.

The trades are valued twice on a few paths: on the model, and with more leverage beyond the quoted strikes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.defaults import fewer
from lsv.diagnostics import Notice
from lsv.market.local_vol import LocalVolGrid
from lsv.market.quotes import Quotes
from lsv.pricing.engine import FEWEST_BATCHES, PILOT, Engine
from lsv.pricing.monte_carlo import Estimates, value_on
from lsv.products.resolved import Portfolio, ResolvedTrade
from lsv.simulation.expressions import Key
from lsv.simulation.model import CalibratedAsset

RISE = 0.1  # of the leverage
MATERIAL = (
    0.01  # of the price, or of a tenth of the payoff's standard deviation if that is more, as for a swap
)
PATH_DIVISOR, FEWEST_PATHS = 64, 2**10
STANDARD_ERRORS = 4

Surfaces = Sequence[Quotes | LocalVolGrid]


def wing_paths(paths: int) -> int:
    return fewer(paths, PATH_DIVISOR, FEWEST_PATHS)


def wing_notices(
    portfolio: Portfolio, engine: Engine, surfaces: Surfaces, prices: Estimates
) -> dict[int, Notice]:
    """By the trades' numbers. `surfaces` are the assets', and then any index's."""
    edges = list(map(_edges, surfaces))
    numbers = [n for n, trade in enumerate(portfolio.trades) if trade.expiry and not _is_pinned(trade, edges)]
    if not numbers or all(own is None for own in edges):
        return {}
    part = replace(portfolio, trades=tuple(portfolio.trades[number] for number in numbers))
    base = engine.aside(draws="plain")  # so that the batches' spread gives that of a path
    raised = replace(engine.model, assets=tuple(map(_raised, engine.model.assets, edges)))
    samples = base.samples(wing_paths(prices.paths), FEWEST_BATCHES, PILOT)
    before, after = (value_on(part, each, samples) for each in (base, base.bumped(raised)))
    moves = Estimates(after.batches - before.batches, before.paths)
    sizes = np.maximum(np.abs(prices.mean[numbers]), 0.1 * before.std_error * np.sqrt(before.paths))
    is_material = np.abs(moves.mean) > np.maximum(MATERIAL * sizes, STANDARD_ERRORS * moves.std_error)
    return {
        number: _notice(portfolio.trades[number], move, float(prices.mean[number]))
        for number, move, counts in zip(numbers, moves.mean.tolist(), is_material, strict=True)
        if counts
    }


def _notice(trade: ResolvedTrade, move: float, price: float) -> Notice:
    share = f", or {abs(move / price):.1%} of it" if abs(move) < abs(price) else ""
    return Notice(
        "rests_on_wings",
        f"In {trade.name}, the price rests on the wings beyond the quoted strikes, where the smile is "
        f"extrapolated: a tenth more vol there would move it by {move:+.2g}{share}. Quotes at wider "
        "strikes would pin it down.",
    )


def _edges(surface: Quotes | LocalVolGrid) -> Floats | None:
    """Each expiry, with its lowest and highest strike. None for a local vol, or a surface with no smile."""
    if isinstance(surface, LocalVolGrid):
        return None
    expiries, number = np.unique(surface.expiry, return_inverse=True)
    lowest, highest = np.full(len(expiries), np.inf), np.zeros(len(expiries))
    np.minimum.at(lowest, number, surface.strike)
    np.maximum.at(highest, number, surface.strike)
    return np.array([expiries, lowest, highest])[:, lowest < highest] if (lowest < highest).any() else None


def _at(edges: Floats, times: Floats | float) -> Floats:
    """The lowest and highest strike of the next expiry."""
    return edges[1:, np.minimum(np.searchsorted(edges[0], np.subtract(times, 1e-9)), edges.shape[1] - 1)]


def _raised(asset: CalibratedAsset, edges: Floats | None) -> CalibratedAsset:
    if edges is None:
        return asset
    times = asset.slices.middles
    strikes, (lowest, highest) = (
        asset.market.strike(times[:, None], asset.slices.nodes),
        _at(edges, times)[..., None],
    )
    return replace(
        asset, leverage=asset.leverage * np.float32(1 + RISE * ((strikes < lowest) | (strikes > highest)))
    )


def _is_pinned(trade: ResolvedTrade, edges: list[Floats | None]) -> bool:
    """Whether it pays on one quoted spot at one time, along a straight line beyond the quotes.

    The outermost quotes then fix what the wings are worth to it, whatever their shape.
    """
    (event, *later), underlying = trade.events, trade.underlying
    if later or len(event.times) > 1 or trade.watches or trade.program.reads["realised_variance"]:
        return False
    if trade.observed != [underlying] or not isinstance(underlying, int) or underlying >= len(edges):
        return False
    if (own := edges[underlying]) is None:
        return True
    lowest, highest = _at(own, trade.expiry)
    spots = np.array([lowest * np.linspace(0.999, 0.001, 33), highest * np.linspace(1.001, 9.0, 33)])

    def value_of(key: Key) -> Floats | float:
        match key:
            case "spot", _:
                return spots
            case "term" | "state", name:
                return (event.terms if key[0] == "term" else trade.state)[name]
            case "survival", name, _:
                return trade.barriers[name] is not None
        return {"time": trade.expiry, "sharpness": 1.0}.get(key[0], 0.0)

    with np.errstate(all="ignore"):
        paid = trade.program.code(event.number, "amount").evaluate(value_of).get(("amount",), 0.0) + 0 * spots
    return bool(np.abs(np.diff(paid, 2)).max() <= 1e-9 * np.abs(paid).max())
