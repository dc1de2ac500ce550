"""Running a calibration from the page."""

import json
import os
import subprocess

import pytest
from playwright.sync_api import expect

from lsv import Bergomi1F, Numerics
from schemas.examples import EXAMPLES
from tests.exports.results import basket_request
from tests.page.browser import (
    MARKUP,
    SMALL,
    button,
    calibrate,
    choose_request,
    download,
    field,
    traces,
    wait_for_plots,
    watched_tab,
)
from tests.service.checks import occupied
from tests.service.live import endless_request, live_server, quick_request, wait_until

pytestmark = pytest.mark.slow


def newest_job(server):
    return server.client.get("/v1/jobs").json()["jobs"][0]


def run_curl(page, folder, **environment):
    page.get_by_text("The same with curl").click()
    expect(page.locator("#curl")).to_contain_text("curl")
    command = page.locator("#curl").text_content()
    subprocess.run(["sh", "-c", command], cwd=folder, env={"PATH": os.environ["PATH"]} | environment)
    return json.loads((folder / "result.json").read_text())


def test_an_edited_example_runs_and_downloads(page, server):
    expect(page.locator("#example option:not([hidden])")).to_have_text(list(EXAMPLES))
    page.select_option("#example", "usdjpy_heston")
    field(page, "model.xi").fill(".3")
    for name, value in SMALL.items():
        field(page, f"numerics.{name}").fill(str(value))
    calibrate(page)

    reply = json.loads(download(page, "Result JSON").path().read_text())
    assert (reply["inputs"]["model"]["xi"], reply["inputs"]["numerics"]["particles"]) == (0.3, 4096)
    expect(page.locator(".verdict h2")).to_have_text(reply["status"].title())
    expect(page.locator(".plot.smile")).to_have_count(6)
    files = {"Leverage CSV": "leverage.csv", "Errors CSV": "errors.csv", "Report": "report.html"}
    for label, name in files.items():
        saved, served = (
            download(page, label),
            server.client.get(f"/v1/jobs/{newest_job(server)['id']}/{name}"),
        )
        assert (saved.suggested_filename, saved.path().read_bytes()) == (name, served.content)

    expect(page.locator("#stale")).to_be_hidden()
    field(page, "model.xi").fill("0.4")
    expect(page.locator("#stale")).to_be_visible()


def test_the_form_follows_the_schema(page):
    def names(prefix):
        inputs = page.locator(f'[name^="{prefix}."]').all()
        return {one.get_attribute("name").removeprefix(f"{prefix}.") for one in inputs}

    choose_request(page, quick_request())
    expect(field(page, "model.v0")).to_have_value("0.04")
    field(page, "model.type").select_option("bergomi_1f")
    assert (names("model"), names("numerics")) == (set(Bergomi1F.model_fields), set(Numerics.model_fields))
    for name, text in {
        "nu": "1",
        "kappa": "2",
        "rho": "-0.5",
        "xi0": '{"times": [1], "values": [0.05]}',
    }.items():
        field(page, f"model.{name}").fill(text)
    for away_and_back in ("heston", "bergomi_1f"):
        field(page, "model.type").select_option(away_and_back)
    field(page, "short_rate.type").select_option("vasicek")
    field(page, "short_rate.rho_factors").fill("[0.1]")
    field(page, "foreign_rate.type").select_option("hull_white")
    field(page, "foreign_rate.sigma").fill('{"times": ["1M", "1Y"], "values": [0.01, 0.02]}')
    field(page, "numerics.seed").fill(str(2**63 - 1))
    field(page, "numerics.smoothing").select_option("none")
    calibrate(page)
    inputs = json.loads(download(page, "Result JSON").path().read_text())["inputs"]
    assert inputs["model"]["xi0"] == {"times": [1], "values": [0.05]}
    assert inputs["short_rate"]["rho_factors"] == [0.1]
    assert inputs["foreign_rate"]["sigma"] == {"times": [1 / 12, 1], "values": [0.01, 0.02]}
    expect(page.locator(".subject").last).to_contain_text("vasicek and foreign hull_white")
    assert (inputs["numerics"]["seed"], inputs["numerics"]["smoothing"]) == (2**63 - 1, "none")


