import json
from dataclasses import replace

import numpy as np
import pytest

from lsv.calibration.results import Curves, Run
from lsv.diagnostics import Notice
from lsv.market.market import Dividend
from lsv.market.quotes import Quotes
from lsv.models import ForwardVariance, HullWhite, RoughBergomi
from lsv.numerics import Numerics
from lsv.results import Calibration
from lsv.simulation.grid import Grid
from lsv.simulation.vol_errors import Repricing
from schemas import CalibrationReply, decode_reply, encode_reply


@pytest.fixture
def result():
    times = np.array([0.0, 1e-4, 0.5])
    strikes = 80_000 * np.exp(np.outer([1e-7, 1e-3, 0.5], np.linspace(-1, 1, 128)))
    grid = Grid(
        times, 1.0, strikes, np.asfortranarray(np.random.default_rng(0).uniform(0.1, 3, strikes.shape))
    )
    quotes = Quotes([1, 0.5], [8e4, 9e4], [0.2, 0.21], [0.19, np.nan], [0.22, np.nan])
    columns = np.array([[0.2, 0.211], [0.2005, np.nan], [1.5, np.nan]])
    return Calibration(
        status="converged",
        warnings=(Notice("code", "σ <b>"),),
        leverage=grid,
        local_vol=grid,
        repricing=Repricing(
            quotes, *columns, np.array([True, False]), np.array([False, True]), np.array([0.5, np.nan])
        ),
        model=RoughBergomi(nu=2, hurst=0.1, rho=-0.7, xi0=ForwardVariance(times=(0, 1), values=(0.04, 0.05))),
        short_rate=HullWhite(kappa=0.1, sigma=0.01, rho_factors=(0.2,)),
        numerics=Numerics(particles=1000, seed=2**63 - 1),
        curves=Curves(8e4, times, 8e4 + times, 1 - times / 10, (Dividend(0.5, 100.0, 0.01),)),
        run=Run("1", "cpu", "a chip", 3, 0, {"total": np.float64(0.5)}),
        label="close",
    )


def test_the_reply_follows_its_schema(result):
    reply = CalibrationReply.model_validate_json(encode_reply(result), strict=True)
    first, second = reply.repricing.quotes
    assert (first.error_bp, first.bid_vol) == (pytest.approx(5), 0.19)
    assert (second.model_vol, second.error_bp, second.bid_vol) == (None, None, None)


def test_decoding_inverts_encoding(result):
    body = encode_reply(result)
    copy = decode_reply(body)
    for name in ("status", "warnings", "model", "short_rate", "numerics", "run", "label"):
        assert getattr(copy, name) == getattr(result, name)
    np.testing.assert_equal(vars(copy.curves), vars(result.curves))
    np.testing.assert_equal(vars(copy.repricing.quotes), vars(result.repricing.quotes))
    assert copy.repricing.outlier.tolist() == [False, True]
    np.testing.assert_allclose(copy.leverage.values, result.leverage.values, rtol=1.2e-7)
    assert encode_reply(copy) == body


def test_strikes_are_short_only_where_that_is_precise(result):
    rows = json.loads(encode_reply(result))["leverage"]["strikes"]
    exact = result.leverage.strikes
    assert rows[0] == exact[0].tolist()
    assert (np.abs(rows - exact)[:, 1:] < 1e-3 * np.diff(exact)).all()
    assert len(json.dumps(rows[2])) < 0.6 * len(json.dumps(exact[2].tolist()))


def test_a_reply_without_repricing_or_sides(result):
    missing = np.full(1, np.nan)
    repricing = Repricing(Quotes(1, 8e4, 0.2), missing, missing, missing, np.array([True]))
    body = encode_reply(replace(result, status="unchecked", repricing=repricing, short_rate=None))
    assert b"bid_vol" not in body
    assert CalibrationReply.model_validate_json(body).repricing.summary.rms_bp is None
