"""Measured memory and work against the estimates that the service's limits rest on. Linux only.

    python -m benchmarks.costs [CASE ...]

Work is CPU time, counted in the particle-steps of a large Heston calibration that is timed in the same run.
It is set against the estimate that the request is held to before any particle moves.
"""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import schemas
from benchmarks.table import header, row
from lsv import runtime
from lsv.calibration.plan import Plan
from lsv.market import black
from lsv.reporter import Budget, Reporter
from lsv.runs.cost import Cost
from schemas.examples import load_example

Json = dict[str, Any]

MB = 2**20
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.4, "rho": -0.6}
SMALL = {"particles": 2000, "repricing_paths": 2048, "max_refinements": 0}
UNREACHABLE = {"tolerance_bp": 0.01}
TARGET = {"trade": {"type": "touch", "expiry": 1, "lower": 80, "pays_on": "no_touch"}, "price": 0.7}


class Use(NamedTuple):
    megabytes: float
    cpu_seconds: float
    planned: float
    reserve: float


def market(expiries: int = 4, strikes: int = 9, skew: float = 0.1, ex_dates: Any = ()) -> Json:
    times = np.arange(1, expiries + 1)[:, None] / expiries
    k = 0.2 * np.sqrt(times) * np.linspace(-2.5, 2.5, strikes)
    vols = 0.2 * np.exp(-skew * np.tanh(k / (0.4 * np.sqrt(times))))
    rows = np.stack(np.broadcast_arrays(times, 100 * np.exp(k), vols), axis=-1).reshape(-1, 3).tolist()
    quotes = [dict(zip(("expiry", "strike", "vol"), each, strict=True)) for each in rows]
    dividends = [{"time": float(time), "proportional": 1e-5} for time in ex_dates]
    return {"spot": 100, "surface": {"type": "quotes", "quotes": quotes}, "dividends": dividends}


def single(numerics: Json = SMALL, **shape: Any) -> Json:
    return {"market": market(**shape), "model": HESTON, "numerics": numerics}


def basket(assets: int, ex_dates: int = 0, numerics: Json = SMALL) -> Json:
    dates = np.random.default_rng(0).uniform(0.01, 1, (assets, ex_dates))
    members = [
        {"name": str(number), "weight": 1 / assets, "market": market(ex_dates=own), "model": HESTON}
        for number, own in enumerate(dates)
    ]
    matrix = (0.9 + 0.1 * np.eye(assets)).tolist()
    index = market()["surface"]
    return {"assets": members, "correlation": matrix, "index_surface": index, "numerics": numerics}


def american(expiries: int, strikes: int) -> Json:
    options = []
    for quote in market(expiries, strikes)["surface"]["quotes"]:
        expiry, strike, vol = quote.values()
        value = 100 * float(black.otm_price(np.log(strike / 100), vol * np.sqrt(expiry)))
        call, put = value + max(100 - strike, 0), value + max(strike - 100, 0)
        sides = {
            "call_bid": 0.99 * call,
            "call_ask": 1.01 * call,
            "put_bid": 0.99 * put,
            "put_ask": 1.01 * put,
        }
        options.append({"expiry": expiry, "strike": strike} | sides)
    surface = {"type": "chain", "options": options, "exercise": "american"}
    return single() | {"market": {"spot": 100, "surface": surface}}


def steep() -> Json:
    strikes = np.linspace(60, 160, 41)
    vols = [(0.3 + 0.2 * np.sin(strikes / 2)).tolist()] * 2
    surface = {"type": "local_vol", "times": [0.5, 1], "strikes": strikes.tolist(), "vols": vols}
    return single(SMALL | {"particles": 30_000}) | {"market": {"spot": 100, "surface": surface}}


def large_local_vol(size: int) -> Json:
    times, strikes = np.linspace(1, size, size) / size, np.linspace(50, 200, size)
    vols = (0.2 + 0.01 * times[:, None] - 0.05 * np.log(strikes / 100)).round(4).tolist()
    surface = {"type": "local_vol", "times": times.tolist(), "strikes": strikes.tolist(), "vols": vols}
    return single() | {"market": {"spot": 100, "surface": surface}}


def scenarios(count: int) -> Json:
    return {"scenarios": [{"name": str(n), "vol_shift": 1e-4 * (n + 1)} for n in range(count)]}


def touches(count: int) -> Json:
    levels = np.linspace(70, 95, count).tolist()
    return {
        "trades": [{"type": "touch", "expiry": 1, "lower": level, "pays_on": "no_touch"} for level in levels]
    }


def book(calls: int = 0, fixings: int = 0, paths: int = 100, **terms: Any) -> Json:
    strikes, times = np.linspace(80, 120, calls).tolist(), np.linspace(0, 1, fixings).tolist()
    trades = [{"type": "european", "expiry": 1, "strike": strike} for strike in strikes]
    trades += [{"type": "asian", "fixings": times, "strike": 100}] * bool(fixings)
    return {
        "trades": [trade | {"option": "call"} | terms for trade in trades],
        "numerics": SMALL | {"pricing_paths": paths},
    }


def running() -> Json:
    """Notes that were watched daily for two years."""
    days = (np.arange(-500, 250) / 250).tolist()
    note = {"type": "autocall", "observations": days[124::125], "call_level": 1, "coupon": 0.02}
    note |= {"protection_level": 0.6, "protection_monitoring": days}
    trades = [note | {"reference": 110 + number / 10} for number in range(300)]
    return single() | book() | {"trades": trades, "history": [{"times": days[:500], "values": [95] * 500}]}


