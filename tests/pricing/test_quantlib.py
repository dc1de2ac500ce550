"""Barriers, no-touches and a Bermudan under Heston, by default, against a PDE on the same leverage."""

import pytest

from benchmarks.pricing import MARKETS, misses_bp


@pytest.mark.slow
@pytest.mark.parametrize("example", MARKETS)
def test_within_3_bp_of_the_spot_and_15_bp_of_a_touch_s_notional(example):
    for name, (miss, _) in misses_bp(example, (400, 300, 60)).items():
        assert abs(miss) < (15 if "touch" in name else 3), name
