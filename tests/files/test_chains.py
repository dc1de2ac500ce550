"""Option chains from Cboe, yfinance and elsewhere."""

import pytest

from tests.files.tables import read, refusal, warnings

OPTION = {
    "expiry": "2026-03-06",
    "strike": 2000,
    "call_bid": 51,
    "call_ask": 52,
    "put_bid": 41,
    "put_ask": 42.5,
}
SIDE = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
CBOE_HEADER = f"Expiration Date,Calls,{SIDE},Strike,Puts,{SIDE}\n"


def cboe_row(root, strike=2000, call_bid=51, expiry="Fri Mar 06 2026", code="260306"):
    call = f"{root}{code}C{1000 * strike:08},50,1,{call_bid},52,7,0.2,0.5,0.01,9"
    return f"{expiry},{call},{strike}.00,{root}{code}P{1000 * strike:08},40,-1,41,42.5,7,0.2,-0.5,0.01,9\n"


def options(text, **given):
    return read(text, as_of="2026-02-03", **given).market["surface"]["options"]


@pytest.mark.parametrize(
    "titles",
    [
        '\nSPX,Last: 2010.5,Change:  -4.6\n"Date: February 3, 2026 at 4:15 PM EST",Bid: 2010,Ask: 2011\n',
        "SPX,Last: 2010.5,Change: 4\nDate: 3 février 2026 à 16:15 UTC−5,Bid: 2010,Volume: 130 859\n",
        'S&P 500 INDEX,"Last: 2,010.50",Change: 4\nDate: 3. Februar 2026 um 16:15 GMT-5,Bid: 2010\n',
        "S&P 500 INDEX,Last: 2010.5,Change: 4\nDate: 2026年2月3日 GMT-5 16:15,Bid: 2010\n",
        "^SPX (S&P 500 Index),2010.5,-4.67,\nFeb 03 2026 @ 16:15 ET,Bid,2010,Ask,2011,Size,1x1\n",
    ],
)
@pytest.mark.parametrize("expiry", ["Fri Mar 06 2026", "03/06/2026"])
def test_cboe_titles_give_the_spot_and_the_date(titles, expiry):
    market = read(titles + CBOE_HEADER + cboe_row("SPXW", expiry=expiry), spot=None).market
    surface = {"type": "chain", "options": [OPTION], "exercise": "european"}
    assert market == {"spot": 2010.5, "as_of": "2026-02-03", "surface": surface}


def test_each_expiry_keeps_the_root_with_the_most_bids():
    text = CBOE_HEADER + cboe_row("SPX", call_bid=50) + cboe_row("SPXW") + cboe_row("SPXW", 2100)
    text += cboe_row("SPX", expiry="Fri Jun 19 2026", code="260619")
    assert options(text) == [OPTION, OPTION | {"strike": 2100}, OPTION | {"expiry": "135.7292D"}]
    assert "SPX on 2026-03-06" in warnings(text, as_of="2026-02-03")
    assert options(text, symbol="spx")[0] == OPTION | {"call_bid": 50}


def test_adjusted_contracts_are_left_out_and_other_underlyings_refused():
    text = CBOE_HEADER + cboe_row("ABC") + cboe_row("ABC1", 1900) + cboe_row("ABC1", 2100)
    assert options(text) == [OPTION]
    assert refusal(text + cboe_row("XYZ")).field == "symbol"


@pytest.mark.parametrize(
    "text",
    [
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,inTheMoney\n"
        "0,ABC260306C02000000,2026-01-30 15:00:00+00:00,2000.0,50,51,52,0.9,True\n"
        "0,ABC260306P02000000,2026-02-03 15:00:00+00:00,2000.0,40,41,42.5,0.00001,False\n",
        "contract_symbol,strike,bid,ask,implied_volatility,expiration,type\n"
        "ABC260306P02000000,2000,41,42.5,0.2,2026-03-06,puts\nABC260306C02000000,2000,51,52,0.2,2026-03-06,Call\n",
        "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,\n"
        "26 Mar 2000.00 (ABC2606C2000-E),50,1,51,52,7,9,26 Mar 2000.00 (ABC2606O2000-E),40,1,41,42.5,7,9,\n",
    ],
    ids=["yfinance", "snake case", "old Cboe"],
)
def test_symbols_give_the_terms_and_the_exercise(text):
    assert read(text, as_of="2026-02-03").market["surface"] == {
        "type": "chain",
        "options": [OPTION],
        "exercise": "american",
    }


@pytest.mark.parametrize(
    "text",
    [
        "expiry,strike,call_bid,call_ask,put_bid,put_ask\n2026-03-06,2000,51,52,41,42.5",
        "exdate,strike_price,cp_flag,best_bid,best_offer\n20260306,2000,C,51,52\n20260306,2000,P,41,42.5",
        ",Puts,,,Calls,\nExpiry,Bid,Ask,Strike,Bid,Ask\n6 Mar 2026,41,42.5,2000,51,52",
    ],
)
def test_other_chains(text):
    assert options(text) == [OPTION]


def test_the_vols_of_a_chain_can_be_chosen_over_its_prices():
    text = "tenor,strike,type,bid,ask,iv\n1Y,2000,C,160,165,0.2\n"
    assert "'iv' is not used" in warnings(text)
    assert read(text, layout="long").market["surface"]["quotes"] == [
        {"expiry": "1Y", "strike": 2000, "vol": 0.2}
    ]
