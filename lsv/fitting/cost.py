"""What a fit will take, known before anything large is allocated."""

from dataclasses import replace

import numpy as np

from lsv.calibration.cost import Cost
from lsv.fitting import targets as mixing
from lsv.fitting.settings import Fit
from lsv.products.portfolio import Portfolio
from lsv.risk.cost import Workload, total

# For each expiry and parameter, in particle-steps that take as long.
FOURIER_WORK, CONDITIONAL_WORK = 2e5, 1e7
WORK_PER_QUOTE, BYTES_PER_QUOTE = 1000, 3000  # the work is for each parameter
BYTES_PER_EXPIRY_PAIR = 1000  # the Jacobian by the levels of the forward variance
BYTES_PER_EXPIRY = 400_000  # and by path


def estimate_fit_cost(workload: Workload, fit: Fit | None, targets: Portfolio | None) -> Cost:
    if fit is None:
        return Cost(0.0, 0.0)
    expiries = len(np.unique(workload.expiries))
    quotes = workload.quotes / len(workload.models)
    work = sum(
        len(model.fit_ranges(0.2, 0.2))
        * (expiries * (CONDITIONAL_WORK if model.is_lognormal else FOURIER_WORK) + WORK_PER_QUOTE * quotes)
        for model in workload.models
    )
    reserve = 0.0
    if targets:
        pricing = workload.pricing(targets, (), 0)
        rounds = total(*[workload.calibration()] * (mixing.ROUNDS - 1), *[pricing] * mixing.ROUNDS)
        work, reserve = work + rounds.particle_steps, rounds.reserve
        until = replace(workload, numerics=workload.numerics.model_copy(update={"horizon": targets.horizon}))
        runs = 1 + mixing.RESPONSES * len(mixing.NODES) * len({trade.expiry for trade in targets.trades})
        work += runs * (until.scenarios(1).particle_steps + pricing.particle_steps) / mixing.DIVISOR
    memory = BYTES_PER_EXPIRY * expiries + BYTES_PER_EXPIRY_PAIR * expiries**2 + BYTES_PER_QUOTE * quotes
    return Cost(work, memory, reserve)
