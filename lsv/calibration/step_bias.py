"""How much of a repriced vol is the error of the repricing's own time step.

The error is of first to second order in the step. Under a rough model it has parts of lower order, so the
estimate gives its size and is not subtracted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lsv.arrays import Floats
from lsv.diagnostics import Notice, rounded
from lsv.simulation.time_grid import SAME_TIME
from lsv.simulation.vol_errors import BP, Repricing, rms

EULER_FACTOR = 8.0  # Euler's steps for the same bias as ours; see benchmarks/step_bias.py
MANY_STEPS, MANY_STEPS_A_YEAR = 2500, 1000


def with_step_bias(
    fine: Repricing, fine_times: Floats, coarse: Repricing, coarse_times: Floats, order: float = 1.0
) -> Repricing:
    """Richardson's estimate from the same leverage on two grids, as far as it stands out of their noise."""
    expiries, bias = fine.quotes.expiry, np.full(len(fine.quotes), np.nan)
    change = BP * (coarse.model_vol - fine.model_vol)
    noise = np.hypot(fine.std_error_bp, coarse.std_error_bp)
    for expiry in np.unique(expiries[np.isfinite(change) & fine.core]):
        rows = expiries == expiry
        steps = [max(np.searchsorted(times, expiry - SAME_TIME), 1) for times in (fine_times, coarse_times)]
        # An expiry's quotes share their paths, so their noise does not average out: allow for it amply.
        signal = 1 - 5 * (rms(noise[rows & fine.core]) / (rms(change[rows & fine.core]) + 1e-12)) ** 2
        bias[rows] = change[rows] * np.sqrt(max(signal, 0.0)) / max((steps[0] / steps[1]) ** order - 1, 1.0)
    return replace(fine, step_bias_bp=bias)


def observed_order(repricings: Sequence[Repricing], grids: Sequence[Floats]) -> float:
    """From 1 to 2, by three grids from fine to coarse. Noise tends to lower it."""
    fine, orders = repricings[0], np.linspace(1.0, 2.0, 11)
    near, far = (rms((other.model_vol - fine.model_vol)[fine.core]) for other in repricings[1:])
    to_near, to_far = (((len(grids[0]) - 1) / (len(grid) - 1)) ** orders - 1 for grid in grids[1:])
    return float(np.interp(np.nan_to_num(far / (near + 1e-12)), to_far / to_near, orders))


def about_fine_steps(repricing: Repricing, times: Floats, tolerance_bp: float) -> Iterator[Notice]:
    """Names the steps that Euler's scheme needs, if they are many. `times` are the repricing's."""
    bias = repricing.summary.step_bias_bp
    steps = EULER_FACTOR * (len(times) - 1) * bias / (tolerance_bp / 2)
    if steps > max(MANY_STEPS, MANY_STEPS_A_YEAR * times[-1]):
        yield Notice(
            "fine_steps_needed",
            f"Prices under this leverage converge slowly in the time step: on {len(times) - 1:,} steps the "
            f"repricing's own bias is still about {rounded(bias, 2)} bp. To come within "
            f"{rounded(tolerance_bp / 2, 2)} bp, an Euler Monte Carlo needs roughly "
            f"{rounded(steps / times[-1], 1)} steps a year, spread like the leverage's rows.",
        )