def test_bad_values_are_named_and_marked(page):
    choose_request(page, quick_request(particels=100))
    expect(field(page, "numerics.particels")).to_have_value("100")
    field(page, "model.rho").fill("-1.5")
    field(page, "model.xi").fill(MARKUP)
    button(page, "Calibrate").click()
    for words in ("-1.5 is out of range", MARKUP[:40], "did you mean `particles`"):
        expect(page.get_by_role("alert")).to_contain_text(words)
    expect(page.locator("[aria-invalid]")).to_have_count(3)

    for path, text in {"model.rho": "-0.5", "model.xi": "0.3", "numerics.particels": ""}.items():
        field(page, path).fill(text)
    calibrate(page)
    expect(page.get_by_role("alert")).to_be_hidden()


def test_a_job_that_fails_in_the_worker_shows_why(page):
    choose_request(page, quick_request(estimator="lognormal"))
    button(page, "Calibrate").click()
    expect(page.get_by_role("alert")).to_contain_text("needs a lognormal variance")
    expect(button(page, "Calibrate")).to_be_enabled()


def test_the_json_and_the_form_edit_one_request(page):
    page.get_by_text("Request as JSON", exact=True).click()
    field(page, "model.kappa").fill("2.5")
    assert json.loads(page.locator("#json").input_value())["model"]["kappa"] == 2.5
    page.fill("#json", '{"market": ')
    expect(page.get_by_role("alert")).to_contain_text("The JSON could not be read")
    expect(button(page, "Calibrate")).to_be_disabled()
    page.fill("#json", json.dumps(quick_request()))
    expect(field(page, "market.spot")).to_have_value("100")
    expect(button(page, "Calibrate")).to_be_enabled()


def test_cancelling_or_leaving_stops_the_job(page, server):
    def start():
        button(page, "Calibrate").click()
        expect(page.locator("#stage")).to_contain_text("calibration")
        assert 0 < page.locator("#progress").evaluate("bar => bar.value") < 1

    choose_request(page, endless_request())
    start()
    button(page, "Cancel").click()
    expect(page.locator("#stage")).to_have_text("Cancelled")
    assert newest_job(server)["state"] == "cancelled"
    start()
    page.goto("about:blank")
    wait_until(lambda: newest_job(server)["state"] == "cancelled", seconds=30)


def test_the_shell_expands_nothing_in_the_curl_command(page, tmp_path):
    text = "'\"$(touch made)`touch made`\\\nJSON\nü"
    request = quick_request()
    request["model"]["type"] = text
    choose_request(page, request)
    assert json.dumps(text, ensure_ascii=False) in run_curl(page, tmp_path)["detail"]
    assert not (tmp_path / "made").exists()


def test_a_server_with_keys_that_then_goes_away(browser, tmp_path):
    with (
        live_server(tmp_path / "server", workers=1, threads=1, api_keys="s3cret") as server,
        watched_tab(browser, f"{server.url}/") as page,
    ):
        expect(page.get_by_label("API key")).to_be_visible()
        choose_request(page, quick_request())
        for wrong in ("", "ключ"):
            page.get_by_label("API key").fill(wrong)
            button(page, "Calibrate").click()
            expect(page.get_by_role("alert")).to_contain_text("needs a valid API key")
        page.get_by_label("API key").fill("s3cret")
        button(page, "Calibrate").click()
        wait_for_plots(page)
        reply = json.loads(download(page, "Result JSON").path().read_text())
        assert run_curl(page, tmp_path, LSV_API_KEY="s3cret")["leverage"] == reply["leverage"]
        assert "s3cret" not in page.locator("#curl").text_content()

        server.kill()
        button(page, "Calibrate").click()
        expect(page.get_by_role("alert")).to_contain_text("does not answer")
        expect(page.locator(".verdict")).to_be_visible()


