import pytest
from playwright.sync_api import expect

from tests.basket.test_given_correlation import request
from tests.page.browser import button, calibrate, choose_request, wait_for_plots


@pytest.mark.slow
def test_a_basket_without_an_index_smile_shows_its_assets_and_prices(page):
    choose_request(page, request())
    calibrate(page)
    expect(page.locator(".verdict").first).to_contain_text("the spots have the given correlation")
    expect(page.locator(".verdict h2").last).to_contain_text("A: ")
    for absent in ("Index", "Local correlation CSV"):
        expect(button(page, absent)).to_have_count(0)
    button(page, "B").click()
    wait_for_plots(page)
    expect(page.locator(".verdict h2").last).to_contain_text("B: ")
    button(page, "Price a trade").click()
    button(page, "Price").click()
    expect(page.locator("form.pricing + div table")).to_contain_text("european")
