"""The rules by which vendors' exports are read, each on layouts other than those in `cases`."""

import io
import math
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.stats import norm

from lsv.documents.market import MarketSchema
from lsv.files.cells.option_names import parse_contract
from tests.files.tables import LONG, QUOTES, quotes, read, refusal, warnings, workbook

DAY = {"as_of": "2026-01-02"}
PRICES = [(1800, 210, 10), (2000, 70, 70), (2200, 10, 210)]
OPTIONS = [
    {"expiry": "2026-03-20", "strike": k, "call_bid": c, "call_ask": c + 1, "put_bid": p, "put_ask": p + 1}
    for k, c, p in PRICES
]


def chain(header, row):
    return header + "\n" + "".join(row.format(k=k, c=c, C=c + 1, p=p, P=p + 1) + "\n" for k, c, p in PRICES)


def surface(text, **options):
    return read(text, **DAY | options).market["surface"]


def black(forward, strike, total_vol, sign):
    d1 = math.log(forward / strike) / total_vol + total_vol / 2
    return sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - total_vol)))


@pytest.mark.parametrize(
    "name",
    [
        "ABC   260320P00012500",
        "O:ABC260320P00012500",
        "ABC260320P00012500.U",
        "ABC 260320P12500",
        ".ABC260320P12.5",
        "26 Mar 12.50 (ABC2620O12.5-8)",
        "ABC US 03/20/26 P12.5 Equity",
        "ABC-20MAR26-12d5-P",
        "ABC-260320-12.5-P",
    ],
)
def test_names_of_contracts(name):
    contract = parse_contract(name)
    assert (contract.root, contract.side, contract.strike) == ("ABC", "put", 12.5)
    assert contract.expiry in (date(2026, 3, 20), datetime(2026, 3, 20, 8, tzinfo=UTC))


@pytest.mark.parametrize(
    "text",
    [
        chain("Expiry: 20 March 2026\nCALLS,,PUTS\n,BID,ASK,STRIKE,BID,ASK,", ',{c},{C},"{k:,}.00",{p},{P},'),
        chain("Expiry,Bid,Ask,Strike,Bid,Ask", "2026-03-20,{p},{P},{k},{c},{C}"),
        chain("Expiry,Bid,Ask,Strike,Bid.1,Ask.1", "2026-03-20,{c},{C},{k},{p},{P}"),
        chain(
            "[EXPIRE_DATE], [DTE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]",
            "2026-03-20, 77, {c}, {C}, {k}, {p}, {P}",
        ),
        chain("expiry,CE_bid,CE_ask,strike,PE_bid,PE_ask", "20-Mar-2026,{c},{C},{k},{p},{P}"),
        chain("Expiry Date,Bid,Ask,Strike,Bid,Ask\nMarch 20 2026", "Mar 20,{c},{C},{k},{p},{P}"),
        chain("Calls expiring 2026-03-20\nStrike,Bid,Ask", "{k},{c},{C}")
        + chain("Puts\nStrike,Bid,Ask", "{k},{p},{P}"),
        chain("exp,strike,flag,bid,ask", "202603,{k},call,{c},{C}\n202603,{k},put,{p},{P}"),
        chain("month,strike,bid,ask", "MAR26,{k}C,{c},{C}\nMAR26,{k}P,{p},{P}"),
        chain("date,id,bid,ask", "2026-01-02,ABC 3/20/26 C{k},{c},{C}\n2026-01-02,ABC 3/20/26 P{k},{p},{P}"),
        chain(
            "exdate,strike_price,cp_flag,best_bid,best_offer",
            "20260320,{k}000,C,{c},{C}\n20260320,{k}000,P,{p},{P}",
        ),
        workbook(
            Calls=[["expiry", "strike", "bid", "ask"], *(["2026-03-20", k, c, c + 1] for k, c, _ in PRICES)],
            Puts=[["expiry", "strike", "bid", "ask"], *(["2026-03-20", k, p, p + 1] for k, _, p in PRICES)],
        ),
    ],
    ids=range(12),
)
def test_layouts_of_one_chain(text):
    assert surface(text)["options"] == OPTIONS


