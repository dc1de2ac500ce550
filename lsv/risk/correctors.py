"""The two correctors in the form that a `ParticleSweep` takes: what they weigh, and their derivatives."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from gpu_kernels import axis, tables
from gpu_kernels.protocol import Diffusion
from gpu_kernels.reference.corrector import to_nodes
from gpu_kernels.tables import ESTIMATION_NODES, LOG_VARIANCE, POPULATION, RATE_TERM
from lsv.calibration.local_correlation import index_diffusion
from lsv.calibration.solver import Solution
from lsv.risk.particle_sweep import Corrector, Slopes, particles_of
from lsv.simulation.expressions import ZERO, Key, constant, function, row
from lsv.simulation.model import CalibratedModel
from lsv.simulation.paths import Simulation

EXCESS_RATE = row("rate") + constant("excess")


def leverage_corrector(replicas: Sequence[Solution], number: int) -> Corrector:
    """λ² = (σ² − rates term) / E[V | x], for one asset."""
    models = [_on_fine_steps(CalibratedModel.of(each.model.assets[number])) for each in replicas]
    records = np.mean([each.assets[number].records for each in replicas], axis=0, dtype=float)
    slices, rates, simulation = models[0].slices, models[0].rates, particles_of(models[0])
    local_variance, ahead = replicas[0].assets[number].local_variance, records[:, RATE_TERM].copy()
    ahead[1:] += slices.leads[:-1, None] * np.diff(ahead, axis=0)
    left = local_variance - ahead @ to_nodes()
    is_free = left > tables.RATE_FLOOR * local_variance
    by_term = np.where(is_free, -0.5, 0.0) / np.where(is_free, left, 1.0)
    by_local_vol = np.where(is_free, -2 * by_term * local_variance, 1.0)
    leverages = (model.assets[0].leverage.astype(float) for model in models)

    diffusion = simulation.model.diffusion
    assert isinstance(diffusion, Diffusion)
    steps = diffusion.steps[simulation.stops(slices.times[1:-1]) - 1]
    foreign = (row("foreign") + constant("foreign excess")) * function(tables.Op.EXP, row("spot"))
    return Corrector(
        simulation,
        models,
        variances=[row("variance")],
        tails=[EXCESS_RATE, foreign][: bool(rates) + bool(rates.foreign_rate)],
        constants={
            ("variance",): simulation.track(0, tables.END_VARIANCE),
            ("foreign",): int(diffusion.process["fields"]) - 1,
            ("excess",): steps["rate"]["excess"],
            ("foreign excess",): steps["foreign"]["rate"]["excess"],
        },
        population=records[:, POPULATION],
        log_variances=records[None, :, LOG_VARIANCE],
        rate_terms=records[:, RATE_TERM],
        leads=slices.leads,
        slopes=[Slopes(-0.5 * own[None], by_term * own, by_local_vol * own) for own in leverages],
    )


def correlation_corrector(replicas: Sequence[Solution]) -> Corrector:
    """As `solve_local_corr`. The first row, which is short and takes no particles, is held fixed."""
    models = [_on_fine_steps(each.model) for each in replicas]
    solutions = [each.index for each in replicas if each.index]
    records = np.mean([each.references for each in solutions], axis=0, dtype=float)
    slices, variances = models[0].slices, np.exp(records[:, :, LOG_VARIANCE] @ to_nodes())
    slopes = []
    for own in solutions:
        a = own.values
        room = np.where(a > 0, variances[1] - variances[0], variances[0] - variances[2])
        is_free = (a == own.wanted) & (room > 1e-3 * variances[0])
        is_free[0] = False
        by_target = is_free / np.where(is_free, room, 1.0)
        shares = np.array([1 - np.abs(a), np.maximum(a, 0), np.maximum(-a, 0)])
        slopes.append(Slopes(-by_target * shares * variances, -by_target, 2 * by_target * own.local_variance))
    places = np.arange(ESTIMATION_NODES, dtype=float)
    strikes = np.exp(axis.location(np.roll(slices.estimation_axes, 1)[:, None], places))

    plain, diffusion = particles_of(models[0]), index_diffusion(models[0], slices)
    simulation = Simulation(replace(plain.model, diffusion=diffusion), plain.references)
    steps, assets = diffusion.steps[plain.stops(slices.times[1:-1]) - 1], range(len(diffusion.assets))
    constants: dict[Key, Any] = {("excess",): steps["step"]["rate"]["excess"][:, 0]}
    constants |= {("reference", k): tables.REFERENCE_VARIANCE + k for k in range(tables.REFERENCES)}
    constants |= {("spot", i): diffusion.first_fields[1 + i] + tables.SPOT for i in assets}
    constants |= {("drift", i): -steps["weight_drift"][:, i] for i in assets}
    drifts = (constant("drift", i) * function(tables.Op.EXP, row("spot", i)) for i in assets)
    return Corrector(
        simulation,
        models,
        variances=[row("reference", k) for k in range(tables.REFERENCES)],
        tails=[EXCESS_RATE, reduce(add, drifts, ZERO)],
        constants=constants,
        population=records[0, :, POPULATION],
        log_variances=records[:, :, LOG_VARIANCE],
        rate_terms=records[0, :, RATE_TERM] + records[1, :, RATE_TERM] / strikes,
        leads=np.zeros(len(slices.middles)),
        slopes=slopes,
    )


def _on_fine_steps(model: CalibratedModel) -> CalibratedModel:
    """One quote's bump is far narrower than a smile, and the calibration's own steps would blur it."""
    slices = [replace(own.slices, calibration_times=own.slices.repricing_times) for own in model.underlyings]
    assets = tuple(replace(asset, slices=own) for asset, own in zip(model.assets, slices, strict=False))
    return replace(model, assets=assets, index=model.index and replace(model.index, slices=slices[-1]))
