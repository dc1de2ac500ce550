"""Files given to the page, and the page's own files."""

import io
import json
import re

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect

from tests.page.browser import (
    MARKUP,
    SMALL,
    button,
    calibrate,
    choose_file,
    choose_request,
    download,
    field,
    traces,
    watched_tab,
)
from tests.service.live import quick_request

pytestmark = pytest.mark.slow

TABLE = """expiry,strike,vol
01/06/2026,85,24%
01/06/2026,100,20%
01/06/2026,115,18%
01/12/2026,85,23%
01/12/2026,100,20%
01/12/2026,115,18.5%
"""


def test_a_market_file_is_asked_about_once_then_previewed_and_starts_clean(page):
    choose_request(
        page, quick_request() | {"short_rate": {"type": "vasicek", "r0": 0, "kappa": 1, "sigma": 0.01}}
    )
    calibrate(page)
    choose_file(page, f"{MARKUP}.csv", TABLE + "01/12/2026,120,oops\n")
    expect(page.locator("#file-options [aria-invalid]")).to_have_count(3)
    expect(page.locator(".verdict")).to_have_count(0)
    expect(button(page, "Calibrate")).to_be_disabled()
    field(page, "spot").fill("100")
    field(page, "as_of").fill("2026-01-02")
    field(page, "date_order").select_option("day_first")
    field(page, "dividend_yield").fill("2%")
    button(page, "Read the file again").click()

    expect(page.locator(".curve.js-plotly-plot")).to_have_count(2)
    expect(page.locator(".preview")).to_contain_text("As of 2026-01-02 · Spot 100 · 6 quotes, 2 expiries")
    expect(page.locator(".left-out")).to_contain_text("oops")
    expect(page.locator(".smiles figcaption")).to_contain_text(["2026-06-01", "2026-12-01"])
    [forward], [_, implied_yield] = traces(page, ".curve")
    assert forward["y"] == pytest.approx(100 * np.exp(-0.02 * np.array([0, 150, 333]) / 365))
    assert implied_yield["y"] == pytest.approx([0.02, 0.02])
    expect(field(page, "short_rate.type")).to_have_value("")

    field(page, "model.rho").fill("-70%")
    for name, value in SMALL.items():
        field(page, f"numerics.{name}").fill(str(value))
    calibrate(page)
    reply = json.loads(download(page, "Result JSON").path().read_text())
    first = reply["repricing"]["quotes"][0]
    assert (first["expiry"], first["market_vol"]) == pytest.approx((150 / 365, 0.24))
    assert (reply["inputs"]["model"]["rho"], reply["label"]) == (-0.7, f"{MARKUP}.csv")
    assert {"file_no_rates", "file_faults_dropped"} <= {warning["code"] for warning in reply["warnings"]}
    expect(page.get_by_role("region", name="Fitted model")).to_contain_text("kappa")

    field(page, "market.rate").fill("3%")
    page.get_by_text("Request as JSON", exact=True).click()
    expect(button(page, "Calibrate")).to_be_enabled()
    expect(page.locator("#json")).to_have_value(re.compile("file_faults_dropped"))
    assert "file_no_rates" not in page.locator("#json").input_value()
    field(page, "spot").fill("101")
    expect(button(page, "Calibrate")).to_be_disabled()


def test_a_dropped_workbook_is_read(page):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["expiry", "strike", "vol", "spot"])
    for strike, vol in ((85, 0.24), (101, 0.2), (115, 0.18)):
        book.active.append(["6M", strike, vol, 101])
    book.save(content)
    transfer = page.evaluate_handle(
        """bytes => {
          const transfer = new DataTransfer();
          transfer.items.add(new File([new Uint8Array(bytes)], "quotes.xlsx"));
          return transfer;
        }""",
        list(content.getvalue()),
    )
    page.dispatch_event("main", "drop", {"dataTransfer": transfer})
    expect(field(page, "market.spot")).to_have_value("101")
    expect(button(page, "Calibrate")).to_be_enabled()


def test_unreadable_files_block_the_run_until_a_good_one_comes(page):
    for name, content in [
        ("a.json", '{"market": '),
        ("b.json", "[]"),
        ("c.csv", ""),
        ("d.xlsx", b"PK\3\4"),
    ]:
        choose_file(page, name, content)
        expect(page.locator("#file-name")).to_have_text(name)
        expect(page.get_by_role("alert")).to_contain_text("The file could not be read")
        expect(button(page, "Calibrate")).to_be_disabled()
    choose_file(page, "request.txt", json.dumps(quick_request()).encode("utf-16"))
    expect(button(page, "Calibrate")).to_be_enabled()
    expect(page.get_by_role("alert")).to_be_hidden()


def test_json_of_the_wrong_shape_is_left_to_the_server(page):
    for document in ({}, {"market": 1, "model": [], "numerics": "x"}, {"assets": [None, {"model": 3}]}):
        choose_file(page, "request.json", json.dumps(document))
        button(page, "Calibrate").click()
        expect(page.get_by_role("alert")).to_contain_text("The calibration did not run")


def test_the_reference_shows_the_routes_without_outside_files(browser, server):
    with watched_tab(browser, f"{server.url}/docs", origin=server.url) as page:
        page.locator('[data-path="/v1/jobs/{id}/leverage"]').click()
        expect(page.locator(".body-param__example")).to_contain_text("strikes")
        page.locator('[data-path="/health/live"]').click()
        live = page.locator("#operations-Operations-live")
        button(live, "Try it out").click()
        button(live, "Execute").click()
        expect(live.locator(".live-responses-table")).to_contain_text("alive")


def test_files_carry_the_policy_and_can_be_cached(server):
    for path in ("/", "/docs", "/static/plotly.min.js"):
        first = server.client.get(path)
        assert first.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
        again = server.client.get(path, headers={"If-None-Match": first.headers["etag"]})
        assert (first.status_code, again.status_code) == (200, 304)
    for path in ("/static/absent.js", "/static/..%2Ffiles.py", "/static/%2E%2E"):
        assert server.client.get(path).status_code == 404