def test_a_block_s_heading_gives_its_curves_and_the_date():
    text = chain(
        "Ticker,Bid,Ask,Ticker,Bid,Ask\n20-Mar-26 (77d); CSize 100; IDiv 1.9; R .05; IFwd 2000.5",
        "SPX 3/20/26 C{k},{c},{C},SPX 3/20/26 P{k},{p},{P}",
    )
    market = read(text).market
    assert (market["as_of"], market["rate"], market["forwards"]["values"]) == ("2026-01-02", 0.0005, [2000.5])


def test_options_on_a_future_expire_on_the_day_in_their_heading():
    header = "Strike,Ticker,Bid,Ask,Strike,Ticker,Bid,Ask\nApr-26 (77d 3/20/26); CSize 100; GCJ6 2001.5"
    market = read(chain(header, "{k},GCJ6C {k},{c},{C},{k},GCJ6P {k},{p},{P}")).market
    assert (market["surface"]["options"], market["forwards"]["values"]) == (OPTIONS, [2001.5])


def test_an_exchange_s_letter_in_a_title_is_no_yield():
    assert "dividend_yield" not in read("2000,Q,+1\n" + LONG).market


def test_a_block_of_strikes_with_expiries_down():
    vols, strikes = "0.25,25.5,20,17.5\n1,24,21,19\n", "0.25,1800,2000,2200\n1,1800,2000,2200\n"
    assert quotes(f"Vols\nT,K1,K2,K3\n{vols}Strikes\nT,K1,K2,K3\n{strikes}") == QUOTES


def test_the_time_of_a_last_trade_is_no_expiry():
    text = chain("Strike,Bid,Ask,Type,Time", "{k},{c},{C},Call,01/15/26\n{k},{p},{P},Put,01/15/26")
    assert refusal(text, **DAY).field == "expiry"
    assert surface(text, expiry="2026-03-20")["options"] == OPTIONS


def test_an_explicit_option_wins():
    text = "expiry,strike,vol\n03.04.2026,2000,0.2\n"
    assert quotes(text, **DAY)[0][0] == 91 / 365
    assert quotes(text, **DAY, date_order="month_first")[0][0] == 61 / 365
    assert quotes(text, **DAY, expiry="6M")[0][0] == 0.5
    assert refusal(text.replace("03.", "13."), **DAY, date_order="month_first").field == "date_order"
    assert quotes(LONG, expiry="1Y") == QUOTES[3:]
    assert refusal(LONG, expiry="2Y").field == "expiry"
    assert quotes("0.25,1800,0.255\n", columns="expiry=#1,strike=#2,vol=#3") == QUOTES[:1]


def test_a_column_outranks_a_name_until_it_is_ignored():
    text = chain("name,strike,bid,ask", "ABC260320C0{k}000,{k}.5,{c},{C}")
    assert surface(text)["options"][0]["strike"] == 1800.5
    assert "ignore=strike" in warnings(text, **DAY)
    assert surface(text, columns="ignore=strike")["options"][0]["strike"] == 1800


@pytest.mark.parametrize(
    ("name", "style", "options", "expected", "assumed"),
    [
        ("ABC", "", {}, "american", True),
        ("SPXW", "", {}, "european", False),
        ("ABC", "E", {}, "european", False),
        ("SPX", "American", {}, "american", False),
        ("ABC", "A", {"exercise": "european"}, "european", False),
    ],
)
def test_exercise(name, style, options, expected, assumed):
    text = chain("contract,style,bid,ask", f"{name}260320C0{{k}}000,{style},{{c}},{{C}}")
    assert surface(text, **options)["exercise"] == expected
    assert ("Set `exercise`" in warnings(text, **DAY | options)) == assumed


@pytest.mark.parametrize(
    ("quoted", "expiry", "hours"),
    [
        ("2026-01-02 16:00", "2026-01-05 09:30", 65.5),
        ("2026-01-02 4:00 PM EST", "2026-01-03T08:00:00Z", 11),
        ("1767394800000000", "1767427200000000", 9),
        ("46024.5", "46025.25", 18),
        ("2026-01-02", "2026-01-03T08:00:00Z", 24),
    ],
)
def test_times_of_day(quoted, expiry, hours):
    assert quotes(f"timestamp,expiry,strike,vol\n{quoted},{expiry},2000,0.5")[0][0] == pytest.approx(
        hours / 8760
    )


