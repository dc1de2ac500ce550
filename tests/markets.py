"""The sample markets kept beside the checkout, which may not ship with it."""

import json
from pathlib import Path

import numpy as np
import pytest

from lsv.market.curves import Curve
from lsv.market.market import Market
from lsv.market.quotes import Quotes

SHARED = Path(__file__).resolve().parents[2] / "shared"
TABLES = (
    "aapl_matrix_2025-12-31",
    "aapl_yfinance_2025-10-06",
    "btc_deribit_2026-05-21",
    "dax_2002-07-05",
    "spx_1995-10",
    "spx_tenors_2025",
    "ssvi_skew",
    "sx5e_2010-03-01",
    "usdjpy_2008-12",
)


def load_table(name):
    """The market of one long table; skips the calling test where the samples are absent."""
    path = SHARED / "markets" / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{path} is absent: this market data does not ship with the repository")
    spot = float(json.loads(path.with_suffix(".json").read_text())["spot"])
    rows = np.genfromtxt(path, delimiter=",", names=True)
    spreads = [rows[column] for column in ("bid_vol", "ask_vol") if column in rows.dtype.names]
    times, first = np.unique(rows["expiry_years"], return_index=True)
    return Market(
        spot,
        Quotes(rows["expiry_years"], rows["strike"], rows["implied_vol"], *spreads),
        rate=Curve(times, rows["discount_factor"][first]),
        forwards=Curve(times, spot / rows["forward"][first]),
    )
