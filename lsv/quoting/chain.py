"""A market from an option chain: its curves by put-call parity, and the vols of its sound quotes."""

from dataclasses import replace

import numpy as np

from lsv.arrays import Floats
from lsv.diagnostics import InputError, Notice
from lsv.market.checks import look_like_percent
from lsv.market.curves import Curve
from lsv.market.market import Dividend, Market, MarketCurves
from lsv.market.outliers import AT_THE_MONEY, STALE, standing
from lsv.market.quotes import Quotes
from lsv.quoting.american.style import read_prices
from lsv.quoting.european.implied_vols import ImpliedVols
from lsv.quoting.european.options import FIELD, UNITS, Chain, Options
from lsv.smooth import ramp

__all__ = ["Chain", "chain_market"]

LOWEST_VOL, HIGHEST_VOL = 1e-3, 10.0
FADE = 0.5  # standard deviations in the money, at which an option with no partner no longer counts
DROPPED_SCORE = AT_THE_MONEY * STALE  # the fit gives such a quote no weight, even at the money

REASONS = {
    "expired": "they have expired",
    "duplicate": "they repeat an option, of which the tightest quote was kept",
    "crossed": "the bid is above the ask",
    "one_sided": "the bid or the ask is zero or absent",
    "exercised": "they are worth little more than their exercise, which says nothing of the vol",
    "no_vol": "no plausible vol gives their price",
    "stale": "their bid and ask lie far off the smile of the neighbouring strikes",
}


def chain_market(
    chain: Chain,
    spot: float,
    rate: float | Curve | None = None,
    dividend_yield: float | Curve | None = None,
    forwards: Curve | None = None,
    dividends: tuple[Dividend, ...] = (),
) -> Market:
    """The out-of-the-money quotes as vols, by expiry and strike; the other arguments are those of `Market`.

    Curves left as None are implied. The market's notices say what was implied, assumed and dropped.
    """
    options = Options.of(chain)
    dropped = {"expired": options.expiry <= 0, "duplicate": options.repeated & (options.expiry > 0)}
    live = ~(dropped["expired"] | dropped["duplicate"])
    dropped["crossed"] = live & (options.bid > options.ask) & (options.ask > 0)
    sound = live & options.two_sided
    if not sound.any():
        raise InputError(
            FIELD, "no live option has a bid above 0 and an ask at or above it; check the prices"
        )

    given = MarketCurves(spot, rate, dividend_yield, forwards, dividends)
    reading = read_prices(given, options[sound], chain)
    market = reading.market

    out_of_the_money, stands_in = _sides(options, market)
    dropped["one_sided"] = live & (out_of_the_money | stands_in) & ~sound & ~dropped["crossed"]
    candidates = np.flatnonzero(sound)
    vols, used = _vols(reading, out_of_the_money[sound], stands_in[sound])
    exercised = used & (reading.unexercised == 0)
    dropped["exercised"] = np.isin(np.arange(len(options)), candidates[exercised])
    used &= ~exercised
    priced = (vols[0] > LOWEST_VOL) & (vols[0] < HIGHEST_VOL) & np.isfinite(vols[2])
    if not (used & priced).any():
        raise InputError(FIELD, f"no price has an implied vol; {UNITS}")
    rows = np.flatnonzero(used & priced)
    strays = rows[look_like_percent(vols[0, rows], options.expiry[candidates[rows]])]
    if 2 * len(strays) < len(rows):  # More are a fault of units, which `Quotes` refuses.
        priced[strays] = False
    dropped["no_vol"] = np.isin(np.arange(len(options)), candidates[used & ~priced])
    candidates, vols = candidates[used & priced], vols[:, used & priced]
    expiry, strike = options.expiry[candidates], options.strike[candidates]
    half_spread = (vols[2] - vols[1]) / (2 * vols[0])
    stale = standing(expiry, np.log(strike), vols[0], half_spread).score > DROPPED_SCORE
    dropped["stale"] = np.isin(np.arange(len(options)), candidates[stale])
    try:
        quotes = Quotes(expiry[~stale], strike[~stale], *vols[:, ~stale])
    except InputError as error:
        raise InputError(FIELD, f"the prices imply vols of up to {vols[0].max():.0%}; {UNITS}") from error

    notices = [
        Notice(
            f"dropped_{reason}",
            f"Options were dropped ({chosen.sum()}) as {REASONS[reason]}. {options.describe(chosen, chain)}.",
        )
        for reason, chosen in dropped.items()
        if chosen.any()
    ]
    return replace(market, notices=(*market.notices, *notices)).with_surface(quotes)


def _sides(options: Options, market: MarketCurves) -> tuple[np.ndarray, np.ndarray]:
    """The options out of the money; and those in it where an expiry has no other on that side."""
    times, smile = np.unique(options.expiry, return_inverse=True)
    above = options.strike >= market.forward(np.maximum(times, 0.0))[smile]
    out_of_the_money = options.is_call == above
    side = 2 * smile + above
    return out_of_the_money, np.bincount(side, out_of_the_money)[side] == 0


def _vols(
    reading: ImpliedVols, out_of_the_money: np.ndarray, stands_in: np.ndarray
) -> tuple[Floats, np.ndarray]:
    """Rows of mid, bid and ask vols, and the options that give their strike's quote.

    A lone option fades out as the forward passes its strike, and so does one that is all but exercised.
    A bid below the intrinsic value has a vol of 0.
    """
    options, k = reading.options, reading.k
    puts, calls = options.paired_puts, options.paired_puts + 1
    total_vols = np.array([reading.mid_total_vols, *map(reading.total_vols, (options.bid, options.ask))])

    fading = ~(out_of_the_money | stands_in) & (total_vols[0] > 0)
    fading[puts] = fading[calls] = False
    faded = np.zeros(len(options))
    faded[fading] = ramp(np.abs(k[fading]) / total_vols[0, fading], 0.0, FADE) ** 2
    vague = 1 - (1 - faded) * reading.unexercised
    total_vols[1:] *= 1 + np.array([-vague, vague])
    return total_vols / np.sqrt(options.expiry), out_of_the_money | stands_in | (fading & (faded < 1))
