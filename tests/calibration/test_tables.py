"""Every sample market, on a fixed number of particles. `benchmarks.accuracy` runs them whole."""

import numpy as np
import pytest

import lsv
from benchmarks.markets import models_for
from tests.cases import codes
from tests.markets import TABLES, load_table

# On the rms error over all quotes: about twice the repricing's noise, which far wings and high vols raise.
LIMITS_BP = {
    "aapl_matrix_2025-12-31": 12,
    "aapl_yfinance_2025-10-06": 23,
    "btc_deribit_2026-05-21": 23,
    "dax_2002-07-05": 10,
    "spx_1995-10": 8,
    "spx_tenors_2025": 25,
    "ssvi_skew": 6,
    "sx5e_2010-03-01": 8,
    "usdjpy_2008-12": 5,
}
# Under a rough model, one market of each kind.
ROUGH_TABLES = ("btc_deribit_2026-05-21", "sx5e_2010-03-01", "usdjpy_2008-12", "aapl_yfinance_2025-10-06")
CASES = [(name, "heston") for name in TABLES] + [(name, "rough_bergomi") for name in ROUGH_TABLES]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), CASES)
def test_it_reprices_within_a_fixed_limit(name, kind):
    market = load_table(name)
    numerics = lsv.Numerics(particles=131_072, repricing_paths=131_072, max_refinements=0)
    result = lsv.calibrate(market, models_for(market)[kind], numerics=numerics)
    found = result.repricing
    assert np.isfinite(result.leverage.values).all() and (result.leverage.values > 0).all()
    assert np.isfinite(found.model_vol[found.core]).all()
    assert found.summary.model_rms_bp <= LIMITS_BP[name]
    assert (found.summary.model_rms_bp > 10) == bool(codes(result) & {"wing_errors", "inaccurate"})
    noise = np.sqrt(np.mean(found.std_error_bp[found.core] ** 2))
    # Neighbouring quotes err together, so the rms is nearly as wild as one quote's error.
    assert found.summary.core_rms_bp < 3.5 * noise + 3
