"""Every sample market, at a quarter of the default particles. `benchmarks.accuracy` runs them whole."""

import numpy as np
import pytest

import lsv
from benchmarks.markets import models_for
from tests.cases import codes
from tests.markets import TABLES, load_table


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("kind", ["heston", "rough_bergomi"])
def test_it_calibrates_or_says_why_not(name, kind):
    market = load_table(name)
    numerics = lsv.Numerics(particles=65_536, repricing_paths=65_536, max_refinements=0)
    result = lsv.calibrate(market, models_for(market)[kind], numerics=numerics)
    found = result.repricing
    assert np.isfinite(result.leverage.values).all() and (result.leverage.values > 0).all()
    assert np.isfinite(found.model_vol[found.core]).all()
    assert found.summary.model_rms_bp <= 10 or codes(result) & {"wing_errors", "inaccurate"}
    noise = np.sqrt(np.mean(found.std_error_bp[found.core] ** 2))
    assert found.summary.core_rms_bp < 2 * noise + 3
