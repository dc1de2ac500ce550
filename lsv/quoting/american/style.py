"""Whether a chain is read as European or American, and what its prices say about that."""

from dataclasses import replace

import numpy as np

from lsv.arrays import Floats
from lsv.diagnostics import InputError, Notice
from lsv.market.market import MarketCurves
from lsv.quoting.american.curves import read_american
from lsv.quoting.american.exercise import exercise_values
from lsv.quoting.american.implied_vols import AmericanVols
from lsv.quoting.european.carry import check_units, imply_carry
from lsv.quoting.european.implied_vols import ImpliedVols
from lsv.quoting.european.options import Chain, Options
from lsv.quoting.european.parity import Pairs, line_misses

FIELD = "market.surface.exercise"
FEWEST_PAIRS, FEWEST_PINNED = 5, 3
TICK = 1e-4  # of the spot: what rounding may do to a price
BETTER = 0.7  # the American reading's misses of parity over the European's


def read_prices(given: MarketCurves, options: Options, chain: Chain) -> ImpliedVols:
    """`options` are live, two-sided and distinct."""
    pairs = options.pairs()
    check_units(pairs)
    european = ImpliedVols(imply_carry(given, options, pairs, chain), options)
    if chain.american:
        return _noted(read_american(given, european, chain), "The options are American.")
    bent, broken = _bent_expiries(pairs, given.spot)
    pinned = any(_pinned_to_exercise(european, time) for time in pairs.times[pairs.counts < FEWEST_PAIRS])
    if _trades_below_exercise(options, given.spot):
        return european
    if chain.american is None:
        european = european.with_notices(_assumed_european(pairs))
    if not (bent.any() or pinned):
        return european
    try:
        american = read_american(given, european, chain)
    except InputError:
        american = None
    sign = (
        "call minus put bends away from the line of put-call parity"
        if bent.any()
        else "options deep in the money trade at their exercise value"
    )
    if american is not None and (not bent.any() or _explains(american, pairs, bent)):
        if chain.american is None:
            return _noted(
                american, f"The options were taken as American, since {sign}; {FIELD} overrules that."
            )
    elif not (broken.any() or pinned):
        return european
    message = (
        f"The options were read as European, but {sign}, as with early exercise. If they are American, the "
        f'vols and the implied curves are wrong: set {FIELD} to "american", and list any market.dividends.'
    )
    # The given forwards are not what is at fault.
    kept = [
        notice
        for notice in european.market.notices
        if notice.code not in ("forward_mismatch", "assumed_european")
    ]
    return ImpliedVols(
        replace(european.market, notices=(*kept, Notice("american_as_european", message))), options
    )


def _assumed_european(pairs: Pairs) -> Notice:
    """Noise can hide a short expiry's premiums, and without pairs nothing shows them."""
    could_show = pairs.counts.max() >= FEWEST_PAIRS
    reason = (
        "their prices show no early exercise"
        if could_show
        else "too few strikes have a call and a put to tell"
    )
    message = (
        f"The options were taken as European, as {reason}. Those on single stocks and funds are mostly "
        f'American; set {FIELD} to "american" or "european".'
    )
    return Notice("assumed_european", message, "note" if could_show else "warning")


def _noted(reading: AmericanVols, message: str) -> AmericanVols:
    """With a word on how much the premiums came to."""
    outside = (reading.intrinsic == 0) & (reading.mid_total_vols > 0)
    part = np.max(reading.premiums[outside] / reading.options.mid[outside], initial=0.0)
    message += f" The early exercise premium was taken out: up to {part:.1%} of a price out of the money."
    return reading.with_notices(Notice("early_exercise", message))


def _bent_expiries(pairs: Pairs, spot: float) -> tuple[np.ndarray, np.ndarray]:
    """Where parity's misses of a line run on from strike to strike, as noise and stale quotes do not.

    And those of them where a quarter of the misses are beyond the spreads.
    """
    misses, everyone = line_misses(pairs, pairs.difference), np.ones(len(pairs.strike))
    typical = np.hypot(pairs.mean(np.abs(misses), everyone), TICK * spot / 5)
    scaled = np.clip(misses / typical[pairs.smile], -1, 1)
    runs = pairs.mean(scaled * np.roll(scaled, 1) * (np.diff(pairs.smile, prepend=-1) == 0), everyone)
    bent = (pairs.counts >= FEWEST_PAIRS) & (runs > 0.1)
    beyond = pairs.total((np.abs(misses) > pairs.half_spread + TICK * spot).astype(float))
    return bent, bent & (beyond >= np.maximum(pairs.counts / 4, 4))


def _explains(american: AmericanVols, pairs: Pairs, bent: np.ndarray) -> bool:
    """Whether parity is much straighter once the premiums are out, in most of the bent expiries."""
    before, after = (
        pairs.total(np.abs(line_misses(pairs, values)) / np.sqrt(pairs.half_spread))[bent]
        for values in (pairs.difference, american.parity_misses)
    )
    return bool(np.mean(after < BETTER * before) >= 0.5)


def _payoffs(options: Options, spot: float) -> Floats:
    return np.where(options.is_call, 1, -1) * (spot - options.strike)


def _trades_below_exercise(options: Options, spot: float) -> bool:
    """Whether many options are offered below their exercise value, by more than a late spot would explain."""
    values = _payoffs(options, spot)
    return bool(np.sum(options.ask < values - 0.005 * spot) > 0.1 * np.sum(values > 0))


def _pinned_to_exercise(european: ImpliedVols, expiry: float) -> bool:
    """Whether the expiry's deepest options trade at their exercise value, well above a European's floor."""
    market, options = european.market, european.options.at(expiry)
    values = exercise_values(market, options)
    floors = market.discount(expiry) * _payoffs(options, float(market.forward(expiry)))
    slack = (options.ask - options.bid) / 2 + TICK * market.spot
    pinned = (np.abs(options.mid - values) < slack) & (values - np.maximum(floors, 0.0) > 5 * slack)
    deepest = pinned[options.is_call][:FEWEST_PINNED], pinned[~options.is_call][-FEWEST_PINNED:]
    return any(side.sum() == FEWEST_PINNED for side in deepest)
