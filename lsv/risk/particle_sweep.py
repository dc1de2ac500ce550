"""From gradients by an asset's leverage to gradients by its local vol, back through the particles.

A row of the leverage is λ² = (σ² − rates term) / E[V | x], and both estimates rest on the particles that the
earlier rows have moved. So from the last row to the first: the row's gradient becomes one by the estimates,
and so by the sums at the nodes. That seeds the particles, which carry it back into the row before.

Each group takes fresh particles, under its own replica of the leverage. They are weighed by splines on the
corrector's nodes, which are about as wide as the closed-form weights, so a seed takes one reading of a table.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from gpu_kernels import axis, tables
from gpu_kernels.protocol import Diffusion, Sample
from gpu_kernels.reference.corrector import regression_penalty, to_nodes
from gpu_kernels.tables import ESTIMATION_NODES, NODES, ROW, Op
from lsv.arrays import Floats
from lsv.calibration.particle_method import LeverageSolution
from lsv.checkpoints import checkpoint
from lsv.pricing.engine import GROUPS, RECORDING_WORK, SWEEP, SWEEP_WORK, Engine
from lsv.simulation.expressions import ONE, ZERO, Code, Key, Node, constant, function, literal, row
from lsv.simulation.model import CalibratedAsset, CalibratedModel
from lsv.simulation.paths import PathModel, Simulation
from lsv.threads import in_order

MOST_PARTICLES = 2**15  # of a group. Its tape holds few steps of more
SWEEPS_AT_ONCE = 32
REPLAYS = 2.0  # of the particles, for a tape in several stretches: a typical number
# A tangent of x has mean 1. On a steep smile it is spread so widely that a sample's mean is far from that.
# The error is 0.01 to 0.09 on nine real markets under Heston, and 0.17 on a pegged currency.
PILOT_PATHS, MOST_TANGENT_ERROR = 2**10, 0.125


def runs_for(sweeps: int) -> float:
    """Their work, in runs of the particles."""
    return -(-sweeps // SWEEPS_AT_ONCE) * (REPLAYS + RECORDING_WORK) + SWEEP_WORK * sweeps


def is_too_steep(asset: CalibratedAsset, until: float, engine: Engine) -> bool:
    slices = asset.slices.until(until)
    early = replace(asset, slices=slices, leverage=asset.leverage[: len(slices.middles)])
    return not tangent_error(early, engine) < MOST_TANGENT_ERROR


def tangent_error(asset: CalibratedAsset, engine: Engine) -> float:
    """The rms miss of the forward's derivative by the first x, over samples that no seed changes."""
    simulation = _simulation(asset)
    value = function(Op.EXP, row("spot") + row("discount"))
    bound = {("spot",): tables.SPOT, ("discount",): tables.LOG_DISCOUNT, ("slot",): simulation.new_slots(1)}
    simulation.add(Code.of({("slot",): value}), asset.slices.times[-1:], bound.__getitem__)
    gradients = np.array([simulation.empty_gradient(1)] * GROUPS)
    engine.reporter.budget.charge(GROUPS * PILOT_PATHS * len(simulation.model.times))
    with simulation.open(engine.backend) as paths:
        for group, gradient in enumerate(gradients):
            checkpoint()
            for sweep in paths.sweeps(Sample(PILOT_PATHS, 0, SWEEP + group), 1):
                sweep.back_to(0, np.ones((1, 1)), gradient)
    return float(np.sqrt(np.mean((gradients[:, 0, 0, tables.BY_START] / PILOT_PATHS - 1) ** 2)))