def test_a_basket_shows_its_index_and_each_asset(page, tmp_path):
    choose_request(page, basket_request(MARKUP))
    field(page, "assets[1].model.type").select_option("local_vol")
    calibrate(page)
    reply = json.loads(download(page, "Result JSON").path().read_text())
    assert reply["assets"][1]["inputs"]["model"] == {"type": "local_vol"}
    assert download(page, "Local correlation CSV").path().read_text().startswith("time,until,strike,local_")
    assert run_curl(page, tmp_path)["local_correlation"] == reply["local_correlation"]
    report = tmp_path / "report.html"
    download(page, "Report").save_as(report)

    with watched_tab(page.context.browser, report.as_uri()) as saved:
        for tab in (page, saved):
            wait_for_plots(tab)
            expect(tab.locator(".surfaces figcaption")).to_have_text(["Local correlation, a(t, K)"])
            converged = sum(asset["status"] == "converged" for asset in reply["assets"])
            expect(tab.locator(".verdict")).to_contain_text(f"Assets{converged} of 5")
            button(tab, MARKUP).click()
            wait_for_plots(tab)
            expect(tab.locator(".verdict h2").last).to_contain_text(MARKUP)
            expect(tab.locator(".surfaces figcaption")).to_have_text(["Leverage", "Local volatility"])
            drawn = [one["y"] for smile in traces(tab, ".smile") for one in smile if one["name"] == "model"]
            quotes = reply["assets"][0]["repricing"]["quotes"]
            assert {vol for smile in drawn for vol in smile} == {quote["model_vol"] for quote in quotes}


def test_a_request_with_trades_shows_their_prices(page, server):
    trade = {"id": MARKUP, "type": "european", "expiry": 0.5, "strike": 100, "option": "call"}
    choose_request(
        page, quick_request(pricing_paths=4096) | {"trades": [trade], "greeks": ["vega_by_expiry"]}
    )
    button(page, "Calibrate").click()
    rows = page.get_by_role("region", name="Prices").locator("tbody tr")
    expect(rows).to_have_count(3)
    (priced,) = json.loads(download(page, "Result JSON").path().read_text())["trades"]
    expect(rows.first.locator("td")).to_contain_text([MARKUP, "price", f"{priced['price']:.6g}"])
    expect(button(page, "Report")).to_have_count(1)


def test_a_book_s_vega_is_mapped_on_the_page_and_in_its_report(page, server, tmp_path):
    call = {"type": "european", "expiry": 0.5, "strike": 100, "option": "call"}
    book = [call | {"id": MARKUP}, call | {"strike": 90, "notional": -3}]
    choose_request(page, quick_request(pricing_paths=1024))
    calibrate(page)
    button(page, "Price a trade").click()
    button(page, "A book").click()
    field(page, "trades").fill(json.dumps(book))
    page.get_by_label("With a vega map").check()
    button(page, "Price").click()
    job = server.submit(quick_request(pricing_paths=1024) | {"trades": book, "greeks": ["vega_by_quote"]})
    reply, report = server.result(job), tmp_path / "report.html"
    report.write_bytes(server.client.get(f"/v1/jobs/{job}/report.html").content)

    def check_maps():
        for name, owner in (("Total", reply["total"]), (MARKUP, reply["trades"][0])):
            page.get_by_label("Vega map of").select_option(label=name)
            expect(page.locator(".plot.vegas .point")).to_have_count(len(owner["greeks"]["vega_by_quote"]))
            colours = page.locator(".plot.vegas").evaluate("node => node.data[0].marker.color")
            assert colours == pytest.approx([each["value"] for each in owner["greeks"]["vega_by_quote"]])

    check_maps()
    with watched_tab(page.context.browser, report.as_uri()) as page:
        check_maps()


