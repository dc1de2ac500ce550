"""Every example in `/docs`, run as a reader would run it."""

import json

import pytest
from playwright.sync_api import expect

from tests.page.browser import button, watched_tab
from tests.page.test_nothing_lost import MONEYNESS

pytestmark = pytest.mark.slow

TINY = {"particles": 256, "repricing_paths": 0, "pricing_paths": 256, "steps_per_year": 4}


@pytest.fixture(scope="module")
def docs(browser, server):
    with watched_tab(browser, f"{server.url}/docs", origin=server.url) as page:
        yield page


def opened(docs, path):
    docs.unroute_all()
    docs.reload()
    block = docs.locator(".opblock-post", has=docs.locator(f'[data-path="{path}"]'))
    expect(block).to_be_visible()
    if "is-open" not in block.get_attribute("class"):
        block.locator(".opblock-summary-control").click()
    button(block, "Try it out").click()
    return block


def executed(docs, block):
    with docs.expect_response(lambda reply: reply.request.method == "POST") as caught:
        button(block, "Execute").click()
    assert caught.value.ok, caught.value.text()
    expect(block.locator(".live-responses-table .highlight-code")).to_be_visible()
    button(block, "Clear").click()
    return caught.value


def made_small(way):
    body = way.request.post_data_json
    request = body.get("base", body)
    request["numerics"] = request.get("numerics", {}) | TINY
    way.continue_(post_data=json.dumps(body))


def test_the_first_example_s_large_reply_is_shown_as_plain_text(docs):
    block = opened(docs, "/v1/calibrate")
    button(block, "Execute").click()
    shown = block.locator(".live-responses-table .highlight-code pre")
    expect(shown).to_contain_text('"status": "converged"')
    assert shown.evaluate("node => node.textContent.length > 5e5 && node.querySelectorAll('*').length < 5")


@pytest.mark.parametrize("path", ["/v1/calibrate", "/v1/calibrate/basket", "/v1/price", "/v1/jobs/batch"])
def test_each_example_of_a_route_is_accepted(docs, server, path):
    block = opened(docs, path)
    docs.route(f"**{path}", made_small)
    choice = block.locator(".examples-select select").first
    for number in range(choice.locator("option").count()):
        choice.select_option(index=number)
        reply = executed(docs, block).json()
        assert all(server.result(job["id"]) for job in reply.get("jobs", ()))


@pytest.mark.parametrize("route", ["price", "leverage"])
def test_the_examples_on_a_job_are_accepted(docs, server, route):
    examples = server.client.get("/openapi.json").json()["paths"]["/v1/jobs"]["post"]["requestBody"]
    request = examples["content"]["application/json"]["examples"]["usdjpy_heston"]["value"]
    job = server.submit(request | {"numerics": TINY})
    server.finished(job)
    block = opened(docs, f"/v1/jobs/{{id}}/{route}")
    block.get_by_placeholder("id").fill(job)
    executed(docs, block)


@pytest.mark.parametrize("path", ["/v1/market", "/v1/calibrate/file"])
def test_an_upload_needs_only_its_file(docs, path):
    block = opened(docs, path)
    file = {"name": "vols.csv", "mimeType": "text/csv", "buffer": MONEYNESS.encode()}
    block.locator("input[type=file]").set_input_files(file)
    reply = executed(docs, block).json()
    assert reply.get("market", reply.get("inputs"))["spot"] == 100
