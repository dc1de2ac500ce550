"""Steep smiles that are exact, and smiles with a bad quote or with arbitrage."""

import numpy as np
import pytest
from scipy.stats import poisson

import lsv
import schemas
from lsv.quoting.svi import SviSlice, svi_arbitrage, svi_quotes
from lsv.surface.fit import fit_surface
from tests.market.synthetic import mixture_vols, ssvi_market, ssvi_vol

pytestmark = pytest.mark.filterwarnings("error")

VOGT = SviSlice(1.0, a=-0.0410, b=0.1331, rho=0.3060, m=0.3586, sigma=0.4153)  # in Gatheral and Jacquier
WIDE = np.linspace(-4, 4, 1601)


def fit(expiry, k, vols, *sides):
    return fit_surface(lsv.Market(1.0, lsv.Quotes(expiry, np.exp(k), vols, *sides)))


def codes(surface):
    return {notice.code: notice.message for notice in surface.notices}


@pytest.mark.parametrize(("risk_reversal", "strangle"), [(0.0, "smile"), (0.02, "smile"), (-0.02, "market")])
def test_a_steep_five_point_fx_smile_is_met(risk_reversal, strangle):
    wings = [
        {"delta": 0.25, "risk_reversal": risk_reversal, "butterfly": 0.03 if strangle == "smile" else 0.01},
        {
            "delta": 0.1,
            "risk_reversal": 2 * risk_reversal,
            "butterfly": 0.06 if strangle == "smile" else 0.03,
        },
    ]
    surface = {
        "type": "fx",
        "conventions": {
            "delta": "forward",
            "premium_adjusted": True,
            "atm": "delta_neutral",
            "strangle": strangle,
        },
        "smiles": [{"expiry": tenor, "atm": 0.09, "wings": wings} for tenor in ("1M", "3M", "6M", "1Y")],
    }
    request = {"market": {"spot": 1.1, "rate": 0.04, "surface": surface}, "model": {"type": "local_vol"}}
    fitted = fit_surface(schemas.parse_request(request).to_market())
    assert fitted.vols == pytest.approx(fitted.quotes.vol, abs=1e-4)
    assert not fitted.notices


@pytest.mark.parametrize(("mean_jump", "low", "high", "count"), [(-0.02, -10, 2.5, 21), (0.0, -6, 5, 31)])
def test_a_two_hour_smile_with_jumps_is_met(mean_jump, low, high, count):
    expiry, jumps = 2 / 8760, np.arange(8)
    k, total_vols = (
        0.11 * expiry**0.5 * np.linspace(low, high, count),
        np.sqrt(0.11**2 * expiry + jumps * 0.015**2),
    )
    vols = mixture_vols(expiry, k, poisson.pmf(jumps, 30 * expiry), mean_jump * jumps, total_vols)
    assert fit(expiry, k, vols).vols == pytest.approx(vols, abs=3e-4)


@pytest.mark.parametrize(
    ("jump", "days", "count"), [(0.1, 1, 31), (0.1, 1, 21), (0.05, 2, 11), (0.15, 5, 45)]
)
def test_a_w_shaped_earnings_smile_is_met(jump, days, count):
    expiry, total_vol = days / 365, 0.3 * (days / 365) ** 0.5
    k = np.linspace(-1, 1, count) * (jump + 4 * total_vol)
    vols = mixture_vols(expiry, k, np.full(2, 0.5), np.array([-jump, jump]), np.full(2, total_vol))
    surface = fit(expiry, k, vols)
    assert surface.vols == pytest.approx(vols, abs=12e-4)
    assert set(codes(surface)) <= {"local_vol_spike", "high_vols"}


def test_arbitrage_in_a_wing_keeps_local_vol_under_its_ceiling_and_is_named():
    k = np.linspace(-1, 1, 21)
    vols = np.sqrt(VOGT.total_variance(k))
    surface = fit(1.0, k, vols)
    assert 4 * vols.max() < surface.local_vol(0.5, WIDE).max() <= 5 * vols.max()
    assert {"butterfly_arbitrage", "local_vol_spike"} <= set(codes(surface))
    assert surface.vols[:12] == pytest.approx(vols[:12], abs=1e-4)


@pytest.mark.parametrize("half_spread", [np.nan, 0.002])
@pytest.mark.parametrize("end", [0, -1])
def test_one_rich_wing_quote_does_not_set_the_wing(end, half_spread):
    k = np.linspace(-0.2, 0.09, 50)
    vols = ssvi_vol(1 / 12, k, atm=0.27)
    rich = vols * np.where(k == k[end], 1.12, 1.0)
    surface = fit(1 / 12, k, rich, rich - half_spread, rich + half_spread)
    without = fit(1 / 12, *(np.delete(c, end) for c in (k, vols, vols - half_spread, vols + half_spread)))
    assert surface.local_vol(0.05, WIDE) == pytest.approx(without.local_vol(0.05, WIDE), rel=0.02)
    assert codes(surface)["outlier_quotes"].count("strike") == 1
    assert f"strike {np.exp(k[end]):g}" in codes(surface)["outlier_quotes"]


def test_a_butterfly_arbitrage_among_few_quotes_is_shared_and_the_money_gives_least():
    vols = np.array([0.2, 0.23, 0.2])
    surface = fit(1.0, np.array([-0.1, 0, 0.1]), vols)
    left, money, right = surface.vols - vols
    assert money < 0 < min(left, right) and max(left, right) < 3 * min(left, right)
    assert abs(money) < max(left, right)
    assert "outlier_quotes" not in codes(surface)


def test_a_calendar_arbitrage_is_shared():
    surface = fit_surface(ssvi_market([0.5, 0.6], np.linspace(-1, 1, 5), atm=[0.25, 0.2]))
    earlier, later = (surface.vols - surface.quotes.vol).reshape(2, 5)[:, 2]
    assert 0.3 < -earlier / later < 3


@pytest.mark.parametrize("strikes", [[100], [90, 95, 100, 105, 110]])
def test_earnings_in_the_last_week_are_not_repeated(strikes):
    skew = 0.1 * np.log(100 / np.array(strikes))
    quotes = lsv.Quotes(np.array([[7], [14], [21]]) / 365, strikes, np.array([[0.3], [0.3], [0.45]]) + skew)
    surface = fit_surface(lsv.Market(100, quotes))
    assert surface.local_vol([0.05, 0.1, 1.0], 0.0) == pytest.approx([0.654, 0.3, 0.3], abs=0.01)


def test_svi_wings_are_followed_to_five_standard_deviations():
    svi = SviSlice(1.0, 0.02, 0.09, -0.5, 0.05, 0.25)
    quotes = svi_quotes([svi], np.ones_like)
    assert np.log(quotes.strike[[0, -1]]) / quotes.vol[[0, -1]] == pytest.approx([-5, 5], abs=1e-3)
    assert fit_surface(lsv.Market(1.0, quotes)).vols == pytest.approx(quotes.vol, abs=1e-4)
    assert not list(svi_arbitrage([svi]))


def test_arbitrage_in_svi_slices_is_reported():
    (butterfly,) = svi_arbitrage([VOGT])
    assert "expiry 1 has a negative density from k = 0.64" in butterfly.message
    (calendar,) = svi_arbitrage([SviSlice(1, 0.02, 0.1, -0.5, 0, 0.2), SviSlice(2, 0.06, 0.05, -0.5, 0, 0.2)])
    assert "expiry 2 lies below that of expiry 1" in calendar.message
