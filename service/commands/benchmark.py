"""The cases of `lsv doctor --benchmark`: each is run on every back end, and compared with the CPU's run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from time import perf_counter
from typing import Any

import numpy as np

import lsv
from gpu_kernels.protocol import Backend
from lsv.arrays import Floats
from lsv.devices.timing import timing
from lsv.products.portfolio import TradeLike
from lsv.risk.orders import GreekName
from lsv.simulation.vol_errors import BP, rms
from schemas import parse_request
from schemas.examples import load_example

Row = dict[str, Any]

CALIBRATIONS = {"calibration": "sx5e_heston", "hybrid": "paper_rough_nu200", "basket": "basket"}
BOOK_YEARS = 1.0
GREEKS: list[GreekName] = ["delta", "gamma", "vega"]
QUICK = {"particles": 2**15, "repricing_paths": 2**15, "max_refinements": 0, "pricing_paths": 2**14}
# The rms difference between two back ends, in standard errors. Other random numbers would give about 1.4.
AGREEMENT = 1.0


@dataclass(frozen=True, eq=False)
class Figures:
    """A case's repriced core vols, prices or Greeks."""

    status: str
    stages: dict[str, float]
    values: Floats
    std_errors: Floats


def run_cases(backends: Sequence[Backend], numerics: dict[str, Any]) -> Iterator[Row]:
    """A row for each case and back end. The first back end is the reference of the others."""
    for name, case in _cases(backends[0].name, numerics):
        reference: tuple[Row, Figures] | None = None
        for backend in backends:
            row: Row = {"name": name, "backend": backend.name, "device": backend.device}
            with timing(backend) as calls:
                began = perf_counter()
                try:
                    found = case(backend.name)
                except Exception as error:  # The report must hold the other cases, whatever a device does.
                    found, row["error"] = None, f"{type(error).__name__}: {error}"
                row["seconds"] = perf_counter() - began
            row["passed"] = found is not None
            if found:
                row |= {
                    "host_share": 1 - sum(calls) / row["seconds"],
                    "stages": found.stages,
                    "status": found.status,
                }
                row["passed"] = found.status == "converged" or bool(numerics)  # Few paths may miss by noise.
                if reference:
                    row["speed_up"] = reference[0]["seconds"] / row["seconds"]
                    row["difference"] = difference(found, reference[1])
                    row["passed"] = row["passed"] and row["difference"] <= AGREEMENT
                elif backend is backends[0]:
                    reference = row, found
            yield row


def difference(found: Figures, expected: Figures) -> float:
    """The rms, in the reference's standard errors. It is infinite if a figure has been lost."""
    known = np.isfinite(expected.values)
    gaps = (found.values - expected.values)[known]
    with np.errstate(all="ignore"):  # A figure without noise must be the same.
        misses = np.where(gaps == 0, 0.0, gaps / expected.std_errors[known])
    return rms(misses) if np.isfinite(misses).all() else np.inf


def _cases(reference: str, numerics: dict[str, Any]) -> Iterator[tuple[str, Callable[[str], Figures]]]:
    @cache
    def calibrated(example: str, backend: str) -> lsv.Calibration | lsv.BasketCalibration:
        request = load_example(example)
        request["numerics"] = request.get("numerics", {}) | numerics | {"backend": backend}
        return parse_request(request).calibrate()

    def repriced(example: str, backend: str) -> Figures:
        result = calibrated(example, backend)
        parts = [result, *result.members] if result.names else [result]
        repricings = [part.repricing for part in parts if part.repricing]
        vols = np.concatenate([BP * each.model_vol[each.core] for each in repricings])
        errors = np.concatenate([each.std_error_bp[each.core] for each in repricings])
        return Figures(result.status, result.run.seconds, vols, errors)

    def priced(greeks: list[GreekName], backend: str) -> Figures:
        """On one leverage for all back ends, so that a difference is the pricing's own."""
        result = calibrated(CALIBRATIONS["calibration"], reference)
        pricing = result.price(_book(result.curves.spot), greeks, backend=backend)
        table = pricing.table()
        rows = np.isin(table["measure"], greeks or ["price"])
        return Figures(
            pricing.status, pricing.seconds, *np.array([table["value"], table["std_error"]])[:, rows]
        )

    yield from ((name, partial(repriced, example)) for name, example in CALIBRATIONS.items())
    yield "book", partial(priced, [])
    yield "greeks", partial(priced, GREEKS)


def _book(spot: float) -> list[TradeLike]:
    t, fixings = BOOK_YEARS, [BOOK_YEARS * number / 12 for number in range(1, 13)]
    return [
        lsv.European(expiry=0.9 * t, strike=1.07 * spot, option="call"),
        lsv.Digital(expiry=t, strike=0.95 * spot, option="put"),
        lsv.Barrier(expiry=t, strike=spot, option="put", knock="in", lower=0.75 * spot),
        lsv.Barrier(expiry=t, strike=spot, option="call", knock="out", upper=1.3 * spot),
        lsv.Touch(expiry=t, lower=0.7 * spot, upper=1.3 * spot, pays_on="no_touch"),
        lsv.Asian(fixings=fixings, strike=spot, option="call"),
        lsv.VarianceSwap(expiry=t),
        lsv.Autocall(observations=[t / 2, t], call_level=1, coupon=0.04, memory=True, protection_level=0.7),
        lsv.Tarf(fixings=fixings, strike=0.95 * spot, target=0.3 * spot, leverage=2),
        lsv.Bermudan(exercise_times=fixings[2::3], strike=spot, option="put"),
    ]
