import pytest

from tests.service.live import live_server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Default limits and no keys. Tests leave it idle."""
    with live_server(tmp_path_factory.mktemp("default")) as running:
        yield running


@pytest.fixture(scope="session")
def strict(tmp_path_factory):
    """Two API keys and low limits. Its client sends the first key."""
    limits = {
        "max_body_mb": 0.25,
        "max_quotes": 200,
        "max_memory_mb": 1000,
        "max_queue": 3,
        "max_waiting_calls": 3,
        "max_wait_seconds": 2,
    }
    directory = tmp_path_factory.mktemp("strict")
    with live_server(directory, threads=1, api_keys="first-key, second-key", **limits) as running:
        running.client.headers["Authorization"] = "Bearer first-key"
        yield running
