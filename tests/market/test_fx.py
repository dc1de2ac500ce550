from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq

from benchmarks import strangles
from lsv.diagnostics import InputError
from lsv.market.curves import Curve
from lsv.market.market import Market
from lsv.quoting.fx import Conventions, Smile, Wing, fx_quotes
from lsv.surface.fit import fit_surface
from schemas import parse_request
from schemas.examples import load_example
from tests.market.chains import black

SPOT, DOMESTIC, FOREIGN = 90.72, 0.0171, 0.0294
DELTA_TYPES = {
    ("spot", False): ql.DeltaVolQuote.Spot,
    ("forward", False): ql.DeltaVolQuote.Fwd,
    ("spot", True): ql.DeltaVolQuote.PaSpot,
    ("forward", True): ql.DeltaVolQuote.PaFwd,
}
ATM_TYPES = {"delta_neutral": ql.DeltaVolQuote.AtmDeltaNeutral, "forward": ql.DeltaVolQuote.AtmFwd}


def forward(t):
    return SPOT * np.exp((DOMESTIC - FOREIGN) * t)


def quotes_of(*smile):
    return fx_quotes([Smile(*smile)], SPOT, forward, Curve.flat(DOMESTIC))


def calculator(side, kind, t, vol):
    option = ql.Option.Call if side > 0 else ql.Option.Put
    discounts = np.exp(-DOMESTIC * t), np.exp(-FOREIGN * t)
    return ql.BlackDeltaCalculator(option, DELTA_TYPES[kind], SPOT, *discounts, vol * np.sqrt(t))


def strangle(kind, t, delta, vol):
    """The strikes of the put and the call at one vol."""
    return np.array([calculator(side, kind, t, vol).strikeFromDelta(side * delta) for side in (-1, 1)])


def strangle_error_bp(t, strikes, vols, quoted):
    """The one vol that gives the strangle's price at `vols`, less the quoted one."""

    def price(at):
        calls, puts = black(forward(t), strikes, at * np.sqrt(t))
        return puts[0] + calls[1]

    return 1e4 * (brentq(lambda vol: price(vol) - price(vols), 0.01, 2) - quoted)


def vols_at(quotes, vols, t, strikes):
    rows = [np.argmin(np.abs(quotes.strike - strike) + 1e3 * np.abs(quotes.expiry - t)) for strike in strikes]
    assert quotes.strike[rows] == pytest.approx(strikes, rel=1e-7)
    return vols[rows]


@pytest.mark.parametrize(("kind", "atm", "t"), list(product(DELTA_TYPES, ATM_TYPES, [1 / 365, 0.5, 5])))
def test_strikes_match_quantlib(kind, atm, t):
    wings = (Wing(0.25, -0.02, 0.004), Wing(0.05, -0.05, 0.02), Wing(0.1, -0.04, 0.013))
    quotes = quotes_of(t, 0.15, wings, Conventions(*kind, atm, "smile"))
    vols = [0.195, 0.183, 0.164, 0.15, 0.144, 0.143, 0.145]
    strikes = [
        calculator(delta, kind, t, vol).strikeFromDelta(delta)
        if delta
        else calculator(1, kind, t, vol).atmStrike(ATM_TYPES[atm])
        for delta, vol in zip([-0.05, -0.1, -0.25, 0, 0.25, 0.1, 0.05], vols, strict=True)
    ]
    assert quotes.vol == pytest.approx(vols)
    assert quotes.strike == pytest.approx(strikes, rel=1e-8)


@pytest.mark.parametrize("kind", DELTA_TYPES)
@pytest.mark.parametrize(
    ("t", "atm", "wings"),
    [
        (1 / 52, 0.07, [Wing(0.25, 0.0, 0.002)]),
        (1.0, 0.2, [Wing(0.25, 0.08, 0.01), Wing(0.1, 0.16, 0.035)]),
        (5.0, 0.12, [Wing(0.35, -0.015, 0.001), Wing(0.25, -0.027, 0.003), Wing(0.1, -0.055, 0.014)]),
    ],
)
def test_a_market_strangle_smile_meets_every_quote(kind, t, atm, wings):
    quotes = quotes_of(t, atm, wings, Conventions(*kind, "delta_neutral", "market"))
    points = list(zip(quotes.strike, quotes.vol, strict=True))
    deltas = {
        side: np.array([calculator(side, kind, t, vol).deltaFromStrike(strike) for strike, vol in points])
        for side in (-1, 1)
    }
    assert quotes.vol[np.argmin(np.abs(deltas[1] + deltas[-1]))] == pytest.approx(atm)
    for wing in wings:
        strikes = strangle(kind, t, wing.delta, atm + wing.butterfly)
        vols = vols_at(quotes, quotes.vol, t, strikes)
        assert abs(strangle_error_bp(t, strikes, vols, atm + wing.butterfly)) < 0.01
        put, call = (quotes.vol[np.argmin(np.abs(deltas[side] - side * wing.delta))] for side in (-1, 1))
        assert call - put == pytest.approx(wing.risk_reversal, abs=1e-9)


