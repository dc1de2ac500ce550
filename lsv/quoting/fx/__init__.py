"""FX smiles, quoted by delta, as vols at strikes."""

from collections.abc import Callable, Sequence

import numpy as np

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.market.checks import require_positive
from lsv.market.market import MarketCurves
from lsv.market.quotes import Quotes
from lsv.quoting.fx.deltas import (
    HIGHEST_VOL,
    AtmType,
    Conventions,
    DeltaType,
    Smile,
    StrangleType,
    Unreadable,
    Wing,
    delta_log_moneyness,
    pillars,
)
from lsv.quoting.fx.strangles import market_strangle_points

__all__ = [
    "AtmType",
    "Conventions",
    "DeltaType",
    "Smile",
    "StrangleType",
    "Wing",
    "delta_log_moneyness",
    "fx_quotes",
    "quotes_on",
]

_FIELD = "market.surface.smiles"


def fx_quotes(
    smiles: Sequence[Smile],
    spot: float,
    forward: Callable[[float], float | Floats],
    discount: Callable[[float], float | Floats],
) -> Quotes:
    """Each smile's vols, by rising strike. `discount` is domestic, from an expiry's delivery to the spot's.

    A market strangle also yields quotes at its own two strikes, so that any surface through the quotes
    reprices it, however that surface interpolates.
    """
    if not smiles:
        raise InputError(_FIELD, "is empty; give at least one smile")
    require_positive(_FIELD + "[{}].expiry", [smile.expiry for smile in smiles])
    require_positive(_FIELD + "[{}].atm", [smile.atm for smile in smiles])
    rows = []
    for index, smile in enumerate(smiles):
        outright = float(forward(smile.expiry))
        foreign_discount = outright * float(discount(smile.expiry)) / spot
        try:
            with np.errstate(all="ignore"):
                k, vols = _points(smile, foreign_discount if smile.conventions.delta == "spot" else 1.0)
            if not ((vols < HIGHEST_VOL) & (np.abs(k) < 100)).all():
                raise Unreadable(f"the smile reaches a vol of {vols.max():.4g}")
        except Unreadable as error:
            raise InputError(
                f"{_FIELD}[{index}]",
                f"at {smile.expiry:.4g} years {error}; check the conventions, and that all vols are decimals",
            ) from None
        rows.append([np.full(len(k), smile.expiry), outright * np.exp(k), vols])
    try:
        return Quotes(*np.hstack(rows)).quoted_as([smile.as_expiry() for smile in smiles])
    except InputError as error:
        raise InputError(_FIELD, f"they give an unusable quote: {error.message}") from None


def quotes_on(market: MarketCurves, smiles: Sequence[Smile]) -> Quotes:
    def discount(t: float) -> Floats:
        return market.discount(market.day_counter.delivery(t)) / market.discount(market.spot_date)

    return fx_quotes(smiles, market.spot, market.forward, discount)


def _points(smile: Smile, delta_scale: float) -> tuple[Floats, Floats]:
    """Log-moneyness and vols. `delta_scale` is the quoted delta over the forward delta."""
    wings = sorted(smile.wings, key=lambda wing: wing.delta)
    if len({wing.delta for wing in wings}) < len(wings):
        raise Unreadable("a delta is given twice")
    if not all(0 < wing.delta < 0.5 for wing in wings):
        raise Unreadable("a delta is not between 0 and 0.5, as 0.25 is for 25-delta")
    butterflies = np.array([wing.butterfly for wing in wings])
    if smile.conventions.strangle == "smile" or not wings:
        return pillars(smile, wings, butterflies, delta_scale)
    return market_strangle_points(smile, wings, delta_scale)
