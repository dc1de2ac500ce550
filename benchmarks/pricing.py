"""Exotic prices against QuantLib's PDE on the same leverage, and the cost of many trades against one.

python -m benchmarks.pricing [accuracy] [speed]
"""

import sys
from functools import partial
from time import perf_counter, process_time

import numpy as np

import lsv
import schemas
from benchmarks.pricers.quantlib_barriers import Mesh, Priced, converged_price
from benchmarks.table import header, row
from lsv.products.script import BaseTrade
from schemas.examples import load_example

MARKETS = {"sx5e_heston": 1.5, "heston_feller": 1.0, "usdjpy_heston": 0.8}  # the barriers' relative distance
MESH: Mesh = (800, 400, 100)


def calibrate(example: str, horizon: float | None = None) -> lsv.Calibration:
    result = schemas.parse_request(load_example(example) | {"numerics": {"horizon": horizon}}).calibrate()
    assert isinstance(result, lsv.Calibration)
    return result


def judged_trades(spot: float, width: float) -> dict[str, Priced]:
    def level(distance: float) -> float:
        return spot * float(np.exp(width * distance))

    out = partial(lsv.Barrier, expiry=1.0, strike=spot, knock="out")
    no_touch = partial(lsv.Touch, pays_on="no_touch")
    return {
        "Up-and-out call": out(option="call", upper=level(0.18)),
        "Down-and-out put": out(option="put", lower=level(-0.25)),
        "Down-and-out call": out(option="call", lower=level(-0.08)),
        "Double no-touch": no_touch(expiry=1.0, lower=level(-0.17), upper=level(0.14)),
        "Double no-touch, 73 days": no_touch(expiry=0.2, lower=level(-0.07), upper=level(0.055)),
        "Bermudan put, every 14 days": lsv.Bermudan(
            exercise_times=(np.arange(1, 27) * 14 / 365).tolist(), strike=spot, option="put"
        ),
    }


def misses_bp(example: str, mesh: Mesh) -> dict[str, tuple[float, float]]:
    """Our price less QuantLib's, and our standard error: of the notional for a touch, else of the spot."""
    result, misses = calibrate(example, 1.01), {}
    trades = judged_trades(result.curves.spot, MARKETS[example])
    for (name, trade), found in zip(trades.items(), result.price(list(trades.values())).trades, strict=True):
        bp = 1e-4 * (1.0 if isinstance(trade, lsv.Touch) else result.curves.spot)
        misses[name] = (found.price - converged_price(result, trade, mesh)) / bp, found.std_error / bp
    return misses


def accuracy() -> None:
    columns = [misses_bp(example, MESH) for example in MARKETS]
    header("Miss in bp", *(f"`{example}`" for example in MARKETS))
    for name in columns[0]:
        row(name, *("{:.1f} ± {:.1f}".format(*column[name]) for column in columns))


def mixed_trades(spot: float, count: int) -> list[BaseTrade]:
    """Of every kind, over up to a year. Four in ten have continuous barriers, and no two share a level."""
    random, trades = np.random.default_rng(0), list[BaseTrade]()
    for number in range(count):
        months = 12 if number < 10 else int(random.choice([3, 6, 9, 12]))
        expiry, monthly = months / 12, (np.arange(1, months + 1) / 12).tolist()
        strike, lower, upper = spot * random.uniform([0.9, 0.7, 1.1], [1.1, 0.9, 1.3])
        kinds = [
            lsv.Barrier(expiry=expiry, strike=strike, option="call", knock="out", upper=upper),
            lsv.Barrier(expiry=expiry, strike=strike, option="put", knock="in", lower=lower),
            lsv.Touch(expiry=expiry, lower=lower, upper=upper, pays_on="no_touch"),
            lsv.Touch(expiry=expiry, lower=lower, pays_on="touch"),
            lsv.European(expiry=expiry, strike=strike, option="call"),
            lsv.Digital(expiry=expiry, strike=strike, option="put"),
            lsv.Asian(fixings=monthly, strike=strike, option="call"),
            lsv.Autocall(
                observations=monthly[2::3],
                call_level=strike / spot,
                coupon=0.02,
                protection_level=lower / spot,
            ),
            lsv.Cliquet(fixings=monthly, local_cap=(upper / spot - 1) / 5, global_floor=0.0),
            lsv.VarianceSwap(expiry=expiry)
            if number % 20 == 9
            else lsv.ForwardStart(start=1 / 12, expiry=expiry, moneyness=strike / spot, option="put"),
        ]
        trades.append(kinds[number % len(kinds)])
    return trades


def speed() -> None:
    """The pricing alone, on a calibration that is already made. The best of three runs, taken in turn."""
    header("Market", "1 trade", "100 trades", "Ratio", "Ratio of CPU time")
    for example in ("sx5e_heston", "paper_rough_nu200"):
        result = calibrate(example, 1.0)
        books = [mixed_trades(result.curves.spot, count) for count in (1, 100)]
        one, many = np.min([[_seconds(result, book) for book in books] for _ in range(3)], axis=0)
        row(f"`{example}`", f"{one[0]:.2f} s", f"{many[0]:.2f} s", *(f"{ratio:.1f}" for ratio in many / one))


def _seconds(result: lsv.Calibration, trades: list[BaseTrade]) -> np.ndarray:
    began = np.array([perf_counter(), process_time()])
    result.price(trades)
    return np.array([perf_counter(), process_time()]) - began


if __name__ == "__main__":
    for part in sys.argv[1:] or ("accuracy", "speed"):
        {"accuracy": accuracy, "speed": speed}[part]()
