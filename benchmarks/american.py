"""American chains against QuantLib: the errors of their vols and forwards, and the time taken."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from time import perf_counter, process_time

import numpy as np

import lsv
from benchmarks import table
from benchmarks.pricers.american import SPOT, STOCKS, Stock
from lsv.quoting.chain import chain_market
from lsv.runtime import warm_up

HESTON = lsv.Heston(v0=0.06, kappa=1.5, theta=0.06, xi=0.5, rho=-0.6)


def accuracy() -> None:
    table.header("chain", "all given: vol, bp", "forwards implied: vol, forward", "rate implied too")
    spot_model = {f"{name}, spot model": replace(s, escrowed=False) for name, s in STOCKS.items() if s.cash}
    for name, stock in (STOCKS | spot_model).items():
        chain, cells = stock.chain(), []
        for rate, dividend_yield in ((stock.rate, stock.dividend_yield), (stock.rate, None), (None, None)):
            market = chain_market(chain, SPOT, rate, dividend_yield, dividends=stock.dividends)
            vol, forward = stock.errors_bp(market)
            asks = "assumed_rate" in {notice.code for notice in market.notices}
            cells.append(
                f"{vol:.1f}" + f", {forward:.1f}" * (dividend_yield is None) + " (asks for it)" * asks
            )
        table.row(name, *cells)


def speed(name: str, stock: Stock, quotes: int) -> None:
    """Half the quotes are calls and half puts. The best of three, taken in turn."""
    days = tuple(np.unique(np.geomspace(7, 730, 25).astype(int)).tolist())
    chain = replace(stock, grid=100).chain(days, quotes // 2 // len(days))
    read = partial(chain_market, chain, SPOT, dividends=stock.dividends)
    calls = read, partial(read, stock.rate), partial(lsv.calibrate, read(stock.rate), HESTON)
    seconds = np.min([[_seconds(call) for call in calls] for _ in range(3)], axis=0)
    table.row(name, f"{quotes:,}", *(f"{cpu:.2f} ({elapsed:.2f})" for cpu, elapsed in seconds))


def _seconds(call: Callable[[], object]) -> tuple[float, float]:
    cpu, elapsed = process_time(), perf_counter()
    call()
    return process_time() - cpu, perf_counter() - elapsed


if __name__ == "__main__":
    accuracy()
    warm_up()
    table.header("25 expiries", "quotes", "rate implied, CPU s (elapsed)", "rate given", "calibration")
    for name, quotes in product(("skew", "quarterly cash"), (10_000, 20_000)):
        speed(name, STOCKS[name], quotes)
