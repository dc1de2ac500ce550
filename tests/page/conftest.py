import pytest
from playwright.sync_api import expect

from tests.page.browser import button, chromium, watched_tab
from tests.service.live import live_server


@pytest.fixture(scope="module")
def browser():
    """Playwright holds an event loop open, so it must be gone before other tests start their own."""
    with chromium() as running:
        yield running


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with live_server(tmp_path_factory.mktemp("page"), workers=1, threads=1) as running:
        yield running


@pytest.fixture
def page(browser, server):
    with watched_tab(browser, f"{server.url}/") as tab:
        expect(button(tab, "Calibrate")).to_be_enabled()
        yield tab
