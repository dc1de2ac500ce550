"""Pricers that share no code with the package."""

from itertools import pairwise

import numpy as np
import QuantLib as ql
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

TODAY = ql.Date(1, 1, 2030)


def black_vol(t, forward, strike, undiscounted_otm_price):
    kind = ql.Option.Put if strike < forward else ql.Option.Call
    deviation = ql.blackFormulaImpliedStdDev(
        kind, strike, forward, undiscounted_otm_price, 1.0, 0.0, 0.3, 1e-12, 500
    )
    return deviation / np.sqrt(t)


def flat_curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def quantlib_vol(
    local_vol, days, strike, spot=1.0, rate=0.0, dividends=(), forward=1.0, width=3.0, steps=400
):
    """QuantLib's backward PDE under `local_vol(t, spot)`, with (days, cash) dividends."""
    t, curve, no_yield = days / 365, flat_curve(rate), flat_curve(0.0)
    times, spots = (np.arange(steps) + 0.5) * t / steps, spot * np.exp(np.linspace(-width, width, 1501))
    table = ql.Matrix(np.broadcast_to(local_vol(times, spots[:, None]), (len(spots), steps)).tolist())
    surface = ql.FixedLocalVolSurface(TODAY, times.tolist(), spots.tolist(), table, ql.Actual365Fixed())
    surface.enableExtrapolation()
    mesh_vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), width / 6 / np.sqrt(t), ql.Actual365Fixed())
    process = ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        no_yield,
        curve,
        ql.BlackVolTermStructureHandle(mesh_vol),
        ql.LocalVolTermStructureHandle(surface),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if strike < forward else ql.Option.Call, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    schedule = [ql.FixedDividend(cash, TODAY + day) for day, cash in dividends]
    option.setPricingEngine(
        ql.FdBlackScholesVanillaEngine(process, schedule, steps, 2000, 0, ql.FdmSchemeDesc.Douglas(), True)
    )
    return black_vol(t, forward, strike, option.NPV() / curve.discount(t))


def crank_nicolson_prices(surface, expiry, log_moneyness, core, reach):
    """Out-of-the-money prices on X from a plain forward scheme, extrapolated from two resolutions."""
    coarse, fine = (_crank_nicolson(surface, expiry, log_moneyness, core, reach, level) for level in (1, 2))
    return (4 * fine - coarse) / 3


def _crank_nicolson(surface, expiry, log_moneyness, core, reach, level):
    x = core * np.sinh(np.linspace(-1, 1, 600 * level + 1) * np.arcsinh(reach / core))
    gaps = np.diff(np.exp(x))
    edges = np.append(0.0, surface.breaks[surface.breaks <= expiry])
    times = np.unique(
        [a + (b - a) * np.linspace(0, 1, 60 * level + 1) ** (1 if a else 3) for a, b in pairwise(edges)]
    )
    value, kink = np.zeros(len(x) - 2), np.zeros(len(x) - 2)
    kink[len(kink) // 2] = 1.0
    for start, end in pairwise(times):
        scale = (
            (end - start)
            * (surface.local_vol((start + end) / 2, x) * np.exp(x))[1:-1] ** 2
            / (gaps[1:] + gaps[:-1])
        )
        below, above = scale / gaps[:-1] / 2, scale / gaps[1:] / 2
        bands = np.array([-np.roll(above, 1), 1 + below + above, -np.roll(below, -1)])
        value = 2 * solve_banded((1, 1), bands, value + scale * kink / 2) - value
    sides = [x[1:-1] <= 0, x[1:-1] >= 0]
    put, call = (CubicSpline(x[1:-1][side], value[side])(log_moneyness) for side in sides)
    return np.where(log_moneyness < 0, put, call)