def test_usdjpy_strangles_reprice_on_the_fitted_surface():
    document = load_example("usdjpy_heston")
    market = parse_request(document).to_market()
    fitted, errors = fit_surface(market).vols, []
    for t, smile in zip(
        np.unique(market.surface.expiry), document["market"]["surface"]["smiles"], strict=True
    ):
        for wing in smile["wings"]:
            quoted = smile["atm"] + wing["butterfly"]
            strikes = strangle(("spot" if t <= 1 else "forward", True), t, wing["delta"], quoted)
            errors.append(strangle_error_bp(t, strikes, vols_at(market.surface, fitted, t, strikes), quoted))
    assert np.abs(errors).max() < 1


STEEP = Smile(
    1.0,
    0.23,
    (Wing(0.25, 0.12, 0.022), Wing(0.1, 0.23, 0.075)),
    Conventions("forward", True, "delta_neutral", "market"),
)


def steeper(factor):
    wings = tuple(replace(wing, risk_reversal=factor * wing.risk_reversal) for wing in STEEP.wings)
    return replace(STEEP, wings=wings)


def test_strangles_too_steep_for_a_spline_reprice_on_the_fitted_surface():
    quotes = fx_quotes([STEEP], SPOT, forward, Curve.flat(DOMESTIC))
    fitted = fit_surface(Market(SPOT, quotes, DOMESTIC, FOREIGN)).vols
    assert fitted == pytest.approx(quotes.vol, abs=2e-4)
    for wing in STEEP.wings:
        quoted = STEEP.atm + wing.butterfly
        strikes = strangle(("forward", True), 1.0, wing.delta, quoted)
        assert abs(strangle_error_bp(1.0, strikes, vols_at(quotes, quotes.vol, 1.0, strikes), quoted)) < 0.01


def test_the_quotes_of_harsh_mixtures_are_met_without_arbitrage():
    for smile in islice(strangles.harsh_smiles(1), 15):
        quotes = strangles.quotes_of(smile)
        assert strangles.worst_miss(smile, quotes) < 1e-6
        assert not strangles.has_arbitrage(quotes)


def test_the_spline_gives_way_to_the_mixture_without_a_jump():
    smiles = [steeper(factor) for factor in np.linspace(0.92, 0.98, 17)]
    found = [strangles.quotes_of(smile) for smile in smiles]
    assert max(map(strangles.worst_miss, smiles, found)) < 1e-6
    vols = np.array([quotes.vol for quotes in found])
    fine, coarse = (np.abs(np.diff(vols[::stride], 2, axis=0)).max() for stride in (1, 2))
    assert fine < coarse / 2.8


def test_strangles_are_refused_only_if_no_distribution_meets_them():
    sharp = replace(STEEP, atm=0.08, wings=(Wing(0.25, 0.0608, 0.0061), Wing(0.1, 0.131, 0.0139)))
    quotes = strangles.quotes_of(sharp)  # No mixture of the product's lognormals meets these.
    assert strangles.worst_miss(sharp, quotes) < 1e-6 and not strangles.has_arbitrage(quotes)
    with pytest.raises(InputError, match=r"allow arbitrage.*negative probability"):
        strangles.quotes_of(replace(STEEP, wings=(Wing(0.25, -0.5, 0.003),)))


def test_a_smile_may_be_only_its_at_the_money_vol():
    quotes = quotes_of(1.0, 0.1, (), Conventions("spot", True, "forward", "market"))
    assert (quotes.strike.item(), quotes.vol.item()) == pytest.approx((forward(1.0), 0.1))


@pytest.mark.parametrize(
    ("t", "atm", "wings", "words"),
    [
        (1, 0.1, [Wing(0.25, -0.5, 0.003)], "25-delta call would have a vol of -0.147"),
        (30, 0.5, [Wing(0.25, 0, 0)], "no strike gives a 25-delta call"),
        (1, 0.1, [Wing(0.25, 0, 0), Wing(0.25, 0, 0.01)], "twice"),
        (1, 0.1, [Wing(25, 0, 0)], "0.25"),
        (1, 0.1, [Wing(0.25, 0, 0.3), Wing(0.1, 0, 0.01)], "not in the order"),
    ],
)
def test_impossible_smiles_are_refused(t, atm, wings, words):
    with pytest.raises(InputError, match=words) as caught:
        quotes_of(t, atm, wings, Conventions("spot", True, "delta_neutral", "smile"))
    assert caught.value.field == "market.surface.smiles[0]"


def test_a_misspelt_convention_is_refused():
    with pytest.raises(InputError, match="spot or forward"):
        Conventions("Spot", True, "forward", "smile")
