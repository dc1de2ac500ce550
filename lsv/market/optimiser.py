"""Gauss–Newton on all expiries at once, with weights that follow the noise found in the quotes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from lsv.arrays import Floats
from lsv.market import black
from lsv.market.pde import remoteness
from lsv.market.pricer import Sensitivity, SmilePricer
from lsv.market.prior import SlicePrior
from lsv.market.smiles import Smile

_SPACING = 0.06
_MAX_ITERATIONS = 25
_LARGEST_STEP = 0.8
_LEAST_NOISE = 1e-4
_OUTLIER = 0.01
_TRUST = 1.0
DEBUG = False


@dataclass(frozen=True, eq=False)
class _Trial:
    """Control points and their prices. `errors` are log(model vol / quoted vol), NaN without a price."""

    log_vols: list[Floats]
    states: list[Floats]
    deviations: Floats
    errors: Floats


def optimise(smiles: Sequence[Smile], priors: Sequence[SlicePrior]) -> list[Floats]:
    """The control points of each slice."""
    problem = _Problem(smiles, priors)
    trial = problem.price([prior.guess for prior in priors])
    noise = np.full(len(smiles), 0.02)
    for it in range(_MAX_ITERATIONS):
        weights = problem.weights(trial.errors, noise)
        cost = problem.cost(trial, weights)
        step = problem.step(trial, weights)
        for length in (1.0, 0.4, 0.1):
            moved = problem.price([v + length * s for v, s in zip(trial.log_vols, step, strict=True)])
            new = problem.cost(moved, weights)
            if new < cost:
                trial = moved
                break
        old, noise = noise, np.maximum(problem.noise(trial.errors), noise / 6)
        if DEBUG: print(it, length, round(cost,1), round(new,1), max(abs(s).max() for s in step).round(2), (noise*1e4).round(1))
        if new > 0.97 * cost and (noise > 0.7 * old).all():
            break
    return trial.log_vols


class _Problem:
    def __init__(self, smiles: Sequence[Smile], priors: Sequence[SlicePrior]) -> None:
        self._priors = priors
        self._pricer = SmilePricer(smiles, [prior.knots for prior in priors], _SPACING)
        self._log_moneyness = np.concatenate([smile.log_moneyness for smile in smiles])
        self._quoted = np.concatenate([smile.deviation for smile in smiles])
        self._counts = np.array([len(smile.vol) for smile in smiles])
        self._starts = np.cumsum(self._counts)[:-1]
        self._vagueness = np.concatenate([_vagueness(smile) for smile in smiles])

    def price(self, log_vols: list[Floats]) -> _Trial:
        states = self._pricer.solve(log_vols)
        deviations = self._pricer.deviations(states)
        return _Trial(log_vols, states, deviations, np.log(deviations / self._quoted))

    def noise(self, errors: Floats) -> Floats:
        sizes = np.split(np.nan_to_num(np.abs(errors), nan=1.0) / self._vagueness, self._starts)
        return np.array([np.hypot(_LEAST_NOISE, 1.25*np.minimum(s, 4*np.median(s)).mean()) for s in sizes])

    def weights(self, errors: Floats, noise: Floats) -> Floats:
        scale = np.repeat(noise, self._counts) * self._vagueness
        limit = np.maximum(4 * scale, _OUTLIER)
        return np.nan_to_num(_TRUST / scale / np.sqrt(1 + (errors / limit) ** 4))

    def cost(self, trial: _Trial, weights: Floats) -> float:
        total = np.sum((weights * np.nan_to_num(trial.errors, nan=0.1)) ** 2)
        earlier = np.zeros(0)
        for prior, log_vols in zip(self._priors, trial.log_vols, strict=True):
            total += np.sum((prior.roughness @ np.concatenate([earlier, log_vols])) ** 2)
            total += np.sum(prior.trespass(log_vols)[0] ** 2)
            earlier = log_vols
        return float(total)

    def step(self, trial: _Trial, weights: Floats) -> list[Floats]:
        sens = self._pricer.linearise(trial.log_vols, trial.states)
        per_price = np.nan_to_num(weights / (trial.deviations * black.vega(self._log_moneyness, trial.deviations)))
        per_price = np.split(per_price, self._starts)
        errors = np.split(np.nan_to_num(weights * trial.errors), self._starts)
        gains = []
        future = None
        for i in reversed(range(len(sens))):
            prior, own = self._priors[i], trial.log_vols[i]
            earlier = trial.log_vols[i - 1] if i else np.zeros(0)
            m, p = len(own), len(earlier)
            r = sens[i].prices.shape[1] - m
            # 1, memory, earlier, own
            n = 1 + r + p + m
            def spread(a):
                out = np.zeros((len(a), n)); out[:, 1:1+r] = a[:, :r]; out[:, -m:] = a[:, r:]; return out
            A = spread(per_price[i][:, None] * sens[i].prices); A[:, 0] = errors[i]
            B = np.zeros((len(prior.roughness), n)); B[:, 1+r:] = prior.roughness; B[:, 0] = prior.roughness @ np.concatenate([earlier, own])
            C = np.zeros((m, n)); C[:, 0], d = prior.trespass(own); C[:, -m:] = np.diag(d)
            A = np.vstack([A, B, C])
            H = A.T @ A
            H[-m:, -m:] += np.eye(m)
            T = np.vstack([np.eye(1, n), spread(sens[i].memory), np.eye(m, n, n - m)])
            if future is not None:
                H += T.T @ future @ T
            gain = -dposv(H[-m:, -m:], H[-m:, :-m])[1]
            future = H[:-m, :-m] + H[:-m, -m:] @ gain
            gains.append((gain, T))
        state, steps = np.ones(1), []
        for gain, T in reversed(gains):
            step = (gain @ state).clip(-_LARGEST_STEP, _LARGEST_STEP)
            steps.append(step)
            state = T @ np.concatenate([state, step])
        return steps


def _vagueness(smile: Smile) -> Floats:
    far = 1 + (remoteness(smile.log_moneyness, smile.deviation) / 3.5) ** 6
    known = np.isfinite(smile.half_spread)
    if not known.any():
        return far
    spread = np.where(known, smile.half_spread, smile.half_spread[known].max()) + 1e-4
    return np.maximum(far, spread / np.median(spread)) if 0 else far * spread / np.median(spread)
