"""The discount and forward curves of a chain, implied where its market leaves them out."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_banded

from lsv.arrays import Floats
from lsv.diagnostics import InputError, Notice
from lsv.market.curves import Curve
from lsv.market.market import MarketCurves
from lsv.quoting.european.options import FIELD, UNITS, Chain, Options
from lsv.quoting.european.parity import Pairs, parity_forwards, parity_rates, seam_forward
from lsv.smooth import local_lines, ramp, soft_extreme

PLAUSIBLE_RATES, RATE_MARGIN = (-0.1, 0.6), 0.05
GOOD_RATE_ERROR = 0.0025
WORST_RATE_ERRORS = (0.015, 0.025)  # over which the implied rate fades to 0; twice that if American
DOUBTFUL_RATE_ERROR = 0.005
RATE_BANDWIDTH = 0.3  # in log time
FEWEST_PAIRS = 4
MAX_TAIL_GROWTH = 0.25
MAX_LISTED = 60


def imply_carry(market: MarketCurves, options: Options, pairs: Pairs, chain: Chain) -> MarketCurves:
    """`market` with its missing curves filled in from `options`, which are live, two-sided and distinct."""
    times = pairs.times
    forwards_given = market.forwards is not None or market.dividend_yield is not None
    if market.rate is None:
        market = _imply_rate(market, pairs, chain)
    discounts = market.discount(times)
    forwards, spreads = parity_forwards(pairs, discounts)
    if forwards_given:
        return _compare_forwards(market, times, forwards, spreads, chain)
    for index in np.flatnonzero(np.isnan(forwards)):
        smile = options.at(times[index])
        forwards[index] = seam_forward(smile.strike, smile.is_call, smile.mid / discounts[index])
    return _imply_forwards(market, times, forwards, chain)


def imply_rate_from_forwards(
    given: MarketCurves, near: MarketCurves, pairs: Pairs, chain: Chain
) -> MarketCurves:
    """With a given yield, the forwards tell the rate far better than the slope of American parity does.

    `near` is `given` with a rate close to the result.
    """
    forwards, _ = parity_forwards(pairs, near.discount(pairs.times))
    times, forwards = pairs.times[forwards > 0], forwards[forwards > 0]
    if not len(times):
        raise InputError(FIELD, f"put-call parity gives no forward; {UNITS}")
    logs = np.log(near.discount(times) * near.forward(times) / forwards)
    listed = _listing(chain, times, [f"{rate:.2%}" for rate in -logs / times])
    message = f"Zero rates were taken from parity's forwards, and are as sure as the given yield: {listed}."
    market = replace(given, rate=curve_through(times, logs))
    return _noted(market, "assumed_rate", f"{message} Give market.rate.")


def check_units(pairs: Pairs) -> None:
    """Refuses prices by the contract or in coin, and swapped columns, which would still have vols."""
    fullest = np.argmax(pairs.counts)
    if pairs.counts[fullest] < FEWEST_PAIRS:
        return
    x, y = pairs.strike[pairs.smile == fullest], pairs.difference[pairs.smile == fullest]
    time, lag = pairs.times[fullest], len(x) // 2
    fall = -np.median((y[lag:] - y[:-lag]) / (x[lag:] - x[:-lag]))
    if not np.exp(-PLAUSIBLE_RATES[1] * time) / 2 < fall < 2 * np.exp(-PLAUSIBLE_RATES[0] * time):
        remedy = "are the calls and puts swapped?" if fall < 0 else UNITS
        raise InputError(
            FIELD, f"call minus put falls by {fall:.3g} a unit of strike, not by about 1; {remedy}"
        )


def _imply_rate(market: MarketCurves, pairs: Pairs, chain: Chain) -> MarketCurves:
    """The slope of parity gives the rate at the expiries where it is sharp; the others borrow from them."""
    times, (lowest, highest) = pairs.times, PLAUSIBLE_RATES
    rates, errors = parity_rates(pairs)
    plausible = ramp(rates, lowest - RATE_MARGIN, lowest) - ramp(rates, highest, highest + RATE_MARGIN)
    errors = errors / (plausible + 1e-9) + (1 - plausible) * WORST_RATE_ERRORS[1]
    least = soft_extreme(errors, -8)
    known = 1 - float(ramp(least / (2 if pairs.exercise else 1), *WORST_RATE_ERRORS))
    if not known:
        message = (
            "Put-call parity does not determine a rate in this chain, so 0 was assumed; give market.rate."
        )
        return _noted(market, "assumed_rate", message)
    sharp = 1 - ramp(errors / np.hypot(2 * least, GOOD_RATE_ERROR), 0.6, 1.4)
    rates = known * _borrowed(times, rates, sharp)
    rates = _smoothed(times, rates) if pairs.exercise else rates
    market = replace(market, rate=curve_through(times, -times * rates))
    listed = _listing(chain, times[sharp > 0], [f"{rate:.2%}" for rate in rates[sharp > 0]])
    if known < 1:
        message = f"Put-call parity barely determines a rate, so it was drawn towards 0: {listed}."
        return _noted(market, "assumed_rate", f"{message} Give market.rate.")
    if pairs.exercise and least > DOUBTFUL_RATE_ERROR:
        message = f"Early exercise hides the rate, which the chain gives only to about {least:.1%}: {listed}."
        return _noted(market, "assumed_rate", f"{message} Give market.rate.")
    message = f"Zero rates were implied by put-call parity, and interpolated for other expiries: {listed}."
    return _noted(market, "implied_rate", message)


def _borrowed(times: Floats, values: Floats, own: Floats) -> Floats:
    """Each result is `own` × its value, plus the rest × the line between its neighbours' results."""
    if len(times) == 1:
        return values
    gaps = np.diff(times)
    earlier = np.concatenate([[0.0], gaps[1:] / (gaps[1:] + gaps[:-1]), [1.0]])
    bands = [np.roll((own - 1) * (1 - earlier), 1), np.ones(len(times)), np.roll((own - 1) * earlier, -1)]
    return solve_banded((1, 1), bands, own * values)


