"""The mixing from the prices of trades."""

import numpy as np
import pytest

import lsv
from benchmarks.model_fit import no_touch_targets
from lsv.fitting.response import Response
from tests.cases import MODELS, codes, message, quick, skewed_market

MODEL = lsv.Heston(v0=0.04, kappa=2.0, theta=0.04, xi=0.8, rho=-0.6)
MARKET = skewed_market((0.1, 0.25, 0.5))
SMALL = quick(particles=16_384, repricing_paths=0, pricing_paths=32_768, steps_per_year=20)


def no_touch(expiry):
    return lsv.Touch(
        expiry=expiry, lower=100 - 20 * expiry**0.5, upper=100 + 16 * expiry**0.5, pays_on="no_touch"
    )


@pytest.mark.slow
def test_a_known_mixing_comes_back_from_quantlibs_prices():
    truth = lsv.calibrate(
        MARKET,
        MODEL.model_copy(update={"mixing": 0.6}),
        numerics=quick(horizon=0.25, particles=2**18, seed=1),
    )
    targets = no_touch_targets(truth, [36, 91], (200, 200, 60))
    numerics = lsv.Numerics(horizon=0.25, particles=2**16, repricing_paths=2**15, pricing_paths=2**17)
    result = lsv.calibrate(MARKET, MODEL, numerics=numerics, fit=lsv.Fit(targets=targets))
    assert result.model.mixing.values == pytest.approx([0.6] * 2, abs=0.05)
    assert result.status == "converged" and not codes(result) & {"target_missed", "target_out_of_reach"}


@pytest.mark.slow
def test_a_varying_mixing_comes_back_from_forward_starts_and_no_touches():
    model, known = MODELS["rough_bergomi"], {"times": [0.2, 0.5], "values": [0.9, 0.4]}
    trades = [no_touch(0.2), lsv.ForwardStart(start=0.4, expiry=0.5, moneyness=1, option="call")]
    numerics = SMALL.model_copy(update={"pricing_paths": 2**17})
    truth = lsv.calibrate(MARKET, model.model_dump() | {"mixing": known}, numerics=numerics)
    targets = [
        {"trade": t, "price": p.price} for t, p in zip(trades, truth.price(trades).trades, strict=True)
    ]
    result = lsv.calibrate(MARKET, model, numerics=numerics, fit={"targets": targets})
    assert result.model.mixing.times == (0.2, 0.5)
    assert result.model.mixing.values == pytest.approx(known["values"], abs=0.05)
    repriced = [trade.price for trade in result.price(trades).trades]
    assert repriced == pytest.approx([target.model_price for target in result.model_fit.targets], abs=1e-12)


@pytest.mark.slow
def test_a_price_out_of_reach_is_reported_with_the_range_and_spoils_no_other():
    trades = [no_touch(0.1), no_touch(0.6)]

    def prices(later):
        model = MODEL.model_dump() | {"mixing": {"times": [0.1, 0.6], "values": [0.5, later]}}
        return [trade.price for trade in lsv.calibrate(MARKET, model, numerics=SMALL).price(trades).trades]

    first, lowest = prices(0.0)
    targets = [lsv.Target(trade=trades[0], price=first), lsv.Target(trade=trades[1], price=0.01)]
    result = lsv.calibrate(MARKET, MODEL, numerics=SMALL, fit=lsv.Fit(targets=targets))
    met, missed = result.model_fit.targets
    assert not met.is_missed and met.mixing == pytest.approx(0.5, abs=0.1)
    assert (missed.lowest_price, missed.highest_price) == pytest.approx((lowest, prices(1.25)[1]), abs=0.01)
    assert "fit.targets[1]" in message(result, "target_out_of_reach")
    assert {"horizon_extended", "beyond_last_quote"} <= codes(result)
    assert "target_out_of_reach" in codes(result.price([no_touch(0.7)]))


def test_the_pieces_move_smoothly_with_the_prices_and_stay_level_within_their_noise():
    cubics = np.zeros((4, 2, 2))
    cubics[2] = [[0.02, 0.0], [0.03, 0.005]]
    response, start, noises = Response(cubics, np.arange(2), 1.25), np.array([0.6, 0.6]), np.full(2, 3e-4)

    def solved(prices):
        return response.solve(start, response(start) - prices, noises)

    level = response(np.array([0.5, 0.5]))
    assert solved(level + np.array([3e-4, -3e-4])) == pytest.approx([0.5, 0.5], abs=0.04)
    assert solved(response(np.array([0.4, 1.0]))) == pytest.approx([0.4, 1.0], abs=0.04)
    ladder = np.array([solved(level + np.array([0.0, shift])) for shift in np.linspace(0, 0.01, 81)])
    assert ladder[-1] == pytest.approx([0.5, 1.25], abs=0.02)
    assert np.abs(np.diff(ladder, axis=0)).max() < 0.05


def test_the_mixing_s_standard_error_is_the_price_s_noise_over_its_slope():
    """The noise is taken as 1.5 standard errors, to allow for the particles' own."""
    trade, numerics = no_touch(0.25), SMALL.model_copy(update={"horizon": 0.25})
    low, middle, high = (
        lsv.calibrate(MARKET, MODEL.model_copy(update={"mixing": mixing}), numerics=numerics)
        .price([trade])
        .trades[0]
        for mixing in (0.5, 0.7, 0.9)
    )
    fit = lsv.Fit(targets=[lsv.Target(trade=trade, price=middle.price)])
    found = lsv.calibrate(MARKET, MODEL, numerics=numerics, fit=fit).model_fit.std_errors["mixing[0]"]
    assert found == pytest.approx(1.5 * middle.std_error * 0.4 / (high.price - low.price), rel=0.25)


def test_a_later_piece_inherits_the_error_of_an_earlier_one():
    """The prices are 0.1 a and 0.2 a + 0.05 b, so a = 10 p and b = 20 q − 40 p."""
    cubics = np.zeros((4, 2, 2))
    cubics[1] = [[0.1, 0.0], [0.2, 0.05]]
    errors = Response(cubics, np.arange(2), 1.25).std_errors(np.array([0.6, 0.6]), np.array([1e-4, 3e-4]))
    assert errors == pytest.approx([10 * 1e-4, np.hypot(20 * 3e-4, 40 * 1e-4)], rel=1e-3)