def test_of_a_day_s_snapshots_the_last_is_kept():
    rows = [f"2026-01-02 {hour}:00,1Y,{k},{hour}\n" for hour in (10, 16) for k in (1900, 2000)]
    text = "quote time,tenor,strike,vol\n" + "".join(rows)
    assert quotes(text) == [(1, 1900, 0.16), (1, 2000, 0.16)]
    assert quotes(text, as_of="2026-01-02T12:00") == [(1, 1900, 0.1), (1, 2000, 0.1)]


def test_a_weekend_is_noticed_but_a_stated_date_stands():
    text = "expiry,strike,vol\n2027-01-03,2000,0.2"
    assert quotes(text, as_of="2026-01-03")[0][0] == 1
    assert "is a Saturday" in warnings(text, as_of="2026-01-03")


@pytest.mark.parametrize(("rule", "day"), [(None, "20"), ("last_thursday", "26"), ("15", "15")])
@pytest.mark.parametrize("month", ["Mar-26", "2026-03", "03/2026", "2603"])
def test_months(month, rule, day):
    assert (
        surface(f"expiry,strike,vol\n{month},2000,0.2", expiry_day=rule)["quotes"][0]["expiry"]
        == f"2026-03-{day}"
    )


def test_an_underlying_s_price_by_expiry_is_the_forward():
    text = "tenor,strike,vol,underlying price\n3M,2000,20,2020\n1Y,2000,20,2100"
    assert read(text).market["forwards"] == {"times": ["3M", "1Y"], "values": [2020, 2100]}
    assert "forwards" not in read(text.replace("2100", "2021")).market


def test_a_zero_yield_is_stated():
    assert "a dividend yield of 0" in warnings(LONG, rate=0.03)


def test_strikes_under_percentages_are_used_and_give_the_spot():
    text = "Exp Date,ImplFwd,90%,100%,110%\n,,1800,2000,2200\n3M,2010,25.5,20,17.5\n1Y,2050,24,21,19"
    assert quotes(text, spot=None) == QUOTES


@pytest.mark.parametrize("options", [{}, {"rate": 0.03}])
def test_prices_in_coin_are_black_s_over_the_forward(options):
    text = "instrument_name,mark_price,underlying_price\n" + "".join(
        f"ETH-2JAN27-{strike}-{side},{black(2150, strike, 0.6, sign) / 2150},2150\n"
        for strike, side, sign in ((1500, "P", -1), (2000, "P", -1), (2500, "C", 1), (3000, "C", 1))
    )
    market = MarketSchema.model_validate(read(text, **DAY | options).market).to_market()
    assert market.surface.vol == pytest.approx([0.6] * 4)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("tenor,25Δ,50Δ,75Δ\n1Y,18,20,24", {"strike_axis": "call_delta"}),
        ("tenor,25D,50D,75D\n1Y,18,20,24", {"strike_axis": "call_delta"}),
        ("call delta,1Y\n0.25,18\n0.5,20\n0.75,24", {}),
        ("tenor,delta,iv\n1Y,25,18\n1Y,50,20\n1Y,-25,24", {}),
        ("tenor,delta,type,iv\n1Y,0.25,C,18\n1Y,0.5,C,20\n1Y,0.25,P,24", {}),
    ],
)
def test_each_strike_has_its_delta(text, options):
    forward = 2000 * math.exp(0.03)
    found = sorted(quotes(text, rate=0.05, dividend_yield=0.02, **options), key=lambda quote: quote[2])
    deltas = [norm.cdf(math.log(forward / strike) / vol + vol / 2) for _, strike, vol in found]
    assert deltas == pytest.approx([0.25, 0.5, 0.75])


def test_spot_deltas():
    [(_, strike, vol)] = quotes("tenor,put delta,iv\n1Y,25,20", rate=0.05, dividend_yield=0.05, delta="spot")
    assert math.exp(-0.05) * norm.cdf(-math.log(2000 / strike) / vol - vol / 2) == pytest.approx(0.25)


