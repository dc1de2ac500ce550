import numpy as np
import pytest

import lsv
from tests.cases import MODELS, quick, skewed_market


@pytest.mark.parametrize(
    "settings",
    [{"estimator": "lognormal"}, {"estimator": "kernel"}, {"smoothing": "none"}],
    ids=["lognormal", "kernel", "pointwise"],
)
def test_each_estimator_is_its_own_and_lands_near_the_exact_one(settings):
    market, size = skewed_market(), {"particles": 131_072, "repricing_paths": 131_072}
    exact, other = (
        lsv.calibrate(market, MODELS["bergomi_2f"], None, quick(**size | extra)) for extra in ({}, settings)
    )
    at = 0.7, np.linspace(75, 120, 10)
    assert other.leverage(*at) == pytest.approx(exact.leverage(*at), rel=0.03)
    assert not np.array_equal(other.leverage.values, exact.leverage.values)
    assert other.status == "converged"


def test_closed_form_weights_vary_less_than_the_kernels_at_the_same_particles():
    def spread(estimator):
        numerics = [
            quick(particles=8192, repricing_paths=0, seed=seed, estimator=estimator, steps_per_year=12)
            for seed in range(12)
        ]
        results = [lsv.calibrate(skewed_market(), MODELS["bergomi_1f"], None, each) for each in numerics]
        return np.std([result.leverage(0.9, np.linspace(70, 125, 20)) for result in results], axis=0).mean()

    assert spread("lognormal") < spread("exact") < spread("kernel")


def test_lognormal_is_refused_for_heston():
    with pytest.raises(lsv.InputError, match=r"numerics\.estimator.*Heston's is not; use exact"):
        lsv.calibrate(skewed_market(), MODELS["heston"], numerics=quick(estimator="lognormal"))
