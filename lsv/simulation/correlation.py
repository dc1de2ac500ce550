"""The base correlation matrix: its checks, and its loadings on independent normals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh, helmert

from lsv.arrays import Floats
from lsv.diagnostics import InputError

ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Loadings:
    """The spots' drivers, less the short rate's part, are `matrix` times independent normals.

    Those have `base_variances` under the base matrix and `identity_variances` under the identity.
    """

    matrix: Floats
    base_variances: Floats
    identity_variances: Floats
    is_local: bool = True

    @property
    def least_mix(self) -> tuple[Floats, float]:
        """The drivers' steadiest weighted mean under the base matrix: its loads, and its variance."""
        together = np.linalg.lstsq(self.matrix, np.ones(len(self.matrix)), rcond=None)[0]
        weights = together / np.maximum(self.base_variances, ROUNDING)
        total = max(float(weights @ together), ROUNDING)
        return weights / total, 1 / total

    @property
    def lowest_local_corr(self) -> float:
        """−1, unless a variance turns negative first: assets that follow one rate are not independent."""
        falls = self.identity_variances < -ROUNDING
        base = self.base_variances[falls]
        return -float(np.min(base / (base - self.identity_variances[falls]), initial=1.0))


def checked_correlation(given: ArrayLike, size: int) -> Floats:
    try:
        matrix = np.array(given, dtype=float)
    except ValueError:
        raise InputError(
            "correlation", f"its rows differ in length; give {size} rows of {size} numbers"
        ) from None
    if matrix.shape != (size, size):
        raise InputError(
            "correlation", f"its shape is {matrix.shape} but there are {size} assets; give {size} × {size}"
        )
    for wrong, problem in (
        (~(np.abs(matrix) <= 1 + ROUNDING), "is not between −1 and 1; correlations are decimals"),
        (np.diag(np.abs(np.diag(matrix) - 1) > ROUNDING), "is on the diagonal, which must be 1"),
        (np.abs(matrix - matrix.T) > ROUNDING, "differs from its mirror image; the matrix must be symmetric"),
    ):
        for i, j in np.argwhere(wrong)[:1]:
            raise InputError(f"correlation[{i}][{j}]", f"{matrix[i, j]:g} {problem}")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -ROUNDING:
        involved = sorted(np.argsort(-np.abs(vectors[:, 0]))[:3].tolist())
        raise InputError(
            "correlation",
            f"is not positive semi-definite (an eigenvalue is {values[0]:.3g}), most of all between assets "
            f"{involved}; move their correlations toward each other",
        )
    return matrix


def find_loadings(correlation: Floats, rate_correlation: float, is_local: bool = True) -> Loadings:
    """Under a local correlation, on the one set of axes on which every matrix that it reaches is diagonal."""
    own = 1 - rate_correlation**2
    if own < ROUNDING or np.linalg.eigvalsh(correlation - rate_correlation**2)[0] < -ROUNDING:
        raise InputError(
            "short_rate.rho_spot",
            f"{rate_correlation:g} with every asset does not form a valid matrix with `correlation`; "
            "move it toward 0, or raise the assets' correlations",
        )
    base, identity = (
        (matrix - rate_correlation**2) / own for matrix in (correlation, np.eye(len(correlation)))
    )
    if not is_local:
        # The symmetric root is smooth in the matrix, where eigenvectors jump. It is turned so that the last
        # column, which takes the best Sobol points, moves all spots together.
        values, vectors = np.linalg.eigh(base)
        root, ones = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T, np.ones(len(base))
        return Loadings(root @ helmert(len(base), full=True)[::-1].T, ones, ones, is_local)
    # Two symmetric matrices share their axes if some mix of them is positive definite.
    for share in (1.0, 0.5, 0.1, 0.01, 0.001, 0.0):
        between = base + share * (identity - base)
        if np.linalg.eigvalsh(between)[0] > 1e-6:
            axes = eigh(base - identity, between)[1]
            variances = [np.einsum("ik,ij,jk->k", axes, matrix, axes) for matrix in (base, identity)]
            return Loadings(between @ axes, np.maximum(variances[0], 0.0), variances[1])
    values, vectors = np.linalg.eigh(base)
    return Loadings(vectors, np.maximum(values, 0.0), np.full(len(values), -1.0))  # no room below the base
