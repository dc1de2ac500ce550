"""The JSON that the manual shows is accepted."""

import json
import re
from pathlib import Path

import pytest

from schemas import parse_request

PAGE = Path(__file__).parents[2] / "docs" / "market-data.md"
BLOCKS = [json.loads(block) for block in re.findall(r"```json\n(.*?)```", PAGE.read_text("utf-8"), re.S)]


@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: block.get("type", "market"))
def test_block(block):
    market = block if "spot" in block else {"spot": 100, "as_of": "2026-01-02", "surface": block}
    assert parse_request({"market": market, "model": {"type": "local_vol"}}).to_market().spot == 100
