"""Columns of vendors' exports that are not what their headers suggest. All data is invented."""

import pytest

from tests.files.tables import read, refusal, warnings
from tests.files.test_vendors import DAY, OPTIONS, chain, surface


def test_a_settlement_file_with_sides_as_numbers():
    row = "2026-01-02,XO,{k}.0,202605,2026-03-20,"
    text = chain("BizDt,Sym,StrkPx,MMY,MatDt,PutCall,SettlePrice", f"{row}1,{{c}}\n{row}0,{{p}}")
    market = read(text).market
    first = market["surface"]["options"][0]
    assert (market["as_of"], first["call_bid"], first["put_bid"]) == ("2026-01-02", 210, 10)
    assert "1 was taken for a call" in warnings(text)
    assert refusal(text + "2026-01-02,YO,50.0,202605,2026-03-20,1,2\n").field == "symbol"


@pytest.mark.parametrize(
    "text",
    [
        chain("Exp,Bid,Ask,Strike,Bid,Ask", "2026-03-20,{c}.00B,{C}.000A,{k},{p}.00s,{P}")
        + "2026-03-20,<empty>,<empty>,2400,<empty>,<empty>\n",
        chain(
            'expirygroup,expiryDate,c_Bid,c_Ask,c_colour,strike,p_Bid,p_Ask\n"March 20, 2026",,,,False,,,',
            ",Mar 20,{c},{C},True,{k}.00,{p},{P}",
        ),
    ],
    ids=["marks", "groups"],
)
def test_spellings_of_one_chain(text):
    assert surface(text)["options"] == OPTIONS
    assert "not a number" not in warnings(text, **DAY)


def test_names_and_vols_of_both_sides_beside_a_yield_of_zero():
    text = chain(
        "cOpra,pOpra,expirDate,strike,cBidPx,cAskPx,pBidPx,pAskPx,cBidIv,cAskIv,pBidIv,pAskIv,iRate,divRate",
        "ABC260320C0{k}000,ABC260320P0{k}000,3/20/2026,{k},{c},{C},{p},{P},0.19,0.21,0.19,0.21,0.04,0",
    )
    market = read(text, **DAY).market
    assert (market["surface"]["options"], market["surface"]["exercise"]) == (OPTIONS, "american")
    assert "dividend_yield" not in market
    assert "not that in their names" not in warnings(text, **DAY)
    assert "dividend yield of 0" in warnings(text, **DAY, layout="long")
    assert read(text, **DAY, columns="dividend_yield=divRate").market["dividend_yield"] == 0


def test_bid_and_ask_volumes_are_no_vols_and_one_date_is_no_expiry():
    header = "Strike price,Bid price,Bid vol,Ask price,Ask vol,Date,Daily settlem. price"
    text = chain(header, "{k}.00,{c},20,{C},50,2026-01-02,{c}.5")
    assert refusal(text, side="call").field == "expiry"
    market = read(text, expiry="2026-03-20", side="call").market
    assert (market["as_of"], market["surface"]["options"][0]["call_ask"]) == ("2026-01-02", 211)


@pytest.mark.parametrize(
    ("titles", "header", "cells"),
    [
        ("", "underlying_bid_1545,underlying_ask_1545,underlying_bid_eod", "2001,2002,1990"),
        ("", "active_underlying_price_1545,underlying_bid_1545,underlying_ask_1545", "0,2001,2002"),
        ("", "Price~", "2001.50"),
        ("UNDERLYING\nLAST,LX,Net Chng,BID\n2001.50,Q,0,2001\n\n", "Volume", "5"),
    ],
)
def test_where_a_chain_keeps_its_spot(titles, header, cells):
    row = f"{cells},2026-03-20,{{k}},"
    text = chain(f"{titles}{header},Exp,Strike,Type,Bid,Ask", f"{row}C,{{c}},{{C}}\n{row}P,{{p}},{{P}}")
    market = read(text, **DAY, spot=None).market
    assert (market["spot"], market["surface"]["options"]) == (2001.5, OPTIONS)


def test_times_to_expiry_that_the_dates_contradict():
    text = "strike,vol,maturityDate,maturity\n2000,0.2,2026-03-20,{}\n2000,0.2,2026-12-18,{}\n"
    assert "span" not in warnings(text.format(53 / 252, 242 / 252))
    wrong = text.format(77 / 252, 350 / 252)
    assert "expiry=maturityDate" in warnings(wrong)
    assert surface(wrong, columns="expiry=maturityDate")["quotes"][0]["expiry"] == "2026-03-20"


def test_an_expiry_on_a_saturday_is_noticed():
    text = chain("exdate,cp_flag,strike,best_bid,best_offer", "20260321,C,{k},{c},{C}")
    assert "Saturday: 2026-03-21" in warnings(text, **DAY)
    assert "Saturday" not in warnings(text.replace("0321", "0320"), **DAY)


def test_the_premium_of_a_whole_contract_is_no_price():
    text = chain("Strike,Last,Premium", "{k}.00C,{c}.00s,{c}00.00\n{k}.00P,{p}.00s,{p}00.00")
    assert surface(text, expiry="2026-03-20")["options"][0]["call_bid"] == 210