def test_a_pasted_book_is_priced_on_its_history_with_its_cash_flows(page, server):
    choose_request(page, quick_request(pricing_paths=4096))
    calibrate(page)
    button(page, "Price a trade").click()
    panel = page.get_by_role("region", name="Price a trade")
    button(page, "A book").click()
    trades = [
        {"id": MARKUP, "type": "tarf", "fixings": [-0.1, 0.25, 0.5], "strike": 95, "target": 20},
        {"type": "script", "events": [{"times": [0.5], "do": "pay(1)"}]},
    ]
    field(page, "trades").fill(json.dumps(trades)[:-1])
    button(page, "Price").click()
    expect(panel.get_by_role("status")).to_contain_text("trades is not JSON")
    field(page, "trades").fill(json.dumps(trades))
    button(page, "Price").click()
    expect(panel.get_by_role("status")).to_contain_text("no fixing of the spot at -0.1")
    history = [{"times": [-0.1], "values": [102]}]
    expect(panel.locator("[aria-invalid]")).to_have_attribute("name", "history")
    field(page, "history").fill(json.dumps(history))
    panel.get_by_label("With cash flows").check()
    button(page, "Price").click()
    body = {"trades": trades, "history": history}
    priced = server.client.post(f"/v1/jobs/{newest_job(server)['id']}/price", json=body).json()["trades"][0]
    expect(panel.locator("td")).to_contain_text([MARKUP, "price", f"{priced['price']:.6g}"])
    panel.get_by_text(f"Cash flows of {MARKUP}").click()
    expect(panel.locator("details[open] tbody tr").first.locator("td")).to_have_text(
        ["-0.1000", "paid", "7", "0.00%"]
    )

    button(page, "One trade").click()
    field(page, "trades[0].type").select_option("autocall")
    schedule = '{"from": "3M", "until": "1Y", "every": "3M"}'
    for name, text in {"observations": schedule, "call_level": "100%", "coupon": "2%"}.items():
        field(page, f"trades[0].{name}").fill(text)
    panel.get_by_label("Show as a script").check()
    button(page, "Price").click()
    expect(panel.locator("pre")).to_contain_text("pay(1 + coupon); stop()")


def test_an_address_reopens_a_job_on_which_trades_are_priced(page, server):
    choose_request(page, quick_request(pricing_paths=4096) | {"label": "close"})
    calibrate(page)
    job = newest_job(server)["id"]
    assert page.url.endswith(f"#job={job}")
    page.reload()
    expect(page.locator(".verdict h3")).to_have_text("close")
    expect(page.locator("#stored")).to_be_visible()

    button(page, "Price a trade").click()
    panel = page.get_by_role("region", name="Price a trade")
    field(page, "trades[0].type").select_option("touch")
    field(page, "trades[0].lower").fill("80")
    button(page, "Price").click()
    expect(panel.locator("[aria-invalid]")).to_have_attribute("name", "trades[0].pays_on")
    field(page, "trades[0].pays_on").select_option("no_touch")
    button(page, "Price").click()
    trade = {"type": "touch", "expiry": 1, "lower": 80, "pays_on": "no_touch"}
    (priced,) = server.client.post(f"/v1/jobs/{job}/price", json={"trades": [trade]}).json()["trades"]
    expect(panel.locator("td")).to_contain_text(["touch", "price", f"{priced['price']:.6g}"])

    with occupied(server):
        waiting = server.submit(quick_request() | {"label": "later"})
        page.evaluate(f"location.hash = 'job={waiting}'")
        expect(page.locator("#stage")).to_have_text("queued, place 1")
    expect(page.locator(".verdict h3")).to_have_text("later")

    page.evaluate("location.hash = 'job=absent'")
    expect(page.get_by_role("alert")).to_contain_text("The job could not be opened")
