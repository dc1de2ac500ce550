"""FX quotes and their conventions, and the strikes that deltas stand for."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.special import log_ndtr, ndtri

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.market.times import Expiry, Wing

_LOWEST_VOL, HIGHEST_VOL = 1e-4, 10.0
_MAX_ITERATIONS = 60

DeltaType = Literal["spot", "forward"]
AtmType = Literal["delta_neutral", "forward"]
StrangleType = Literal["smile", "market"]


@dataclass(frozen=True)
class Conventions:
    """How a smile's quotes are to be read. They differ by currency pair, so none has a default."""

    delta: DeltaType
    premium_adjusted: bool
    atm: AtmType
    strangle: StrangleType

    def __post_init__(self) -> None:
        for name, kind in (("delta", DeltaType), ("atm", AtmType), ("strangle", StrangleType)):
            if (value := getattr(self, name)) not in get_args(kind):
                choices = " or ".join(get_args(kind))
                raise InputError(
                    f"market.surface.conventions.{name}", f"{value!r} is not known; use {choices}"
                )


@dataclass(frozen=True)
class Smile:
    """The quotes of one expiry; vols are decimals."""

    expiry: float
    atm: float
    wings: tuple[Wing, ...]
    conventions: Conventions

    @classmethod
    def of(cls, expiry: Expiry) -> "Smile":
        assert expiry.atm_vol and expiry.delta and expiry.atm and expiry.strangle
        conventions = Conventions(expiry.delta, bool(expiry.premium_adjusted), expiry.atm, expiry.strangle)
        return cls(expiry.time, expiry.atm_vol, expiry.wings, conventions)

    def as_expiry(self, name: str | None = None) -> Expiry:
        return Expiry(self.expiry, name, **vars(self.conventions), atm_vol=self.atm, wings=tuple(self.wings))


class Unreadable(ValueError):
    """Quotes that no smile matches."""


def delta_log_moneyness(forward_delta: float, total_vol: float, premium_adjusted: bool) -> float:
    """log(strike / forward) of the call (delta > 0) or put (delta < 0); NaN if none has that delta.

    A premium-adjusted call delta rises and then falls with the strike; the market takes the falling side.
    """
    side, size = math.copysign(1.0, forward_delta), abs(forward_delta)
    k = total_vol * (total_vol / 2 - side * float(ndtri(size))) if size < 1 else math.nan
    if not premium_adjusted:
        return k
    # The log delta is concave in k, so Newton's method from the unadjusted strike stays on the right branch.
    k = k if size < 1 or side > 0 else math.log(size)
    for _ in range(_MAX_ITERATIONS):
        d2 = -side * (k / total_vol + total_vol / 2)
        log_share = float(log_ndtr(d2))
        slope = 1 - side * math.exp(-d2 * d2 / 2 - log_share) / (total_vol * math.sqrt(2 * math.pi))
        if not side * slope < 0:
            break
        step = (k + log_share - math.log(size)) / slope
        k -= step
        if abs(step) < 1e-10 * total_vol:
            return k
    return math.nan


def pillars(
    smile: Smile, wings: list[Wing], butterflies: Floats, delta_scale: float
) -> tuple[Floats, Floats]:
    """The puts, the money and the calls, given smile butterflies and wings by rising delta."""
    vols = smile.atm + butterflies + np.outer([-0.5, 0.5], [wing.risk_reversal for wing in wings])
    puts, calls = wing_strikes(smile, wings, vols, delta_scale)
    money = 0.0 if smile.conventions.atm == "forward" else smile.atm**2 * smile.expiry / 2
    k = np.concatenate([puts, [-money if smile.conventions.premium_adjusted else money], calls[::-1]])
    order = np.argsort(k)
    in_order = (np.diff(puts) > 0).all() and (np.diff(calls) < 0).all()
    if not in_order or (np.diff(k[order]) < 1e-9).any():
        raise Unreadable("the wings' strikes are not in the order of their deltas")
    return k[order], np.concatenate([vols[0], [smile.atm], vols[1, ::-1]])[order]


def wing_strikes(smile: Smile, wings: list[Wing], vols: Floats, delta_scale: float) -> Floats:
    """Log-moneyness for `vols`, which has a row of puts and a row of calls."""
    k = np.empty(vols.shape)
    for (is_call, index), vol in np.ndenumerate(vols):
        name = f"{100 * wings[index].delta:g}-delta {'call' if is_call else 'put'}"
        if not _LOWEST_VOL <= vol < HIGHEST_VOL:
            raise Unreadable(f"the {name} would have a vol of {vol:.4g}")
        delta = (1 if is_call else -1) * wings[index].delta / delta_scale
        total_vol = vol * np.sqrt(smile.expiry)
        k[is_call, index] = delta_log_moneyness(delta, total_vol, smile.conventions.premium_adjusted)
        if np.isnan(k[is_call, index]):
            raise Unreadable(f"no strike gives a {name} at a vol of {vol:.4g}")
    return k