def test_forward_points_in_fx():
    options = {
        "delta": "spot",
        "premium_adjusted": False,
        "atm": "forward",
        "strangle": "smile",
        "rate": 0.01,
    }
    text = "tenor,ATM,RR25,BF25,Fwd points\n1Y,10,-1,0.3,-250"
    assert read(text, spot=1.1, **options).market["forwards"]["values"] == [1.075]
    assert read(text, spot=150, **options).market["forwards"]["values"] == [147.5]
    assert refusal(text, spot=35, **options).field == "pip"


@pytest.mark.parametrize(
    ("text", "field"),
    [
        (",90,100,110\n6M,12.2,5.6,1.8\n1Y,14.3,8,3.6", "layout"),
        (
            "tenor,strike,call,put\n"
            + "".join(f"1Y,{k},{k // 100},{k // 100}\n" for k in range(1800, 2300, 100)),
            "layout",
        ),
        (chain("tenor,strike,price", "1Y,{k},{c}"), "side"),
        (chain("tenor,strike,call", "1Y,{k},0.{c:03}"), "price_unit"),
        (chain("tenor,strike,type,bid,ask,last", "1Y,{k},C,0,0,{c}"), "columns"),
        (chain("tenor,strike,type,style,price", "1Y,{k},C,A,{c}\n2Y,{k},C,E,{C}"), "where"),
        (",10,25,50,75,90\n1M,41,37,35,36,39\n1Y,35,32,31,32,34", "strike_axis"),
        (chain("ticker,tenor,strike,vol", "A,1Y,{k},20\nAAPL,2Y,{k},30"), "symbol"),
        (chain("stock,tenor,strike,vol", "A,1Y,{k},20\nB,2Y,{k},30"), "symbol"),
        (chain("book,tenor,strike,vol", "A,1Y,{k},20\nB,1Y,{k},21"), "where"),
        (
            workbook(**{n: [["T", "K", "IV"], [0.5, 2000, 20]] for n in ("ABC", "XYZ")}),
            "sheet",
        ),
        (chain("tenor,strike,vol", "1Y,{k},20\n1Y,{k},30"), "file"),
        (chain("expiry,strike,vol", "Mar 20,{k},20\nMar 27,{k},21"), "file"),
        ("expiry,strike,vol\n2025-03-20,2000,20", "as_of"),
        (chain("tenor,strike,vol,vol", "1Y,{k},20,30"), "columns"),
        ("tenor,strike,vol,forward\n1M,2000,20,20", "dividend_yield"),
    ],
    ids=lambda value: value if len(value) < 15 else "",
)
def test_what_would_be_misread_is_refused(text, field):
    assert refusal(text, **DAY).field == field


def test_a_volume_is_no_vol():
    assert surface(chain("tenor,strike,type,last,vol", "1Y,{k},C,{c},{p}"))["type"] == "chain"


def test_parquet():
    columns = {"expiry": [datetime(2027, 1, 2)] * 3, "strike": [1800, 2000, 2200], "iv": [0.24, 0.21, 0.19]}
    stream = io.BytesIO()
    pq.write_table(pa.table(columns | {"ticker": ["ABC"] * 3, "nested": [[1]] * 3}), stream)
    assert quotes(stream.getvalue(), **DAY) == QUOTES[3:]
    assert "not readable Parquet" in refusal(stream.getvalue()[:200]).message


def parquet(columns, **settings):
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream, compression="zstd", **settings)
    return stream.getvalue()


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_parquet_s_durations_and_decimals(unit):
    columns = {
        "expiry": pa.array([timedelta(days=365 * t) for t, _, _ in QUOTES], pa.duration(unit)),
        "strike": pa.array([Decimal(k) for _, k, _ in QUOTES], pa.decimal128(9, 3)),
        "iv": pa.array([Decimal(f"{100 * vol:.1f}") for _, _, vol in QUOTES], pa.decimal128(9, 3)),
    }
    assert quotes(parquet(columns)) == QUOTES