def _smoothed(times: Floats, rates: Floats) -> Floats:
    """By local lines in log time. An American premium depends on the rates before its expiry, so the noise
    of close expiries would feed on itself."""
    gaps = np.log(times / times[:, None]) / RATE_BANDWIDTH
    centres, means, slopes = local_lines(gaps, np.exp(-gaps * gaps / 2), rates, 1e-3)
    return means - slopes * centres


def _imply_forwards(market: MarketCurves, times: Floats, forwards: Floats, chain: Chain) -> MarketCurves:
    known = forwards > 0
    if not known.any():
        message = (
            "The chain does not determine its forwards, so the spot was grown at the rate with no dividend "
            "yield; give market.forwards or market.dividend_yield."
        )
        return _noted(market, "assumed_forwards", message)
    logs = np.log(market.spot / forwards[known])
    for index in np.flatnonzero(np.abs(logs) > 0.5 + times[known])[:1]:
        raise InputError(
            "market.spot",
            f"{market.spot:g} is far from the forward of {forwards[known][index]:g} that the options imply "
            f"at {chain.name(times[known][index])}; give the spot, strikes and prices in the same units",
        )
    listed = _listing(chain, times[known], [f"{forward:.6g}" for forward in forwards[known]])
    message = f"Forwards were implied from the calls and puts nearest the money: {listed}."
    if not known.all():
        message += f" They were interpolated at {_listing(chain, times[~known])}, which imply none."
    return _noted(replace(market, forwards=curve_through(times[known], logs)), "implied_forwards", message)


def _compare_forwards(
    market: MarketCurves, times: Floats, implied: Floats, spreads: Floats, chain: Chain
) -> MarketCurves:
    given = market.forward(times)
    apart = np.abs(implied - given) > np.maximum(2 * spreads, 1e-4 * given)
    if not apart.any():
        return market
    gaps = [
        f"{ours:.6g} against {theirs:.6g}" for ours, theirs in zip(given[apart], implied[apart], strict=True)
    ]
    message = (
        "The given forwards were used, but they differ from those of put-call parity, which puts a step in "
        f"the smile at the money: {_listing(chain, times[apart], gaps)}. To have them implied, leave out "
        "market.forwards and market.dividend_yield."
    )
    return _noted(market, "forward_mismatch", message)


def curve_through(times: Floats, logs: Floats) -> Curve:
    """Beyond the last time it goes on at the average rate, as the last interval's is mostly noise."""
    tail = logs[-1] / times[-1]
    tail += (np.sign(tail) * MAX_TAIL_GROWTH - tail) * ramp(abs(tail) / MAX_TAIL_GROWTH, 0.6, 1.2)
    return Curve(np.append(times, times[-1] + 1), np.exp(np.append(logs, logs[-1] + tail)))


def _listing(chain: Chain, times: Floats, values: list[str] | None = None) -> str:
    names = [chain.name(time) for time in times[:MAX_LISTED]]
    entries = names if values is None else [" ".join(entry) for entry in zip(names, values, strict=False)]
    return ", ".join(entries) + (f" and {len(times) - MAX_LISTED} more" if len(times) > MAX_LISTED else "")


def _noted(market: MarketCurves, code: str, message: str) -> MarketCurves:
    return replace(market, notices=(*market.notices, Notice(code, message)))