class ParticleSweep:
    """Of an asset's `replicas`, one for each group. They share the mean of the corrector's records."""

    def __init__(
        self, replicas: Sequence[CalibratedAsset], solutions: Sequence[LeverageSolution], particles: int
    ) -> None:
        self.replicas, self.asset, self.particles = replicas, replicas[0], min(particles, MOST_PARTICLES)
        records, slices = np.mean([each.records for each in solutions], axis=0), self.asset.slices
        local_variance = solutions[0].local_variance
        population, log_variance, self.rate_terms = records[1:].astype(float).swapaxes(0, 1)
        population *= particles / population.sum(axis=1, keepdims=True)  # which sets how much is smoothed
        self.variances, self.leads = np.exp(log_variance), slices.leads
        ahead = np.vstack([np.zeros(ESTIMATION_NODES), self.rate_terms])
        ahead[1:] += self.leads[:-1, None] * np.diff(ahead, axis=0)
        left = local_variance - ahead @ to_nodes()
        is_free = left > tables.RATE_FLOOR * local_variance
        self.by_rate_term = np.where(is_free, -0.5, 0.0) / np.where(is_free, left, 1.0)
        self.by_local_vol = np.where(is_free, -2 * self.by_rate_term * local_variance, 1.0)
        self.inverses = [particles / self.particles * np.linalg.inv(_curvature(own)) for own in population]

    def pull_back(self, by_log_leverage: Floats, engine: Engine) -> Floats:
        """Both it and the gradient by the log local vols are `GROUPS` × sweeps × rows × `NODES`."""
        if not self.inverses:
            return by_log_leverage
        simulation, stops = self._weighed()
        samples = engine.samples(GROUPS * self.particles, GROUPS, SWEEP)
        starts = range(0, by_log_leverage.shape[1], SWEEPS_AT_ONCE)
        runs = runs_for(by_log_leverage.shape[1])
        engine.reporter.budget.charge(runs * GROUPS * self.particles * len(simulation.model.times))
        found = np.empty_like(by_log_leverage)

        def sweep_group(part: tuple[int, slice]) -> None:
            given, replica = by_log_leverage[part], self.replicas[part[0]]
            gradient = simulation.empty_gradient(len(given))
            later = np.zeros((2, len(given), ESTIMATION_NODES))
            with simulation.open(engine.backend, CalibratedModel.of(replica)) as paths:
                for sweep in paths.sweeps(samples[part[0]], len(given), in_step=True):
                    for number in reversed(range(len(stops))):
                        total = given[:, number] + gradient[:, 1 + number] * replica.leverage[number]
                        found[part][:, number] = total * self.by_local_vol[number]
                        if number:
                            seeds, later = self._seeds(number, total, later)
                            sweep.back_to(stops[number - 1] + 1, seeds, gradient)

        parts = [(group, slice(i, i + SWEEPS_AT_ONCE)) for group in range(GROUPS) for i in starts]
        for _ in in_order(sweep_group, parts, engine.backend.threads):
            checkpoint()
        return found

    def _seeds(self, number: int, by_log_leverage: Floats, later: Floats) -> tuple[Floats, Floats]:
        """The gradient by the sums at the start of a row, and what its estimates pass to the earlier ones.

        `later` is what the next row passed to its own: each is extrapolated from the last two.
        """
        before, nodes = number - 1, self.asset.slices.estimation_axes[number - 1]
        ahead = np.array([-0.5 * by_log_leverage, by_log_leverage * self.by_rate_term[number]]) @ to_nodes().T
        by_log_variance, by_term = ((1 + self.leads[before]) * ahead + later) @ self.inverses[before]
        by_sums = [
            -by_log_variance - by_term * self.rate_terms[before],
            by_log_variance / self.variances[before],
        ]
        if self.asset.rates:
            places = np.arange(ESTIMATION_NODES, dtype=float)
            sides = np.where(places < nodes["offset"], -1.0, 1.0)[:, None]
            tails = 2 * axis.spacing(nodes, places)[:, None] * (np.sign(places - places[:, None]) + sides) / 2
            by_sums += [by_term @ tails, -(by_term * np.exp(-axis.location(nodes, places))) @ tails]
        return np.hstack(np.array(by_sums) @ _splines()), -self.leads[before] * ahead

    def _weighed(self) -> tuple[Simulation, np.ndarray]:
        """With the particles weighed at the start of each row after the first, and each row's first stop."""
        simulation, slices, rates = _simulation(self.asset), self.asset.slices, self.asset.rates
        diffusion, stops = simulation.model.diffusion, simulation.stops(slices.times[:-1])
        assert isinstance(diffusion, Diffusion)
        nodes, steps = slices.layout.axes(slices.times[1:-1], NODES), diffusion.steps[stops[1:] - 1]
        bound: dict[Key, Any] = {
            **{(name,): nodes[name] for name in ("inverse_width", "scale", "offset")},
            ("spot",): tables.SPOT,
            ("discount",): tables.LOG_DISCOUNT,
            ("variance",): simulation.track(0, tables.END_VARIANCE),
            ("rate",): tables.RATE,
            ("foreign",): int(diffusion.process["fields"]) - 1,
            ("excess",): steps["rate"]["excess"],
            ("foreign excess",): steps["foreign"]["rate"]["excess"],
        }
        simulation.add(
            _weighing(2 + bool(rates) + bool(rates.foreign_rate)), slices.times[1:-1], bound.__getitem__
        )
        return simulation, stops


def _curvature(population: Floats) -> Floats:
    """Of the corrector's regression."""
    penalty = regression_penalty(population, tables.SHAPE_STIFFNESS)
    return penalty + np.diag(population + tables.LEAST_CURVATURE)


def _simulation(asset: CalibratedAsset) -> Simulation:
    slices = asset.slices
    model = PathModel.of(CalibratedModel.of(asset), slices.calibration_times, slices.bridge_nodes)
    return Simulation(model, np.array([asset.market.spot]))


@cache
def _weighing(sums: int) -> Code:
    """The first so many of D, D V, D c and D X c_foreign, at the particle's node."""
    x, discount = row("spot"), function(Op.EXP, row("discount"))
    z = x * constant("inverse_width")
    node = z / (ONE + function(Op.MAXIMUM, z, ZERO - z)) * constant("scale") + constant("offset")
    foreign = (row("foreign") + constant("foreign excess")) * function(Op.EXP, x)
    values: Sequence[Node] = ONE, row("variance"), row("rate") + constant("excess"), foreign
    return Code.of(
        {("sum", i): Node(Op.WEIGH, (discount * values[i], node, literal(i * ROW))) for i in range(sums)}
    )


@cache
def _splines() -> Floats:
    """A kernel about each estimation node, along a row of the leverage's nodes. They add up to 1.

    It stands for the conditional weights, which blur nothing. So it is a cubic B-spline less the multiple of
    its second difference that leaves no second moment, even with the interpolation between the nodes.
    """
    gaps = np.abs(np.minimum(np.arange(ROW), NODES - 1) - 2 * np.arange(ESTIMATION_NODES)[:, None])
    left, own, right = (np.interp(np.abs(gaps + k), range(4), [6, 4, 1, 0]) for k in (-2, 0, 2))
    splines = own - (1 + 1 / 6) / 8 * (left - 2 * own + right)
    return splines / splines.sum(axis=0)