WIDE = 100_000
PEAK = """
import sys, pyarrow
from tests.files.tables import read
found = read(sys.stdin.buffer.read())
print(len(found.market["surface"]["quotes"]), pyarrow.default_memory_pool().max_memory(), found.notices)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (pa.binary(WIDE), {}),
        (pa.string(), {}),
        (pa.large_string(), {"use_dictionary": False, "column_encoding": {"notes": "DELTA_BYTE_ARRAY"}}),
    ],
)
def test_a_wide_column_of_parquet_is_reported_and_never_unpacked(kind, settings):
    """Unpacked, it would take 600 MB."""
    notes = pa.chunked_array([pa.array([b"x" * WIDE] * 100).cast(kind)] * 60)
    columns = {"expiry": [0.5] * 6000, "strike": range(1000, 7000), "iv": [0.2] * 6000, "notes": notes}
    data = parquet(columns, **settings)
    done = subprocess.run([sys.executable, "-c", PEAK], input=data, capture_output=True, check=True)
    count, peak, notices = done.stdout.split(maxsplit=2)
    assert int(count) == 6000 and int(peak) < 250e6 and b"long values: 'notes'" in notices


def test_xls():
    """Its cells are a date, and vols of 0.24, 0.21 and 0.019 in a percent format."""
    found = quotes(Path(__file__).with_name("matrix.xls").read_bytes(), **DAY)
    assert found == [(1, 1800, 0.24), (1, 2000, 0.21), (1, 2200, 0.019)]


@pytest.mark.parametrize(("start", "library"), [(b"PAR1", "pyarrow"), (b"\xd0\xcf\x11\xe0", "xlrd")])
def test_a_missing_extra_is_named(start, library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    assert "lsv[files]" in refusal(start).message


@pytest.mark.parametrize(
    "text",
    [
        "Tenor,10P,25P,25C,10C\n1Y,25,22,19,19.5\n2Y,24,22,19,19\n",
        "Tenor,10D Call,25D Call,25D Put,10D Put\n1Y,19.5,19,22,25\n2Y,19,19,22,24\n",
        "Delta,1Y,2Y\n10DP,25,24\n25DP,22,22\n25DC,19,19\n10DC,19.5,19\n",
    ],
)
def test_a_grid_of_put_and_call_deltas_needs_no_atm(text):
    found = quotes(text, rate=0.03, dividend_yield=0.03)
    assert [vol for _, _, vol in found] == pytest.approx([0.25, 0.22, 0.19, 0.195, 0.24, 0.22, 0.19, 0.19])
    calls = [norm.cdf(math.log(2000 / k) / (vol * t**0.5) + vol * t**0.5 / 2) for t, k, vol in found]
    assert calls == pytest.approx([0.9, 0.75, 0.25, 0.1] * 2)
    assert "forward deltas" in warnings(text, rate=0.03)


def test_wings_without_partners_could_be_strikes_and_are_asked_about():
    text = "Tenor,10P,25P,25C\n1Y,25,22,19\n2Y,24,22,19\n"
    assert "a delta or a strike" in refusal(text, rate=0.0).message
    found = quotes(text, rate=0.0, strike_axis="call_delta")
    assert [strike < 2000 for _, strike, _ in found[:3]] == [True, True, False]


def settlements(futures):
    rows = [
        f"{month},{side},{k},{price},{expiry}"
        for month, expiry in (("2026-05-01", "2026-03-20"), ("2026-08-01", "2026-06-19"))
        for k, c, p in PRICES
        for side, price in (("C", c), ("P", p))
    ]
    return "\n".join(["Strip,Contract type,Strike,Settlement price,Expiration date", *futures, *rows])


@pytest.mark.parametrize(
    "futures",
    [
        ["2026-05-01,F,,2001,2026-03-25", "2026-08-01,F,,2002,2026-06-24", "2026-11-01,F,,2003,2026-09-24"],
        [",XX,0,2001,2026-03-20", ",XX,0,2002,2026-06-19"],
    ],
)
def test_a_settlement_file_s_futures_are_its_forwards(futures):
    text = settlements(futures)
    market = read(text, **DAY).market
    assert market["forwards"] == {"times": ["2026-03-20", "2026-06-19"], "values": [2001, 2002]}
    assert len(market["surface"]["options"]) == 6 and "Left out" not in warnings(text, **DAY)
    assert "forwards" not in read(text, **DAY, dividend_yield=0.01).market


def test_futures_for_only_some_expiries_are_left_out():
    text = settlements(["2026-05-01,F,,2001,2026-03-25"])
    assert "forwards" not in read(text, **DAY).market and "1 futures were left out" in warnings(text, **DAY)
