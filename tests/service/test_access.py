"""API keys, foreign pages, and the addresses that may be served."""

import httpx
import pytest

from service.http.access import check_exposure
from service.settings import Settings, StartupError
from tests.service.checks import problem
from tests.service.live import quick_request

SECOND = {"Authorization": "bearer second-key"}


@pytest.mark.parametrize(
    "headers",
    [{}, {"Authorization": "Bearer first-ke"}, {"X-API-Key": ""}, {"X-API-Key": "clé".encode("latin-1")}],
)
def test_every_versioned_route_needs_a_key(strict, headers):
    paths = strict.client.get("/openapi.json").json()["paths"]
    with httpx.Client(base_url=strict.url, headers=headers, trust_env=False) as stranger:
        for path, operations in paths.items():
            for method, operation in operations.items():
                reply = stranger.request(method, path)
                if path.startswith("/v1/"):
                    problem(reply, 401, "unauthorized")
                    assert reply.headers["www-authenticate"] == "Bearer"
                    assert operation["security"]
                else:
                    assert reply.status_code == 200


def test_a_job_is_visible_only_to_its_key(strict):
    key = {"Idempotency-Key": "shared by chance"}
    job_id = strict.submit(quick_request(), headers=key)
    strict.result(job_id)
    for method, path in [("GET", ""), ("GET", "/result"), ("DELETE", "")]:
        problem(
            strict.client.request(method, f"/v1/jobs/{job_id}{path}", headers=SECOND), 404, "job_not_found"
        )
    theirs = strict.submit(quick_request(), headers=key | SECOND)
    assert theirs != job_id
    assert [job["id"] for job in strict.client.get("/v1/jobs", headers=SECOND).json()["jobs"]] == [theirs]


def test_keys_reach_neither_disk_nor_log(strict):
    strict.result(strict.submit(quick_request()))
    files = [path for path in strict.directory.rglob("*") if path.is_file()]
    assert len(files) > 2
    assert not any(b"first-key" in path.read_bytes() for path in files)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Origin": "http://127.0.0.1:1"},
    ],
)
@pytest.mark.parametrize("method", ["POST", "OPTIONS"])
def test_a_foreign_page_cannot_submit(server, method, headers):
    reply = server.client.request(method, "/v1/jobs", json=quick_request(), headers=headers)
    problem(reply, 403, "foreign_origin")
    assert "access-control-allow-origin" not in reply.headers


@pytest.mark.parametrize(
    "host", ["rebound.example:8000", "localhost.rebound.example", "127.0.0.1.example", "["]
)
def test_a_rebound_name_can_neither_submit_nor_read(server, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    problem(server.client.post("/v1/jobs", json=quick_request(), headers=headers), 403, "foreign_host")
    problem(server.client.get("/v1/jobs", headers=headers), 403, "foreign_host")


@pytest.mark.parametrize("host", ["127.0.0.1:8000", "LocalHost:9", "[::1]:8000"])
@pytest.mark.parametrize("fetch_metadata", [{}, {"Sec-Fetch-Site": "same-origin"}])
def test_the_services_own_page_can_submit(server, host, fetch_metadata):
    headers = {"Host": host, "Origin": f"http://{host}"} | fetch_metadata
    assert server.client.post("/v1/calibrate", json=quick_request(), headers=headers).status_code == 200


def test_with_keys_any_name_will_do(strict):
    assert strict.client.get("/v1/jobs", headers={"Host": "lsv.desk.example"}).status_code == 200


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "desk.example"])
def test_other_addresses_need_keys_or_consent(host):
    with pytest.raises(StartupError, match="LSV_API_KEYS"):
        check_exposure(Settings(host=host, api_keys=(), allow_anonymous=False))
    check_exposure(Settings(host=host, api_keys="key"))
    check_exposure(Settings(host=host, allow_anonymous=True))