def bermudans(count: int, dates: int, paths: int) -> Json:
    times = np.linspace(0, 1, dates + 1)[1:].tolist()
    trade = {"type": "bermudan", "exercise_times": times, "option": "put"}
    return book(paths=paths) | {"trades": [trade | {"strike": 95 + number} for number in range(count)]}


REFERENCE = single({"particles": 2**19, "repricing_paths": 2**19, "max_refinements": 0})
CASES: dict[str, Callable[[], Json]] = {
    "small": single,
    "default": lambda: load_example("sx5e_heston"),
    "particles": lambda: single(SMALL | {"particles": 2 * 10**6}),
    "numpy": lambda: single(SMALL | {"particles": 50_000, "backend": "numpy"}),
    "rough": lambda: (
        load_example("paper_rough_nu380") | {"numerics": {"particles": 50_000, "repricing_paths": 16_384}}
    ),
    "rows": lambda: single(SMALL | {"steps_per_year": 5000}),
    "ex_dates": lambda: single(ex_dates=np.linspace(0.001, 0.999, 2000)),
    "expiries": lambda: single(expiries=300),
    "strikes": lambda: single(expiries=10, strikes=2000),
    "quotes": lambda: single(expiries=100, strikes=1000),
    "refinements": lambda: single({"particles": 20_000} | UNREACHABLE),
    "refined_quotes": lambda: single(SMALL | UNREACHABLE | {"max_refinements": 3}, expiries=40, strikes=50),
    "steep": steep,
    "steep_greeks": lambda: (
        steep() | touches(2) | {"numerics": SMALL | {"pricing_paths": 2**14}, "greeks": ["delta"]}
    ),
    "large_local_vol": lambda: large_local_vol(1500),
    "american": lambda: american(30, 50),
    "american_strikes": lambda: american(6, 2000),
    "fit_heston": lambda: single(expiries=10, strikes=2000) | {"model": {"type": "heston"}, "fit": {}},
    "fit_bergomi": lambda: single(expiries=8, strikes=2000) | {"model": {"type": "bergomi_2f"}, "fit": {}},
    "fit_targets": lambda: single(SMALL | {"pricing_paths": 2**16}) | {"fit": {"targets": [TARGET]}},
    "scenarios": lambda: single(ex_dates=np.linspace(0.01, 0.99, 200)) | scenarios(20),
    "greeks": lambda: single(SMALL | {"pricing_paths": 2**16}) | touches(20) | {"greeks": ["delta", "vega"]},
    "calls": lambda: single() | book(calls=10_000, paths=2**14),
    "calls_greeks": lambda: single() | book(calls=1000, paths=1000) | {"greeks": ["delta", "vega"]},
    "touches": lambda: single() | book(paths=2**14) | touches(3000) | {"cash_flows": True},
    "fixings": lambda: single() | book(fixings=50_000),
    "rough_fixings": lambda: CASES["rough"]() | book(fixings=20_000),
    "running": running,
    "bermudans": lambda: single() | bermudans(8, 50, 2**17),
    "basket_book": lambda: basket(30) | book(10_000, 50_000, underlying="0"),
    "basket": lambda: basket(20),
    "basket_ex_dates": lambda: basket(8, 200),
}


def estimated(request: Json) -> tuple[float, float]:
    """Megabytes and particle-steps."""
    cost = schemas.parse_request(request).cost()
    return cost.memory_bytes / MB, cost.particle_steps


class Tally(Budget):
    """With no limit. It keeps the first plan."""

    plan: Plan | None = None

    def approve(self, plan: Plan) -> None:
        self.plan = self.plan or plan


def answered(body: Json) -> tuple[float, Cost]:
    """Answers a request. Returns the work that it was charged, and its estimate as it was first planned."""
    request, tally = schemas.parse_request(body), Tally()
    del body
    request.answer(Reporter(None, tally)).encode()
    return tally.spent, request.cost(tally.plan)


def measured(request: Json) -> Use:
    """In a process of its own, from the body's bytes to the reply's."""
    alone = {"LSV_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run(
        [sys.executable, "-c", "from benchmarks.costs import _answer; _answer()"],
        input=json.dumps(request).encode(),
        cwd=Path(__file__).parents[1],
        env=os.environ | alone,
        stdout=subprocess.PIPE,
        check=True,
    )
    return Use(*json.loads(run.stdout))


def _answer() -> None:
    def megabytes(field: str) -> float:
        return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024

    body = sys.stdin.buffer.read()
    runtime.warm_up(False)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    resident, began = megabytes("VmRSS"), time.process_time()
    _, cost = answered(schemas.decode_json(body))
    use = megabytes("VmHWM") - resident, time.process_time() - began
    print(json.dumps([*use, cost.particle_steps, cost.reserve]))


def main(names: list[str]) -> None:
    steps_per_second = estimated(REFERENCE)[1] / measured(REFERENCE).cpu_seconds
    print(f"{steps_per_second:.2g} particle-steps a CPU second\n")
    header(
        "Request", "MB", "Over estimate", "CPU seconds", "Over estimate", "With reserve", "Planned over first"
    )
    for name in names or CASES:
        request = CASES[name]()
        (megabytes, work), use = estimated(request), measured(request)
        done = use.cpu_seconds * steps_per_second
        ratios = done / use.planned, done / (use.planned + use.reserve), use.planned / work
        figures = use.megabytes / megabytes, use.cpu_seconds, *ratios
        row(name, f"{use.megabytes:.0f}", *(f"{figure:.2f}" for figure in figures))


if __name__ == "__main__":
    main(sys.argv[1:])
