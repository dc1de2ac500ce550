"""Results in a terminal and a notebook."""

import functools
import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lsv
import schemas
from lsv.diagnostics import Notice
from schemas.exports import errors_csv, leverage_csv
from tests.exports import results

MARKUP = "<img src=x onerror=alert(1)>\x1b[2J"


@functools.cache
def dated():
    quotes = lsv.Quotes(["6M", "2027-01-02"], [85, 100, 115], results.VOLS, as_of="2026-01-02")
    market = lsv.Market(100, quotes, rate=0.03, dividend_yield=0.01, as_of="2026-01-02")
    return lsv.calibrate(market, lsv.Heston, numerics=results.SMALL, fit={})


@functools.cache
def pricing():
    call = {"id": MARKUP, "type": "european", "expiry": 1, "strike": 100, "option": "call"}
    return dated().price(
        [call], ["vega_by_expiry"], scenarios=[{"name": "up", "spot_shift": 0.01}], paths=4096
    )


@pytest.mark.parametrize("make", [dated, results.unchecked, results.hybrid, results.basket, pricing])
def test_a_summary_is_short_leads_with_the_status_and_keeps_text_as_text(make):
    result = replace(make(), warnings=(Notice("implied_rate", "routine"), Notice(MARKUP, MARKUP * 20)))
    result = result if isinstance(result, lsv.Pricing) else replace(result, label=MARKUP)
    text, html = repr(result), result._repr_html_()
    assert len(text.splitlines()) <= 12 and text.splitlines()[0].endswith(result.status)
    assert "\x1b" not in text and "routine" not in text
    assert "<img" not in html and "&lt;img" in html
    assert html.index("&lt;img") < html.index("<details><summary>Notes") < html.index("routine")


def test_the_parts_of_a_result_print_without_their_arrays():
    result = dated()
    for part in (result.leverage, result.repricing, result.curves, result.model_fit, result.dynamics.market):
        assert "\n" not in repr(part) and len(repr(part)) < 800
    assert "strike=<6 values, 85 to 115>" in repr(result.repricing.quotes)


def test_tables_agree_with_the_csv_files_and_the_inputs():
    result = dated()
    for name, csv in (("quotes", errors_csv), ("leverage", leverage_csv)):
        expected = pd.read_csv(io.StringIO(csv(result)))
        pd.testing.assert_frame_equal(
            pd.DataFrame(result.table(name))[expected.columns], expected, check_dtype=False
        )
    quotes, expiries = pd.DataFrame(result.table()), pd.DataFrame(result.table("expiries"))
    assert list(expiries["name"]) == ["6M", "2027-01-02"]
    assert list(expiries.rms_bp) == pytest.approx(
        list((quotes.error_bp**2).groupby(quotes.expiry).mean() ** 0.5)
    )
    curves = result.table("curves")
    assert np.allclose(curves["zero_rate"], 0.03) and np.allclose(curves["implied_yield"], 0.01)
    xi = pd.DataFrame(result.table("parameters")).set_index("parameter").loc["xi"]
    assert (xi.value, xi.std_error) == (result.model.xi, result.model_fit.std_errors["xi"])
    assert "xi0[1]" in results.hybrid().table("parameters")["parameter"]
    assert results.basket().table("assets")["asset"] == list(results.basket().assets)
    result.table()["strike"][:] = 0
    assert result.repricing.quotes.strike.min() == 85
    with pytest.raises(lsv.InputError, match="did you mean `quotes`"):
        result.table("quote")


def test_prices_have_a_row_and_a_bar_for_each_measure():
    priced = pricing()
    (trade,), (shifted,) = priced.trades, priced.scenarios[0].trades
    vegas = [greek.value for greek in trade.greeks["vega_by_expiry"]]
    assert list(pd.DataFrame(priced.table()).value) == [trade.price, *vegas, shifted.price]
    assert [bars.y for bars in priced.plot().data] == [(trade.price,), (shifted.price,)]
    (bars,) = priced.plot("vega_by_expiry").data
    assert (bars.x, list(bars.y), "<" in bars.name) == (("6M", "2027-01-02"), vegas, False)


def test_vega_by_quote_is_a_map_of_the_total_or_of_a_trade():
    call = {"type": "european", "expiry": 0.5, "strike": 100, "option": "call"}
    priced = dated().price([call, call | {"id": "short", "notional": -3}], ["vega_by_quote"], paths=512)
    for trade, owner in ((None, priced.total), (0, priced.trades[0]), ("short", priced.trades[1])):
        (squares,), vegas = priced.plot("vega_by_quote", trade).data, owner.greeks["vega_by_quote"]
        assert [*zip(squares.x, squares.marker.color, strict=True)] == [
            (each.strike, each.value) for each in vegas
        ]
    assert priced.table("total")["strike"][1:] == [each.strike for each in vegas]
    with pytest.raises(lsv.InputError, match="not the id of a trade"):
        priced.plot("vega_by_quote", "long")


def test_plots_draw_the_result():
    result = dated()
    first = {line.name: list(line.y) for line in result.plot().data if line.xaxis == "x"}
    assert first["Quote"] == list(results.VOLS[0]) and first["Model"] == list(result.repricing.model_vol[:3])
    assert first["Without leverage"] == list(result.model_fit.vols[:3])
    line = result.plot("leverage").data[0]
    assert line.name == "6M" and line.y == pytest.approx(result.leverage(0.499, line.x))
    assert result.plot("curves").data[1].y == pytest.approx(0.03)
    basket = replace(results.basket(), label=MARKUP)
    for kind in ("smiles", "errors", "local_correlation"):
        figure = basket.plot(kind)
        assert np.isfinite(figure.data[0].y).all() and "<" not in figure.layout.title.text


def test_expiries_keep_their_names_in_files_and_replies_and_need_no_pandas_or_plotly(tmp_path):
    result = dated()
    assert schemas.decode_reply(schemas.encode_reply(result)).curves.expiries == result.curves.expiries
    lsv.save(result, tmp_path / "r.lsv")
    code = "import lsv, sys; r = lsv.load('r.lsv'); r._repr_html_(); print(r.table('expiries')['name'], "
    code += "{'pandas', 'plotly'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "['6M', '2027-01-02'] set()\n", done.stderr
