"""Least squares whose misses stay large, where plain Gauss–Newton steps overshoot."""

from types import SimpleNamespace

import numpy as np
import pytest

import lsv
from lsv.fitting.response import Response
from lsv.fitting.search import Coordinates, Search
from lsv.models.ranges import Range


class Curved:
    """Misses of x + 1 and x − 1 − 0.7 x², where x = log κ − 1.3, whose squares are least at x = 0.

    Near there a plain step takes x to −0.7 x, so it needs over 20.
    """

    calls = 0

    def prices(self, models, levels):
        self.calls += 1
        x = np.log([model.kappa for model in models]) - 1.3
        misses = np.array([x + 1, x - 1 - 0.7 * x**2])
        return misses[:, 0], misses[:, 1:] - misses[:, :1]


@pytest.mark.parametrize("start", [-0.5, 0.1, 1.0])
def test_the_search_settles_in_a_few_steps(start):
    coordinates = Coordinates(lsv.Heston, {}, {"kappa": Range(1.0, 0.01, 100.0, 1.0)}, [], np.empty(0))
    smiles, pricer = SimpleNamespace(residuals=lambda *both: both), Curved()
    search = Search(coordinates, smiles, pricer, 0.0, None, lambda: None)
    assert search.run(np.array([start]), 1e-5)
    assert search.point == pytest.approx(1.3, abs=1e-5) and pricer.calls <= 12


@pytest.mark.parametrize("start", [0.1, 0.6, 1.2])
def test_a_price_below_the_least_takes_the_mixing_to_where_the_price_is_least(start):
    """The price is 0.02 (m − 0.7)², and −0.01 is asked."""
    response = Response(0.02 * np.array([0.49, -1.4, 1, 0]).reshape(4, 1, 1), np.zeros(1, int), 1.25)
    pieces = np.array([start])
    assert response.solve(pieces, response(pieces) + 0.01, np.array([3e-4])) == pytest.approx(0.7, abs=1e-6)


def test_a_price_that_hardly_depends_on_the_mixing_does_not_send_it_to_a_bound():
    """Over the whole range the price moves by a thousandth of its noise, and misses by half its noise."""
    response = Response(np.array([0, 3e-7, 0, 0]).reshape(4, 1, 1), np.zeros(1, int), 1.25)
    assert response.solve(np.array([0.6]), np.array([1.5e-4]), np.array([3e-4])) == pytest.approx(
        0.6, abs=0.05
    )
