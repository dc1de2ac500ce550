import numpy as np
import pytest


@pytest.fixture(autouse=True)
def errors_of_the_paths_alone(request, monkeypatch):
    """Most tests here compare prices on one leverage, which the particles' noise must not excuse."""
    if not getattr(request.module, "COUNTS_PARTICLE_NOISE", False):
        monkeypatch.setattr(
            "lsv.runs.price.particle_errors", lambda _, __, book, *___: np.zeros(len(book.trades) + 1)
        )
