"""A quadratic form on a chain of stages, minimised at a cost linear in its length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsv.arrays import Floats


@dataclass(frozen=True, eq=False)
class Stage:
    """Matrices that act on z, the stage's state followed by its own unknowns. The first state is empty.

    The stage costs ½ zᵀ `hessian` z, and `transition` z is the next stage's state. All later costs count for
    `discount` times as much as its own.
    """

    hessian: Floats
    transition: Floats
    unknowns: int
    discount: float = 1.0


class Riccati:
    """Riccati's recursion, factorised once for any number of linear terms."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._factors = []
        cost_to_go = np.zeros((len(stages[-1].transition),) * 2)
        for stage in reversed(stages):
            n = stage.unknowns
            cost = stage.hessian + stage.discount * stage.transition.T @ cost_to_go @ stage.transition
            inverse = np.linalg.inv(np.linalg.cholesky(cost[-n:, -n:]))
            coupling = inverse @ cost[-n:, :-n]
            cost_to_go = cost[:-n, :-n] - coupling.T @ coupling
            self._factors.append((stage, inverse, coupling))

    def minimise(self, gradients: Sequence[Floats], transposed: bool = False) -> list[Floats]:
        """Each stage's z at the minimum of Σ ½ zᵀ hessian z + gradient·z, for any leading axes.

        That is a linear map, which only the discounts keep from being its own transpose.
        """
        rows = gradients[0].shape[:-1]
        slope, offsets = np.zeros((*rows, len(self._factors[0][0].transition))), []
        for (stage, inverse, coupling), gradient in zip(self._factors, reversed(gradients), strict=True):
            total = gradient + (1.0 if transposed else stage.discount) * slope @ stage.transition
            offsets.append(total[..., -len(inverse) :] @ inverse.T)
            slope = total[..., : -len(inverse)] - offsets[-1] @ coupling
        state, solution = np.zeros((*rows, 0)), []
        for (stage, inverse, coupling), offset in zip(self._factors[::-1], offsets[::-1], strict=True):
            solution.append(np.concatenate([state, -(state @ coupling.T + offset) @ inverse], axis=-1))
            state = (stage.discount if transposed else 1.0) * solution[-1] @ stage.transition.T
        return solution
