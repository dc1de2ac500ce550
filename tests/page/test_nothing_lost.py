"""The page keeps what was typed, and says nothing that is no longer so."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.page.browser import (
    SMALL,
    button,
    calibrate,
    choose_file,
    choose_request,
    download,
    field,
    traces,
    wait_for_plots,
    watched_tab,
)
from tests.page.test_page import newest_job, run_curl
from tests.service.live import endless_request, live_server, quick_request

pytestmark = pytest.mark.slow

MONEYNESS = "Spot: 100\ntenor,85%,100%,115%\n6M,24,20,18\n1Y,23,20,18.5\n"
CALL = {"type": "european", "expiry": 0.5, "strike": 100, "option": "call"}


def request_of(page):
    expect(button(page, "Calibrate")).to_be_enabled()
    if not page.locator("#json").is_visible():
        page.get_by_text("Request as JSON", exact=True).click()
    expect(page.locator("#json")).to_have_value(re.compile('"market"'))
    return json.loads(page.locator("#json").input_value())


def strikes_and_codes(market):
    return {quote["strike"] for quote in market["surface"]["quotes"]}, {w["code"] for w in market["warnings"]}


def test_the_form_s_market_moves_a_file_s_strikes_and_survives_reading_it_again(page):
    choose_file(page, "vols.csv", MONEYNESS)
    expect(page.locator(".preview")).to_contain_text("a rate and a dividend yield of 0")
    typed = {"spot": "200", "rate": "3%", "dividend_yield": "1%", "dividends": '[{"time": 0.3, "cash": 1}]'}
    for name, text in typed.items():
        field(page, f"market.{name}").fill(text)
    field(page, "market.day_count").select_option("ACT/360")
    field(page, "model.rho").fill("-0.6")
    before = request_of(page)
    strikes, codes = strikes_and_codes(before["market"])
    assert strikes == {170, 200, 230} and "file_no_rates" not in codes
    expect(page.locator(".preview")).to_contain_text("Spot 200")
    expect(page.locator(".preview")).not_to_contain_text("of 0.")
    expect(field(page, "spot")).to_have_value("200")

    field(page, "vol_unit").select_option("percent")
    field(page, "spot").fill("300")
    button(page, "Read the file again").click()
    expect(field(page, "market.spot")).to_have_value("300")
    after = request_of(page)
    assert strikes_and_codes(after["market"])[0] == {255, 300, 345} and after["model"] == before["model"]
    kept = {
        "rate": 0.03,
        "dividend_yield": 0.01,
        "day_count": "ACT/360",
        "dividends": [{"time": 0.3, "cash": 1}],
    }
    assert {name: after["market"][name] for name in kept} == kept

    field(page, "market.rate").fill("3")
    expect(page.get_by_role("alert")).to_contain_text("rates are decimals")
    expect(button(page, "Calibrate")).to_be_disabled()
    field(page, "market.rate").fill("4%")
    assert request_of(page)["market"]["rate"] == 0.04
    expect(page.get_by_role("alert")).to_be_hidden()

    page.fill("#json", json.dumps(quick_request()))
    field(page, "market.rate").fill("2%")
    assert "warnings" not in request_of(page)["market"]
    expect(page.locator(".preview")).to_have_count(0)


def test_a_file_that_has_changed_on_disk_is_named_and_keeps_its_settings(page, tmp_path):
    path = tmp_path / "vols.csv"
    path.write_text(MONEYNESS)
    page.set_input_files("#file", path)
    expect(page.locator(".preview")).to_be_visible()
    field(page, "market.rate").fill("3%")
    expect(button(page, "Calibrate")).to_be_enabled()
    path.write_text(MONEYNESS + "2Y,22,20,19\n")
    button(page, "Read the file again").click()
    expect(page.get_by_role("alert")).to_contain_text("vols.csv has changed or moved on disk")
    page.set_input_files("#file", path)
    expect(page.locator(".preview")).to_contain_text("9 quotes")
    assert request_of(page)["market"]["rate"] == 0.03


def test_broken_json_shows_its_place_and_can_be_mended(page):
    text = json.dumps(quick_request() | {"label": "x"}, indent=1)
    broken = text.replace('"x"', "x")
    choose_file(page, "request.json", broken)
    expect(page.get_by_role("alert")).to_contain_text(f"line {text.count(chr(10))}, column 11")
    expect(page.locator("#json")).to_have_value(broken)
    page.fill("#json", text)
    expect(field(page, "market.spot")).to_have_value("100")

    page.fill("#json", text[:-1])
    field(page, "model.kappa").fill("2.5")
    expect(page.get_by_role("alert")).to_contain_text("ends too soon")
    page.fill("#json", text.replace('"x"', '"mended"'))
    mended = request_of(page)
    assert (mended["label"], mended["model"]["kappa"]) == ("mended", 2.5)


def test_the_trade_and_the_targets_are_kept(page):
    targets = [{"trade": {"type": "touch", "expiry": 1, "lower": 80, "pays_on": "no_touch"}, "price": 0.7}]
    choose_request(page, quick_request(pricing_paths=1024) | {"fit": {"targets": targets}})
    field(page, "fit").uncheck()
    calibrate(page)
    button(page, "Price a trade").click()
    field(page, "trades[0].type").select_option("asian")
    field(page, "trades[0].fixings").fill("6M, 1Y")
    page.get_by_label("With cash flows").check()
    field(page, "model.kappa").fill("2.5")
    first = page.url
    button(page, "Calibrate").click()
    expect(page.locator("#stale")).to_be_hidden()
    assert page.url != first
    expect(field(page, "trades[0].fixings")).to_have_value('["6M","1Y"]')
    button(page, "Price").click()
    expect(page.get_by_text("Cash flows of asian")).to_be_visible()
    field(page, "trades[0].fixings").fill("0,5")
    button(page, "Price").click()
    expect(field(page, "trades[0].fixings")).to_have_attribute("aria-invalid", "true")
    field(page, "fit").check()
    assert request_of(page)["fit"] == {"targets": targets}


def test_an_error_ends_with_its_cause(page):
    choose_request(page, quick_request())
    field(page, "model.rho").fill("-1.5")
    field(page, "model.xi").fill("much")
    button(page, "Calibrate").click()
    expect(page.locator("#problem li")).to_have_count(2)
    field(page, "model.rho").fill("-0.5")
    expect(page.locator("#problem li")).to_contain_text(["model.xi"])
    expect(page.locator("#problem li")).to_have_count(1)
    field(page, "model.xi").fill("0.3")
    expect(page.get_by_role("alert")).to_be_hidden()


@pytest.mark.parametrize(
    "trades", [{}, {"trades": [CALL], "greeks": ["theta"]}], ids=["calibration", "prices"]
)
def test_a_scenario_s_warnings_are_shown_and_curl_takes_the_right_route(page, tmp_path, trades):
    scenarios = [{"name": "twist", "vol_shift": [0.15] * 3 + [-0.1] * 3}]
    choose_request(page, quick_request(pricing_paths=1024) | {"scenarios": scenarios} | trades)
    button(page, "Calibrate").click()
    expect(page.locator(".verdict .warnings").first).to_contain_text("inaccurate Under twist:")
    reply = json.loads(download(page, "Result JSON").path().read_text())
    assert run_curl(page, tmp_path)["scenarios"] == reply["scenarios"]
    if trades:
        expect(page.get_by_role("region", name="Prices")).to_contain_text("per calendar day")


def test_quotes_that_were_set_aside_are_marked_and_flat_lines_have_a_scale(page):
    quotes = [{"expiry": 1, "strike": k, "vol": 0.3 if k == 105 else 0.2} for k in range(70, 135, 5)]
    quotes += [{"expiry": 2, "strike": k, "vol": 0.2} for k in (90, 100, 110)]
    market = {"spot": 100, "surface": {"type": "quotes", "quotes": quotes}}
    choose_request(page, {"market": market, "model": {"type": "local_vol"}, "numerics": SMALL})
    calibrate(page)
    (marked,) = (one for one in traces(page, ".smile")[0] if one["name"] == "set aside")
    assert [x for x, y in zip(marked["x"], marked["y"], strict=True) if y] == [105]
    expect(page.get_by_text("Set aside", exact=False).first).to_be_visible()
    for view in ("Map", "Slices"):
        button(page, view).click()
        wait_for_plots(page)
        for axis in page.locator(".yaxislayer-above, .cbaxis").all():
            ticks = axis.locator("text").all_text_contents()
            assert len(set(ticks)) == len(ticks) > 1 and max(map(len, ticks)) < 8, ticks


def test_a_stored_job_hides_the_form_without_losing_it(page, server):
    field(page, "model.kappa").fill("2.5")
    page.get_by_text("The same with curl").click()
    page.evaluate(f"location.hash = 'job={server.submit(quick_request())}'")
    wait_for_plots(page)
    for part in ("#editor", "#curl", "#run"):
        expect(page.locator(part)).to_be_hidden()
    expect(page.locator("#example")).to_have_value("")
    button(page, "Back to the form").click()
    expect(field(page, "model.kappa")).to_have_value("2.5")
    expect(page.locator(".verdict")).to_have_count(0)


def test_a_job_can_be_cancelled_after_a_failure_another_key_or_a_reload(browser, tmp_path):
    with (
        live_server(tmp_path, workers=1, threads=1, api_keys="first,second") as server,
        watched_tab(browser, f"{server.url}/") as page,
    ):
        server.client.headers["Authorization"] = "Bearer first"
        page.get_by_label("API key").fill("first")
        expect(button(page, "Calibrate")).to_be_enabled()
        choose_request(page, endless_request())
        button(page, "Calibrate").click()
        expect(page.locator("#stage")).to_contain_text("calibration")
        page.get_by_label("API key").fill("second")
        page.route(
            "**/v1/jobs/*", lambda way: way.abort() if way.request.method == "DELETE" else way.continue_()
        )
        button(page, "Cancel").click()
        expect(page.get_by_role("alert")).to_contain_text("could not be cancelled")
        page.unroute_all()
        button(page, "Cancel").click()
        expect(page.locator("#stage")).to_have_text("Cancelled")
        expect(page.get_by_role("alert")).to_be_hidden()
        assert newest_job(server)["state"] == "cancelled"

        page.get_by_label("API key").fill("first")
        button(page, "Calibrate").click()
        expect(page.locator("#stage")).to_contain_text("calibration")
        job = newest_job(server)["id"]
        page.reload()
        expect(page.get_by_role("alert")).to_contain_text("needs a valid API key")
        page.get_by_label("API key").fill("first")
        page.get_by_label("API key").blur()
        expect(page.locator("#stage")).to_contain_text("calibration")
        button(page, "Cancel").click()
        assert server.finished(job)["state"] == "cancelled"
