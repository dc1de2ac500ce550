"""The form of an exercise rule, which the regression fits and the program evaluates."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any

MOST_OWN_REGRESSORS = 8  # the amount on offer, the barriers' flags, and the script's variables
CUBED = 4  # the first regressors, which also enter in products of three
KNOTS = (-1.2, -0.4, 0.4, 1.2)  # in standard deviations


def basis(regressors: Sequence[Any], hinge: Callable[[Any, float], Any]) -> Iterator[Any]:
    """All but the constant, simplest first. `hinge(z, knot)` is max(z − knot, 0)."""
    yield from regressors
    yield from (a * b for a, b in combinations_with_replacement(regressors, 2))
    yield from (hinge(z, knot) for z in regressors for knot in KNOTS)
    yield from (a * b * c for a, b, c in combinations_with_replacement(regressors[:CUBED], 3))
