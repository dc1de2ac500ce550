"""The JSON that the manual shows is accepted."""

import json
import re
from pathlib import Path

import pytest

from lsv.market.times import DayCounter
from lsv.products.portfolio import resolve
from schemas import parse_request

PAGE = Path(__file__).parents[2] / "docs" / "market-data.md"
BLOCKS = [json.loads(block) for block in re.findall(r"```json\n(.*?)```", PAGE.read_text("utf-8"), re.S)]


@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: block.get("type", "market"))
def test_block(block):
    market = block if "spot" in block else {"spot": 100, "as_of": "2026-01-02", "surface": block}
    assert parse_request({"market": market, "model": {"type": "local_vol"}}).to_market().spot == 100


TRADES = [
    json.loads(block)
    for name in ("trades.md", "scripts.md")
    for block in re.findall(r"```json\n(.*?)```", PAGE.with_name(name).read_text("utf-8"), re.S)
]


@pytest.mark.parametrize("block", TRADES, ids=lambda block: block.get("type", "other"))
def test_a_trade_a_schedule_or_a_book(block):
    if "every" in block:
        block = {"type": "bermudan", "exercise_times": block, "strike": 100, "option": "put"}
    book, today = block if "trades" in block else {"trades": [block]}, DayCounter.of("2026-06-10", "ACT/365F")
    assets = ([5000, 5800], today, ["SX5E", "SPX"], [1, 1]) if "SPX" in str(block) else ([100], today)
    (trade,) = resolve(book["trades"], *assets, history=book.get("history", ())).trades
    assert trade.expiry > 0 and not trade.notices
