"""What must hold under any calibrated model."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lsv
from gpu_kernels.cpu.backend import CpuBackend
from lsv.calibration.results import inputs_and_model
from lsv.pricing import monte_carlo
from lsv.pricing.stops import lay_out_trades
from lsv.runs.price import resolve_on
from tests.cases import MODELS, quick, skewed_market
from tests.pricing.cases import (
    MIXED,
    PATHS,
    assert_log_contract,
    black_scholes,
    calibrated,
    estimates,
    heston,
    values,
)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "watch", [{"lower": 85}, {"lower": 80, "upper": 120}, {"upper": 110, "monitoring": [0.3, 1]}]
)
def test_in_and_out_add_up(name, watch):
    option = {"expiry": 1, "strike": 98, "option": "call"}
    trades = [
        *(lsv.Barrier(knock=knock, **option, **watch) for knock in ("in", "out")),
        *(lsv.Touch(expiry=1, pays_on=event, **watch) for event in ("touch", "no_touch")),
        lsv.European(**option),
        lsv.European(**option | {"option": "put"}),
    ]
    prices, _ = values(calibrated(name), trades, paths=2**13)
    assert prices.min() > 0.05
    knock_in, knock_out, touch, no_touch, call, put = prices
    expected = [call, np.exp(-0.03), 100 * np.exp(-0.01) - 98 * np.exp(-0.03)]
    assert_allclose([knock_in + knock_out, touch + no_touch, call - put], expected, rtol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_the_variance_swap_is_the_log_contract_and_the_quotes_reprice(name):
    result = calibrated(name)
    assert_log_contract(result, 1.0, 100 * np.exp(0.02), PATHS)
    quotes, market = result.repricing.quotes, result.dynamics.market
    sides = np.where(quotes.strike < market.forward(quotes.expiry), "put", "call")
    trades = [
        lsv.European(expiry=t, strike=s, option=o)
        for t, s, o in zip(quotes.expiry, quotes.strike, sides, strict=True)
    ]
    pure = values(result, trades)[0] / market.discount(quotes.expiry) / market.forward(quotes.expiry)
    assert_allclose(market.implied_vol(quotes.expiry, quotes.strike, pure), quotes.vol, atol=2e-3)


@pytest.mark.slow
def test_standard_errors_match_the_spread_across_seeds():
    runs = np.array([values(calibrated("heston"), MIXED, paths=2**11, seed=seed) for seed in range(80)])
    ratios = runs[:, 0].std(axis=0, ddof=1) / np.sqrt(np.mean(runs[:, 1] ** 2, axis=0))
    assert (np.abs(ratios - 1) < 0.36).all() and abs(ratios.mean() - 1) < 0.15


def test_one_answer_on_any_number_of_threads_and_in_any_number_of_turns(monkeypatch):
    result = calibrated("rough_bergomi")
    one, three = (estimates(result, MIXED, backend=CpuBackend(n), paths=10_001).batches for n in (1, 3))
    monkeypatch.setattr(monte_carlo, "MOST_ROWS", 4)
    assert np.array_equal(one, three) and np.array_equal(one, estimates(result, MIXED, paths=10_001).batches)


@pytest.mark.slow
def test_numpy_gives_the_same_prices(monkeypatch):
    monkeypatch.setattr("lsv.pricing.engine.FEWEST_BATCHES", 6)  # NumPy's time goes with their number.
    market = replace(skewed_market(), dividends=(lsv.Dividend(0.5, proportional=0.03),))
    rates = lsv.HullWhite(kappa=0.1, sigma=0.02, rho_spot=0.3)
    result = lsv.calibrate(market, MODELS["heston"], rates, quick(repricing_paths=0, steps_per_year=10))
    (cpu, errors), (numpy, _) = (values(result, MIXED, 2**11, backend=name) for name in ("cpu", "numpy"))
    assert (np.abs(cpu - numpy) < 0.02 * errors).all()


def test_a_bump_of_one_expiry_moves_no_step_but_an_earnings_date_keeps_its_short_ones():
    def steps(vols):
        market = lsv.Market(100, lsv.Quotes([0.02, 0.025, 1.0], 100, vols))
        result = lsv.calibrate(market, lsv.LocalVol(), None, lsv.Numerics(particles=100, repricing_paths=0))
        model, trades = inputs_and_model(result)[1], resolve_on(result, MIXED[:1]).trades
        times = lay_out_trades(model, trades, model).times
        grids = times, model.fine_times()
        return times, *(np.diff(own[(own >= 0.02) & (own <= 0.025)]).max() for own in grids)

    (times, taken, fine), (bumped, *_) = steps([0.2, 0.2, 0.2]), steps([0.2, 0.2, 0.201])
    assert np.array_equal(times, bumped) and taken > 1.5 * fine
    _, taken, fine = steps([0.2, 1.5, 0.25])
    assert taken < 1.01 * fine


def test_a_bumped_spot_leaves_levels_where_they_were_and_shares_the_noise():
    """Under a constant vol, a spot that is 2% up prices as levels that are 2% down do."""
    base, bumped = (black_scholes(0.2, 1.0, spot=spot) for spot in (100.0, 102.0))

    def trades(scale):
        note = {"observations": [0.5, 1], "call_level": 1, "coupon": 0.05, "protection_level": 0.8}
        return [
            lsv.Autocall(reference=None if scale == 1 else 100 * scale, **note),
            lsv.Touch(expiry=1, lower=85 * scale, upper=120 * scale, pays_on="no_touch"),
        ]

    moved = estimates(base, trades(1), bumped)
    assert_allclose(moved.batches, estimates(base, trades(1 / 1.02)).batches, atol=3e-4)
    near = [lsv.Touch(expiry=1, upper=101, pays_on="no_touch")]
    assert estimates(base, near, bumped).mean == 0 < estimates(base, near).mean


@pytest.mark.slow
def test_memory_grows_with_neither_fixings_nor_paths():
    result = black_scholes(0.2, 1.0)

    def peak(fixings, paths):
        trades = [lsv.Asian(fixings=np.linspace(0, 1, fixings), strike=100, option="call")]
        tracemalloc.start()
        estimates(result, trades, backend=CpuBackend(1), paths=paths)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2, 100)
    assert peak(300, 2**18) < 1.2 * peak(3, 2**18)
    assert peak(3, 2**21) < 1.2 * peak(3, 2**20)


def test_progress_rises_and_can_cancel():
    seen = []

    def progress(stage, done):
        seen.append((stage, done))
        if done > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrated("heston").price(MIXED, paths=1000, progress=progress)
    assert seen == sorted(seen) and seen[-1][0] == "pricing" and len(seen) > 10


@pytest.mark.parametrize("backend", ["cpu", pytest.param("numpy", marks=pytest.mark.slow)])
def test_a_path_whose_variance_is_absorbed_at_zero_survives(backend, monkeypatch):
    monkeypatch.setattr("lsv.pricing.engine.FEWEST_BATCHES", 2)  # NumPy's time goes with their number.
    result = heston((0.01, 0, 0.01, 2, -0.7), 0.1)
    assert (next(result.simulate([0.1], 1000)).variance == 0).mean() > 0.8
    (price,), _ = values(
        result, [lsv.Touch(expiry=0.1, lower=1, upper=1e4, pays_on="no_touch")], 128, backend=backend
    )
    assert price == pytest.approx(1, abs=1e-3)
