import pytest

from tests.service.live import live_server


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """Its client sends the first of two API keys."""
    with live_server(
        tmp_path_factory.mktemp("exports"), workers=1, threads=1, api_keys="ours,theirs"
    ) as running:
        running.client.headers["X-API-Key"] = "ours"
        yield running
