"""The curves of an American chain. They and the early exercise premiums depend on each other."""

from dataclasses import replace

import numpy as np

from lsv.arrays import Floats
from lsv.checkpoints import checkpoint
from lsv.diagnostics import InputError, Notice, rounded
from lsv.market.black import vega
from lsv.market.market import MarketCurves
from lsv.quoting.american.implied_vols import AmericanVols
from lsv.quoting.american.sensitivities import Sensitivities
from lsv.quoting.european.carry import curve_through, imply_carry, imply_rate_from_forwards
from lsv.quoting.european.implied_vols import ImpliedVols
from lsv.quoting.european.options import FIELD, Chain
from lsv.quoting.european.parity import Pairs

FIRST_RATE = 0.03  # Not 0, where a put's premium sets in and its slope says nothing.
MAX_EXPIRIES = 400
# The rounds that begin by updating the sensitivities, and the most strikes and expiries that they take from
# then on. The early ones only find where to make the last update, which takes every option.
EARLY_UPDATES, LAST_UPDATE = {0: (40, 8), 1: (40, 8), 3: (40, MAX_EXPIRIES)}, 5
MAX_ROUNDS, MEMORY = 24, 8
# Steps in the log forwards and discount factors. The first is in units of the expiry's total vol.
SETTLED, UNSETTLED = 1e-6, 1e-4
DOUBT_MATTERS = 0.002  # in vol


def read_american(given: MarketCurves, european: ImpliedVols, chain: Chain) -> AmericanVols:
    """Newton's method on each expiry's parity, with Anderson's acceleration for what links the expiries."""
    options, times = european.options, np.unique(european.options.expiry)
    if len(times) > MAX_EXPIRIES:
        raise InputError(FIELD, f"has {len(times)} expiries; an American chain may have up to {MAX_EXPIRIES}")
    market = replace(given, rate=FIRST_RATE) if given.rate is None else given
    if not given.dividends and given.dividend_yield is None:
        market = replace(market, forwards=european.market.forwards)
    sensitivities = Sensitivities.of(given, ImpliedVols(market, options), options.thinned(*EARLY_UPDATES[0]))
    reading = sensitivities.reading
    states: list[Floats] = []
    steps: list[Floats] = []
    for done in range(MAX_ROUNDS):
        checkpoint()
        if done and done in (*EARLY_UPDATES, LAST_UPDATE):
            chosen = options.thinned(*EARLY_UPDATES[done]) if done in EARLY_UPDATES else options
            sensitivities = Sensitivities.of(given, reading, chosen, sensitivities)
            reading = sensitivities.reading
        times = reading.table.smiles.times
        implied = _implied(given, reading, sensitivities.pairs(reading), chain)
        state = _state(reading.market, times)
        step = _state(implied, times) - state
        scales = np.tile(reading.table.smiles.scales, 2)
        if done >= LAST_UPDATE:
            if np.abs(step / scales).max() < SETTLED:
                break
            states, steps = [*states[-MEMORY:], state], [*steps[-MEMORY:], step]
            step = _accelerated(np.array(states), np.array(steps))
        if step.any():
            limit = scales / 2
            reading = reading.on(_market(given, times, state + limit * np.tanh(step / limit)))
    return reading.on(implied).with_notices(*_notices(sensitivities, np.abs(step).max(), given))


def _implied(given: MarketCurves, reading: AmericanVols, pairs: Pairs, chain: Chain) -> MarketCurves:
    if given.rate is None and given.dividend_yield is not None and len(pairs.strike):
        return imply_rate_from_forwards(given, reading.market, pairs, chain)
    return imply_carry(given, reading.without_premiums, pairs, chain)


def _notices(sensitivities: Sensitivities, last_step: float, given: MarketCurves) -> list[Notice]:
    reading, timing = sensitivities.reading, sensitivities.timing_doubts
    scales = reading.table.smiles.scales[reading.smile]
    near = np.abs(reading.k) < scales
    per_vol = reading.discount * reading.forward * np.sqrt(reading.options.expiry) * vega(reading.k, scales)
    notices = []
    if (in_vol := np.max(timing[near] / per_vol[near], initial=0.0)) > DOUBT_MATTERS:
        message = (
            "The forwards imply dividends, which were taken as paid evenly between the expiries. Early "
            f"exercise depends on their dates, by about {rounded(1e4 * in_vol, 2)} bp of vol near the money; "
            f"list them in market.dividends{', and give market.rate' if given.rate is None else ''}."
        )
        notices.append(Notice("undated_dividends", message))
    spot_vol_share, within = (
        reading.weights * reading.unexercised * sensitivities.spot_vol_doubts,
        np.abs(reading.k) < 2 * scales,
    )
    if (in_vol := np.max(spot_vol_share[within] / per_vol[within], initial=0.0)) > DOUBT_MATTERS:
        message = (
            "Early exercise before a large cash dividend depends on whether the vol acts on that cash. The "
            f"prices do not settle it, which leaves some vols in doubt by about {rounded(1e4 * in_vol, 2)} "
            "bp. Calls and puts of later expiries would narrow that."
        )
        notices.append(Notice("doubtful_premiums", message))
    if last_step > UNSETTLED:
        missing = "market.rate" if given.rate is None else "market.dividends, or market.forwards"
        message = (
            f"The curves and the early exercise premiums did not settle: they still move by {last_step:.2%}. "
            f"Give {missing}."
        )
        notices.append(Notice("unsettled_curves", message))
    return notices


def _state(market: MarketCurves, times: Floats) -> Floats:
    return np.log(np.append(market.discount(times), market.spot / market.forward(times)))


def _market(given: MarketCurves, times: Floats, state: Floats) -> MarketCurves:
    """The given curves, and the state's for the others."""
    rate, forwards = (curve_through(times, logs) for logs in np.split(state, 2))
    market = replace(given, rate=rate) if given.rate is None else given
    if given.forwards is None and given.dividend_yield is None:
        market = replace(market, forwards=forwards)
    return market


def _accelerated(states: Floats, steps: Floats) -> Floats:
    """Anderson's step: to the mix of the recent states whose own step would be least."""
    moves, changes = np.diff(states, axis=0), np.diff(steps, axis=0)
    normal = changes @ changes.T
    mix = np.linalg.solve(normal + np.diag(1e-6 * np.diag(normal) + 1e-30), changes @ steps[-1])
    return steps[-1] - mix @ (moves + changes)
