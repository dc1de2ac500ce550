"""Fits all expiries at once: each slice minimises Σ weight × error² + penalty, its own and the later ones'.

The later costs count for `look_ahead` times as much. The result can be bumped only if it is the solution
itself, whatever way led there. With multipliers λ = weight × error, and J the errors' Jacobian, it solves

    ½ ∇ penalty + Jᵀ λ = 0,    error − λ / weight = 0.

Both sides are evaluated exactly, Jᵀ λ by the adjoint equation. A Gauss–Newton matrix with an approximate J
only proposes steps, which Anderson's method accelerates. Levenberg's damping guards against bad ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lsv.arrays import Floats
from lsv.market import black
from lsv.surface.pricer import Sensitivity, SmilePricer, Solution
from lsv.surface.prior import SlicePrior, bounded
from lsv.surface.riccati import Riccati, Stage
from lsv.surface.smiles import PureSmile, by_smile, joined

# On the last step, in log vol: at the end, and while there is slack.
_TOLERANCE, _ROUGH_TOLERANCE = 2e-7, 0.05
_MOST_LINEARISATIONS = 60
_MOST_STEPS = 30  # on one linearisation
_LARGEST_STEP = 0.7
_STILL_LINEAR = 0.12  # a move in log vol, up to which the broad shape's search keeps its Jacobian
_FIRST_SLACK = 0.03  # extra noise at the start, so that the broad shape is found before the detail
_LEAST_DAMPING = 1e-3
_PRICE_FLOOR = 1e-10  # times the total vol


@dataclass(frozen=True, eq=False)
class Iterate:
    """Values of the unknowns and what they give. `errors` are log(model vol / quoted vol)."""

    unknowns: Floats
    bound_slopes: Floats
    bound_bends: Floats
    solution: Solution
    errors: Floats
    error_per_price: Floats
    penalty: float
    penalty_gradient: Floats

    def cost(self, weights: Floats) -> float:
        return float(weights @ self.errors**2 + self.penalty)


class Objective:
    def __init__(
        self,
        smiles: Sequence[PureSmile],
        priors: Sequence[SlicePrior],
        look_ahead: Floats,
        pricer: SmilePricer,
    ) -> None:
        self.smiles, self.priors, self.look_ahead, self.pricer = smiles, priors, look_ahead, pricer
        self.is_draft = True  # while the broad shape is sought
        self._pulled: tuple[Iterate | None, Floats | None, Floats] = None, None, np.zeros(0)
        counts = [prior.knots.count for prior in priors]
        edges = np.cumsum([0, 0, *counts])
        self.own = [slice(*pair) for pair in pairwise(edges[1:])]
        self.with_previous = [slice(*pair) for pair in zip(edges, edges[2:], strict=False)]
        self.bounds = np.hstack([(prior.lowest, prior.highest) for prior in priors])
        self.log_moneyness, total_vol = joined(smiles, "log_moneyness", "total_vol")
        # Both prices are raised a little, so that one lost in rounding has a vol and fades from the fit.
        self.floor = _PRICE_FLOOR * total_vol
        self.quoted = self._total_vol(black.otm_price(self.log_moneyness, total_vol))

    def evaluate(self, unknowns: Floats) -> Iterate:
        log_vols, slope_of_bound, bend = bounded(unknowns, *self.bounds)
        solution = self.pricer.solve([log_vols[own] for own in self.own], self.is_draft)
        total_vol = self._total_vol(solution.prices)
        slopes = solution.prices / np.hypot(solution.prices, self.floor)
        slopes /= total_vol * black.vega(self.log_moneyness, total_vol)
        penalty, gradient = 0.0, np.zeros(len(unknowns))
        for prior, pair, share in zip(self.priors, self.with_previous, self.look_ahead, strict=True):
            residuals = prior.penalties @ unknowns[pair] - prior.expected
            penalty += float(residuals @ residuals)
            slope = residuals @ prior.penalties
            slope[: -prior.knots.count] *= share
            gradient[pair] += slope
        return Iterate(
            unknowns,
            slope_of_bound,
            bend,
            solution,
            np.log(total_vol / self.quoted),
            slopes,
            penalty,
            gradient,
        )

    def pull(self, at: Iterate, multipliers: Floats) -> Floats:
        """Jᵀ λ, by the control points. Each linearisation asks twice for its first."""
        if at is not self._pulled[0] or multipliers is not self._pulled[1]:
            weights = multipliers * at.error_per_price
            self._pulled = at, multipliers, self.pricer.gradient(at.solution, weights, self.look_ahead)
        return self._pulled[2]

    def gradient(self, at: Iterate, multipliers: Floats) -> Floats:
        """½ ∇ penalty + Jᵀ λ, by the unknowns."""
        return at.penalty_gradient + at.bound_slopes * self.pull(at, multipliers)

    def curvature(self, at: Iterate, multipliers: Floats) -> Floats:
        """Prices follow the harmonic mean of the variance, a curvature that Gauss–Newton omits."""
        return self.pull(at, multipliers) * (at.bound_bends - 2 * at.bound_slopes**2)

    def _total_vol(self, prices: Floats) -> Floats:
        return black.implied_total_vol(self.log_moneyness, np.hypot(prices, self.floor))


class GaussNewton:
    """The linearised problem. A stage's z is the memory, the previous slice's step, then its own step."""

    def __init__(
        self,
        objective: Objective,
        at: Iterate,
        sensitivities: Sequence[Sensitivity],
        weights: Floats,
        damping: Floats,
    ) -> None:
        self.objective, self.weights, self.jacobians, stages = objective, weights, [], []
        columns = (by_smile(objective.smiles, column) for column in (at.error_per_price, weights))
        for sensitivity, prior, own, slopes, weight, discount in zip(
            sensitivities,
            objective.priors,
            objective.own,
            *columns,
            np.roll(objective.look_ahead, -1),
            strict=True,
        ):
            n, memory = prior.knots.count, sensitivity.prices.shape[1] - prior.knots.count
            width = memory + len(prior.stiffness)
            inputs, scale = (
                np.r_[:memory, width - n : width],
                np.append(np.ones(memory), at.bound_slopes[own]),
            )
            jacobian, transition = (
                np.zeros((len(slopes), width)),
                np.zeros((len(sensitivity.memory) + n, width)),
            )
            jacobian[:, inputs] = slopes[:, None] * sensitivity.prices * scale
            transition[:-n, inputs], transition[-n:, -n:] = sensitivity.memory * scale, np.eye(n)
            hessian = jacobian.T @ (weight[:, None] * jacobian)
            hessian[memory:, memory:] += prior.stiffness
            hessian[-n:, -n:] += np.diag(damping[own])
            self.jacobians.append(jacobian)
            stages.append(Stage(hessian, transition, n, discount))
        self.chain = Riccati(stages)

    def step(self, at: Iterate, multipliers: Floats) -> tuple[Floats, Floats]:
        """The changes to the unknowns and to the multipliers."""
        objective = self.objective
        gradient = objective.gradient(at, multipliers)
        surplus = self.weights * at.errors - multipliers
        gradients = [
            part @ j for part, j in zip(by_smile(objective.smiles, surplus), self.jacobians, strict=True)
        ]
        for total, own in zip(gradients, objective.own, strict=True):
            total[own.start - own.stop :] += gradient[own]
        zs = self.chain.minimise(gradients)
        moves = np.concatenate([j @ z for j, z in zip(self.jacobians, zs, strict=True)])
        step = np.concatenate([z[own.start - own.stop :] for z, own in zip(zs, objective.own, strict=True)])
        return step, surplus + self.weights * moves

    def pull_back(self, by_step: Floats) -> tuple[Floats, Floats]:
        """The transpose of `step`. From rows of gradients by it, to those by `gradient` and the errors."""
        owns = self.objective.own
        padded = [
            np.pad(by_step[:, own], [(0, 0), (j.shape[1] + own.start - own.stop, 0)])
            for own, j in zip(owns, self.jacobians, strict=True)
        ]
        zs = self.chain.minimise(padded, transposed=True)
        by_gradient = np.hstack([z[:, own.start - own.stop :] for z, own in zip(zs, owns, strict=True)])
        by_errors = np.hstack([z @ j.T for z, j in zip(zs, self.jacobians, strict=True)])
        return by_gradient, self.weights * by_errors


def optimise(objective: Objective, weights: Floats) -> tuple[Iterate, Floats, bool]:
    """The solution, its multipliers, and whether the search settled."""
    best = objective.evaluate(np.concatenate([prior.guess for prior in objective.priors]))
    multipliers, slack, damping = np.zeros(len(weights)), _FIRST_SLACK, 1.0
    sensitivities, linearised = objective.pricer.linearise(best.solution), best.unknowns
    move = np.zeros(len(best.unknowns))
    for _ in range(_MOST_LINEARISATIONS):
        moved = np.abs(best.unknowns - linearised).max()
        if objective.is_draft and not slack:
            objective.is_draft, moved = False, np.inf
            best = objective.evaluate(best.unknowns)
        if moved > (_STILL_LINEAR if slack else 0.0):
            sensitivities, linearised = objective.pricer.linearise(best.solution), best.unknowns
        curvature = objective.curvature(best, multipliers)
        eased, tolerance = weights / (1 + weights * slack**2), _ROUGH_TOLERANCE if slack else _TOLERANCE
        model = GaussNewton(objective, best, sensitivities, eased, damping + np.maximum(curvature, 0.0))
        found, its_multipliers, size = _descend(model, best, multipliers, tolerance)
        if not slack and size < tolerance:
            return found, its_multipliers, True
        if found is best and size > tolerance:
            damping = max(10 * damping, 1.0)
            continue
        earlier, move = move, found.unknowns - best.unknowns
        turned_back = move @ earlier < -0.8 * np.linalg.norm(move) * np.linalg.norm(earlier)
        damping = max(30 * damping, 1.0) if turned_back else max(damping / 10, _LEAST_DAMPING)
        best, multipliers = found, its_multipliers
        if size < _LARGEST_STEP / 2:
            slack = slack / 10 if slack > 3 * weights.max() ** -0.5 else 0.0
    return best, multipliers, False


def _descend(
    model: GaussNewton, start: Iterate, multipliers: Floats, tolerance: float
) -> tuple[Iterate, Floats, float]:
    """Steps while they shrink. Returns the best iterate, its multipliers and the size of its next step.

    An iterate is better if it costs less, or if its next step is much shorter: with look_ahead below 1, the
    solution is not quite the minimum of the summed cost.
    """
    at, count = start, len(start.unknowns)
    least, best = np.inf, (start, multipliers, np.inf)
    steps, ends, sizes = [], [], []
    for number in range(_MOST_STEPS):
        step, change = model.step(at, multipliers)
        size, cost = float(np.abs(step).max()), at.cost(model.weights)
        if cost < least or size < 0.7 * best[2]:
            least, best = cost, (at, multipliers + change, size)
        sizes.append(size)
        if not np.isfinite(cost + size) or size < tolerance:
            break
        if number and (size > 2 * min(sizes) or (number > 2 and size > 0.5 * sizes[-4])):
            break
        if size > _LARGEST_STEP:
            if number:
                break
            step, change = step * _LARGEST_STEP / size, change * _LARGEST_STEP / size
        steps.append(step)
        ends.append(np.append(at.unknowns + step, multipliers + change))
        proposal = ends[-1]
        if size > 0.1:
            steps, ends = [], []
        elif len(steps) > 1:
            shares = np.linalg.lstsq(np.diff(steps, axis=0).T, step, rcond=1e-10)[0]
            proposal = proposal - shares @ np.diff(ends, axis=0)
        at, multipliers = model.objective.evaluate(proposal[:count]), proposal[count:]
    return best
