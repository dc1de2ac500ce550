import sys

import pytest

from benchmarks.measure import measure_alone
from schemas import parse_request
from schemas.examples import load_example

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")


@pytest.mark.slow
def test_memory_is_linear_in_particles_flat_in_steps_and_within_the_estimate():
    def request(particles, steps):
        numerics = {
            "particles": particles,
            "steps_per_year": steps,
            "time_grid": "uniform",
            "repricing_paths": 0,
        }
        return load_example("paper_rough_nu200") | {"numerics": numerics | {"backend": "cpu"}}

    small, large, long = (
        measure_alone(request(*size)).peak_mb for size in ((1000, 24), (10**6, 24), (10**6, 72))
    )
    assert large < 500 and long - large < 25
    assert 20 < large - small < parse_request(request(10**6, 24)).cost().memory_bytes / 2**20
