import csv
import io

import numpy as np
import pytest

from schemas.exports import errors_csv, leverage_csv
from tests.exports import results


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline=""), strict=True))


def test_the_leverage_table_holds_the_grid_exactly():
    grid = results.heston().leverage
    table = np.genfromtxt(io.StringIO(leverage_csv(results.heston())), delimiter=",", names=True)
    table = table.reshape(grid.values.shape)
    assert table.dtype.names == ("time", "until", "strike", "leverage")
    assert (grid.times == table["time"].T).all()
    assert ([*grid.times[1:], 1.0] == table["until"].T).all()
    assert (table["strike"] == grid.strikes).all()
    assert (table["leverage"] == grid.values).all()


def test_the_error_table_has_a_line_for_each_quote():
    rows, repricing = rows_of(errors_csv(results.heston())), results.heston().repricing
    assert [float(row["market_vol"]) for row in rows] == results.VOLS.ravel().tolist()
    for name in ("surface_vol", "model_vol", "std_error_bp"):
        assert [float(row[name]) for row in rows] == getattr(repricing, name).tolist()
    first = rows[0]
    assert (first["expiry"], first["strike"], first["core"]) == ("0.5", "85.0", "true")
    assert (float(first["bid_vol"]), float(first["ask_vol"])) == pytest.approx((0.235, 0.245))
    assert float(first["error_bp"]) == pytest.approx(1e4 * (float(first["model_vol"]) - 0.24))


def test_a_missing_value_is_an_empty_cell():
    last = rows_of(errors_csv(results.unchecked()))[-1]
    empty = [name for name, cell in last.items() if not cell]
    assert empty == ["bid_vol", "ask_vol", "model_vol", "error_bp", "std_error_bp"]
