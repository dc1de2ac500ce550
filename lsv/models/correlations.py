"""Turns the correlations of the Brownian drivers into loads on independent normals."""

from dataclasses import dataclass

import numpy as np

from lsv.arrays import Floats
from lsv.diagnostics import InputError
from lsv.models.rates import ShortRate

ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Drivers:
    """The variance's drivers: their correlations with each other and the spot, and the user's names."""

    among: Floats
    with_spot: Floats
    described: str


@dataclass(frozen=True, eq=False)
class Loads:
    """Each driver on independent normals: the variance drivers', then the rate's own, then the spot's."""

    variance: Floats
    rate: Floats
    spot: Floats


def factorise(drivers: Drivers, short_rate: ShortRate | None) -> Loads:
    count = len(drivers.with_spot)
    matrix = np.eye(count + 2)
    matrix[:count, :count] = drivers.among
    matrix[-1, :count] = matrix[:count, -1] = drivers.with_spot
    _require_valid(matrix, "model", drivers.described)
    if short_rate:
        with_rate = (0.0,) * count if short_rate.rho_factors is None else short_rate.rho_factors
        if len(with_rate) != count:
            raise InputError(
                "short_rate.rho_factors",
                f"{len(with_rate)} given, but the model has {count} variance drivers; give one for each",
            )
        matrix[count, :count] = matrix[:count, count] = with_rate
        matrix[count, -1] = matrix[-1, count] = short_rate.rho_spot
        rate_entries = (
            f"short_rate.rho_spot = {short_rate.rho_spot:g}, short_rate.rho_factors = {list(with_rate)}"
        )
        _require_valid(matrix, "short_rate", f"{drivers.described}, {rate_entries}")
    lower = semidefinite_cholesky(matrix)
    return Loads(lower[:count, :count], lower[count, :-1], lower[-1])


def semidefinite_cholesky(matrix: Floats) -> Floats:
    """Like `numpy.linalg.cholesky`, but a driver that earlier ones determine gets no normal of its own."""
    lower = np.zeros_like(matrix)
    for j in range(len(matrix)):
        rest = matrix[j:, j] - lower[j:, :j] @ lower[j, :j]
        if rest[0] > ROUNDING:
            lower[j:, j] = rest / np.sqrt(rest[0])
    return lower / np.linalg.norm(lower, axis=1, keepdims=True)


def _require_valid(matrix: Floats, field: str, entries: str) -> None:
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -ROUNDING:
        raise InputError(
            field,
            f"{entries} do not form a valid correlation matrix (an eigenvalue is {lowest:.3g}); "
            "move one of them toward the product of the others",
        )
