"""Vega by quote for a pricer that is not ours, from its gradient by the leverage."""

from functools import partial
from typing import Any

import numpy as np

from lsv.arrays import Floats
from lsv.calibration.plan import Plan
from lsv.calibration.results import AssetResult
from lsv.diagnostics import InputError
from lsv.market.checks import as_numbers
from lsv.pricing.engine import GROUPS, Engine
from lsv.pricing.monte_carlo import Estimates
from lsv.pricing.results import Method, QuoteGreek
from lsv.risk.adjoint import Adjoint
from lsv.risk.bumping import bumped_vegas
from lsv.risk.bumps import TotalVol
from lsv.risk.causes import TOO_STEEP, NoDerivativeError
from lsv.risk.moves import POINT, vol_bump
from lsv.risk.recalibration import Recalibration
from lsv.risk.tangents import is_too_steep
from lsv.simulation.grid import Grid
from lsv.surface.adjoint import last_expiry_with_a_say

FIELD = "leverage_gradient"


def read_gradient(given: Any, leverage: Grid) -> Floats:
    rows, nodes = leverage.values.shape
    try:
        gradient = as_numbers(FIELD, given)
    except InputError:
        gradient = np.zeros(0)
    if gradient.shape != (rows, nodes):
        raise InputError(
            FIELD, f"is not {rows} rows of {nodes} numbers; give one for each of `leverage.values`"
        )
    for row, node in np.argwhere(~np.isfinite(gradient))[:1]:
        raise InputError(f"{FIELD}[{row}][{node}]", f"{gradient[row, node]} is not a number")
    return gradient


def vega_by_quote(
    result: AssetResult, gradient: Floats, engine: Engine, name: str | None = None
) -> tuple[QuoteGreek, ...]:
    """`gradient` is by `result.leverage.values`, at its strikes. `name` is the asset's, in a basket."""
    again, reporter = Recalibration(result, engine.backend), engine.aside().reporter
    market, asset = again.base.markets[0], again.model.assets[0]
    until = float(asset.slices.times[1 + np.flatnonzero(gradient.any(axis=1)).max(initial=0)])
    slices, quotes = asset.slices.until(until), market.surface.quotes
    # Under cash dividends, the leverage of the pure process is a fixed multiple of the spot's.
    gradient = (gradient * result.leverage.values / asset.leverage)[: len(slices.middles)]

    def value(plan: Plan) -> Floats:
        """The nodes move with the quotes, so each leverage is read at the base's."""
        found = []
        for replica in again.replicas(plan, reporter, until):
            own = replica.model.assets[0]
            grid = Grid(slices.times[:-1], until, np.exp(own.slices.nodes), own.leverage.astype(float))
            found.append([np.sum(gradient * grid(slices.middles[:, None], np.exp(slices.nodes)))])
        return np.broadcast_to(found, (GROUPS, 1))

    method: Method = "adjoint"
    try:
        if is_too_steep(asset, until, engine):
            raise NoDerivativeError(TOO_STEEP)
        adjoint = Adjoint(again.replicas(again.base, reporter, until), 0, engine)
        by_local_vol = adjoint.to_local_vol(np.broadcast_to(gradient, (GROUPS, 1, *gradient.shape)))
        vegas = adjoint.to_quotes(by_local_vol, again.is_fitted(0))
    except NoDerivativeError:
        method = "bump"
        bump = vol_bump(float(TotalVol.of(market, slices.times)(until)), until)
        reach = last_expiry_with_a_say(market.curves, quotes, until)
        vegas = bumped_vegas(value, again, {0: reach}, "quote", bump)[0]
    found, kind = Estimates(POINT * vegas[:, 0], 0), partial(QuoteGreek, asset=name, method=method)
    columns = found.mean, found.std_error, quotes.expiry, quotes.strike
    return tuple(map(kind, *(column.tolist() for column in columns)))
